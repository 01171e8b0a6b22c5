// Drives etcd's API with its own Go client, as "tidemark bench" drives Tidemark: the same keys,
// values and workloads, and a JSON report with the same fields.
//
// ops/bench/compare builds this file with Debian's Go 1.19 and its client 3.4 too.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand"
	"os"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	batchKeys = 100
	pageKeys  = 500
	patience  = time.Minute
)

var (
	endpoints = flag.String("endpoints", "", "the nodes to ask, as A,B,C")
	workload  = flag.String("workload", "put",
		"load, put, get, get-serializable, get-at, scan, list or transaction")
	connections = flag.Int("connections", 4, "clients")
	depth       = flag.Int("depth", 64, "operations under way on each")
	keys        = flag.Int("keys", 100000, "how many keys")
	valueSize   = flag.Int("value-size", 256, "bytes in each value")
	duration    = flag.Duration("duration", 5*time.Second, "how long to run, except for load")
	resendAfter = flag.Duration("resend-after", 0, "send a put again if it takes this long")

	value    string
	revision int64
	loaded   atomic.Int64

	errConflict = errors.New("conflict")
	errLoaded   = errors.New("every key is loaded")
)

// A slot holds one operation at a time.
type slot struct {
	client    *clientv3.Client
	random    *rand.Rand
	latencies []time.Duration
	conflicts int
}

var workloads = map[string]func(*slot) error{
	"load": (*slot).load, "put": (*slot).put, "get": (*slot).get, "get-at": (*slot).getAt,
	"scan": (*slot).scan, "transaction": (*slot).transaction,
	"get-serializable": (*slot).getSerializable, "list": (*slot).list,
}

func keyOf(number int) string {
	key := []byte("_b000000")
	for i := len(key) - 1; number > 0; i, number = i-1, number/32 {
		key[i] = "0123456789abcdefghijklmnopqrstuv"[number%32]
	}
	return string(key)
}

func (s *slot) load() error {
	first := int(loaded.Add(batchKeys)) - batchKeys
	var puts []clientv3.Op
	for number := first; number < first+batchKeys && number < *keys; number++ {
		puts = append(puts, clientv3.OpPut(keyOf(number), value))
	}
	if len(puts) == 0 {
		return errLoaded
	}
	_, err := s.client.Txn(context.Background()).Then(puts...).Commit()
	return err
}

// A proposal that went to a dead leader is lost, and etcd takes seven seconds to say so. Sending
// it again measures the election and not that timeout.
func (s *slot) put() (err error) {
	key := keyOf(s.random.Intn(*keys))
	if *resendAfter == 0 {
		_, err = s.client.Put(context.Background(), key, value)
		return err
	}
	for began := time.Now(); time.Since(began) < patience; time.Sleep(time.Millisecond) {
		attempt, cancel := context.WithTimeout(context.Background(), *resendAfter)
		_, err = s.client.Put(attempt, key, value)
		cancel()
		if err == nil {
			break
		}
	}
	return err
}

func (s *slot) read(number int, expected int, options ...clientv3.OpOption) error {
	reply, err := s.client.Get(context.Background(), keyOf(number), options...)
	if err == nil && len(reply.Kvs) != expected {
		return fmt.Errorf("read %d keys and not %d; load them first", len(reply.Kvs), expected)
	}
	return err
}

func (s *slot) get() error {
	return s.read(s.random.Intn(*keys), 1)
}

func (s *slot) getSerializable() error {
	return s.read(s.random.Intn(*keys), 1, clientv3.WithSerializable())
}

func (s *slot) getAt() error {
	return s.read(s.random.Intn(*keys), 1, clientv3.WithRev(revision), clientv3.WithSerializable())
}

func (s *slot) scan() error {
	first := s.random.Intn(*keys - batchKeys + 1)
	return s.read(first, batchKeys, clientv3.WithRange(keyOf(first+batchKeys)),
		clientv3.WithRev(revision), clientv3.WithSerializable())
}

// Pages through every key as Kubernetes does. The put gives each list a revision of its own, so
// that none gains from what a server remembers of the last.
func (s *slot) list() error {
	if err := s.put(); err != nil {
		return err
	}
	from, end, pinned := keyOf(0), clientv3.GetPrefixRangeEnd("_b"), int64(0)
	for left := *keys; left > 0; left -= pageKeys {
		page, err := s.client.Get(context.Background(), from, clientv3.WithRange(end),
			clientv3.WithLimit(pageKeys), clientv3.WithRev(pinned))
		if err != nil {
			return err
		}
		if page.Count != int64(left) || page.More != (left > pageKeys) ||
			len(page.Kvs) != left && len(page.Kvs) != pageKeys {
			return fmt.Errorf("a page has %d of %d keys, with %d left", len(page.Kvs), page.Count, left)
		}
		if pinned == 0 {
			pinned = page.Header.Revision
		}
		from = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
	}
	return nil
}

// Two requests, the fewest that etcd can do it in.
func (s *slot) transaction() error {
	first := s.random.Intn(*keys)
	a, b := keyOf(first), keyOf((first+1+s.random.Intn(*keys-1))%*keys)
	read, err := s.client.Txn(context.Background()).
		Then(clientv3.OpGet(a), clientv3.OpGet(b)).Commit()
	if err != nil {
		return err
	}
	var unchanged []clientv3.Cmp
	for _, reply := range read.Responses {
		for _, entry := range reply.GetResponseRange().Kvs {
			written := clientv3.ModRevision(string(entry.Key))
			unchanged = append(unchanged, clientv3.Compare(written, "=", entry.ModRevision))
		}
	}
	if len(unchanged) != 2 {
		return errors.New("a key is absent; load them first")
	}
	write, err := s.client.Txn(context.Background()).If(unchanged...).
		Then(clientv3.OpPut(a, value), clientv3.OpPut(b, value)).Commit()
	if err == nil && !write.Succeeded {
		return errConflict
	}
	return err
}

func (s *slot) run(operation func(*slot) error, deadline time.Time) {
	for began := time.Now(); *workload == "load" || began.Before(deadline); {
		err := operation(s)
		ended := time.Now()
		switch err {
		case nil:
			s.latencies = append(s.latencies, ended.Sub(began))
		case errConflict:
			s.conflicts++
		case errLoaded:
			return
		default:
			check(err)
		}
		began = ended
	}
}

func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

// Waits for an answer, so that connecting is not part of the first operation's time.
func connect() *clientv3.Client {
	client, err := clientv3.New(clientv3.Config{Endpoints: strings.Split(*endpoints, ",")})
	check(err)
	attempt, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	reply, err := client.Get(attempt, keyOf(0))
	check(err)
	revision = reply.Header.Revision
	return client
}

func report(slots []*slot, elapsed time.Duration) {
	var latencies []time.Duration
	conflicts := 0
	for _, s := range slots {
		latencies = append(latencies, s.latencies...)
		conflicts += s.conflicts
	}
	if len(latencies) == 0 {
		check(errors.New("no operation succeeded; run for longer"))
	}
	sort.Slice(latencies, func(i, j int) bool { return latencies[i] < latencies[j] })
	milliseconds := func(share float64) float64 {
		return latencies[int(math.Ceil(share*float64(len(latencies))))-1].Seconds() * 1000
	}
	check(json.NewEncoder(os.Stdout).Encode(map[string]any{
		"operations": len(latencies), "conflicts": conflicts,
		"per_second": float64(len(latencies)) / elapsed.Seconds(),
		"p50_ms":     milliseconds(0.5), "p99_ms": milliseconds(0.99), "max_ms": milliseconds(1),
	}))
}

func main() {
	flag.Parse()
	operation, known := workloads[*workload]
	if !known || *endpoints == "" {
		flag.Usage()
		os.Exit(2)
	}
	bytes := make([]byte, *valueSize)
	rand.Read(bytes)
	value = string(bytes)

	var slots []*slot
	for i := 0; i < *connections; i++ {
		client := connect()
		for j := 0; j < *depth; j++ {
			random := rand.New(rand.NewSource(time.Now().UnixNano() + int64(len(slots))))
			slots = append(slots, &slot{client: client, random: random})
		}
	}
	var running sync.WaitGroup
	began := time.Now()
	for _, s := range slots {
		running.Add(1)
		go func(s *slot) {
			defer running.Done()
			s.run(operation, began.Add(*duration))
		}(s)
	}
	running.Wait()
	report(slots, time.Since(began))
}
