// Sends the same random requests to a new etcd and to a new Tidemark cluster, over gRPC and JSON,
// and fails at the first answer that differs. allowances.go has all that may differ.
//
//	differential --etcd HOST:PORT --tidemark HOST:PORT,... [--seed N] [--steps N] [--spoil FIELD]
//
// Both need their default limits, and a short interval between watchers' progress replies.
package main

import (
	"flag"
	"fmt"
	"math/rand"
	"os"
	"strings"
)

// A run goes on past its steps until all has occurred, but no further than this.
const extraStepsMax = 30_000

var (
	etcdAddress   = flag.String("etcd", "", "etcd's one member")
	nodeAddresses = flag.String("tidemark", "", "where Tidemark's nodes serve etcd's API")
	seed          = flag.Int64("seed", 1, "chooses the requests")
	steps         = flag.Int("steps", 3000, "the fewest steps to take")
	spoiledField  = flag.String("spoil", "",
		"drop this field, such as KeyValue.version, from Tidemark's replies: the run must fail")

	step int
)

func fail(format string, arguments ...any) {
	fmt.Printf("seed %d, step %d: %s\n", *seed, step, fmt.Sprintf(format, arguments...))
	os.Exit(1)
}

func check(err error) {
	if err != nil {
		fail("%v", err)
	}
}

func main() {
	flag.Parse()
	if *etcdAddress == "" || *nodeAddresses == "" {
		flag.Usage()
		os.Exit(2)
	}
	t := &trial{etcd: dial(*etcdAddress, false), tally: tally{}}
	t.maker = maker{Rand: rand.New(rand.NewSource(*seed)), revision: 1, lookUp: t.lookUp}
	for _, address := range strings.Split(*nodeAddresses, ",") {
		t.nodes = append(t.nodes, dial(address, true))
	}
	t.compareAllKeys()
	for step = 1; step <= *steps || len(t.tally.missing()) > 0; step++ {
		if step > *steps+extraStepsMax {
			fail("these never occurred:\n%s", strings.Join(t.tally.missing(), "\n"))
		}
		t.takeStep()
	}
	t.closeWatch()
	t.compareAllKeys()
	t.tally.print()
	fmt.Printf("seed %d: no difference in %d steps, to revision %d\n", *seed, step-1, t.revision)
}
