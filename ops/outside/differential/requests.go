// Random requests. Keys are few, so that requests meet each other's.

package main

import (
	"bytes"
	"fmt"
	"math"
	"math/rand"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
)

const (
	keyBytesMax     = 4096
	requestBytesMax = 1536 << 10
	txnOpsMax       = 128
	crowdSize       = 40
	// Longer than any run, so that no lease ends by itself.
	longTTL = 100_000
)

var (
	keys = []string{"\x00", "a", "a\x00", "a/1", "a/2", "ab", "b", "b\xff", "c", "é", "\xff",
		"\xff\xff", strings.Repeat("k", keyBytesMax)}
	values = []string{"", "", "x", "y", "1", "10", `"x"`, `{"a": 1}`, "null", "é", "\x00", "x\x00",
		"\xff\xfe", "\xc3", "\xed\xa0\x80", "\xa1x"}
	leaseIDs = []int64{1, 2, 3, 1 << 32, 1<<53 + 1, math.MaxInt64, -1, -2, math.MinInt64}
)

type maker struct {
	*rand.Rand
	revision, compacted int64
	leases              []int64 // the live ones
	lookUp              func(key []byte) *mvccpb.KeyValue
}

func pick[T any](m *maker, choices ...T) T {
	return choices[m.Intn(len(choices))]
}

func (m *maker) chance(percent int) bool {
	return m.Intn(100) < percent
}

// The value in so many of a hundred cases, and otherwise its zero.
func maybe[T any](m *maker, percent int, value T) (chosen T) {
	if m.chance(percent) {
		chosen = value
	}
	return chosen
}

// One of an enum's `count` values, or seldom none of them.
func (m *maker) enum(count int) int32 {
	if m.chance(2) {
		return pick(m, -1, int32(count), 1000)
	}
	return int32(m.Intn(count))
}

func crowdKey(number int) []byte {
	return fmt.Appendf(nil, "m/%02d", number)
}

func (m *maker) key() []byte {
	switch {
	case m.Intn(200) == 0:
		return nil
	case m.chance(15):
		return crowdKey(m.Intn(crowdSize))
	}
	return []byte(pick(m, keys...))
}

// `wide` is how many in a hundred name more than one key.
func (m *maker) bounds(wide int) (key, end []byte) {
	key = m.key()
	if m.chance(5) {
		key = append(key, pick(m, "\x00", "\xff", strings.Repeat("k", 2*keyBytesMax))...)
	}
	if !m.chance(wide) {
		return key, nil
	}
	switch other := m.key(); m.Intn(8) {
	case 0:
		return []byte{0}, []byte{0}
	case 1:
		return key, []byte{0}
	case 2:
		return []byte("a"), []byte("b")
	case 3:
		return []byte("m/"), []byte("m0")
	case 4:
		return key, pick(m, key, other, []byte{0, 0}, append(bytes.Clone(key), 0))
	default:
		if bytes.Compare(key, other) > 0 {
			key, other = other, key
		}
		return key, append(other, maybe(m, 30, strings.Repeat("\xff", 2*keyBytesMax))...)
	}
}

func (m *maker) value() []byte {
	if m.chance(85) {
		return []byte(pick(m, values...))
	}
	value := make([]byte, pick(m, 3, 31, 32, 127, 128, 256, 1000, maybe(m, 20, 70_000)))
	m.Read(value)
	return value
}

func (m *maker) lease() int64 {
	if len(m.leases) > 0 && m.chance(85) {
		return pick(m, m.leases...)
	}
	return maybe(m, 90, pick(m, leaseIDs...))
}

func (m *maker) anyRevision() int64 {
	switch m.Intn(10) {
	case 0:
		return m.revision + pick[int64](m, 1, 2, 3)
	case 1:
		return m.compacted + pick[int64](m, -2, -1, -1, 0, 0, 1)
	case 2:
		return pick[int64](m, 1, 2, -1, -9, math.MinInt64, math.MaxInt64)
	case 3, 4:
		return m.revision - pick[int64](m, 0, 1)
	}
	return m.compacted + m.Int63n(m.revision-m.compacted+1)
}

func (m *maker) rangeRequest() *pb.RangeRequest {
	r := &pb.RangeRequest{
		Limit:        maybe(m, 40, pick[int64](m, 1, 1, 2, 3, 5, 10, 11, 30, -1, math.MaxInt64)),
		Revision:     maybe(m, 30, m.anyRevision()),
		Serializable: m.chance(20),
		KeysOnly:     m.chance(20),
		CountOnly:    m.chance(10),
	}
	r.Key, r.RangeEnd = m.bounds(75)
	if m.chance(40) {
		r.SortOrder = pb.RangeRequest_SortOrder(m.enum(3))
		r.SortTarget = pb.RangeRequest_SortTarget(m.enum(5))
	}
	if m.chance(25) {
		for _, filter := range []*int64{&r.MinModRevision, &r.MaxModRevision,
			&r.MinCreateRevision, &r.MaxCreateRevision} {
			*filter = maybe(m, 35, m.anyRevision())
		}
	}
	return r
}

func (m *maker) putRequest() *pb.PutRequest {
	r := &pb.PutRequest{Key: m.key(), Value: m.value(), Lease: maybe(m, 25, m.lease()),
		PrevKv: m.chance(40), IgnoreValue: m.chance(8), IgnoreLease: m.chance(8)}
	if m.Intn(500) == 0 {
		r.Key = bytes.Repeat([]byte("k"), keyBytesMax+1)
	}
	if r.IgnoreValue && m.chance(90) {
		r.Value = nil
	}
	if r.IgnoreLease && m.chance(70) {
		r.Lease = 0
	}
	return r
}

func (m *maker) deleteRequest() *pb.DeleteRangeRequest {
	r := &pb.DeleteRangeRequest{PrevKv: m.chance(50)}
	r.Key, r.RangeEnd = m.bounds(25)
	return r
}

// Its operand is mostly at or next to what the key has, and seldom absent or of another target.
func (m *maker) compare() *pb.Compare {
	c := &pb.Compare{Result: pb.Compare_CompareResult(m.enum(4)),
		Target: pb.Compare_CompareTarget(m.enum(5))}
	c.Key, c.RangeEnd = m.bounds(25)
	now := m.lookUp(c.Key)
	near := func(number int64) int64 {
		return pick(m, number, number, number, number-1, number+1, 0, m.anyRevision())
	}
	operand := c.Target
	if m.chance(5) {
		operand = pb.Compare_CompareTarget(m.Intn(6))
	}
	switch operand {
	case pb.Compare_VERSION:
		c.TargetUnion = &pb.Compare_Version{Version: near(now.GetVersion())}
	case pb.Compare_CREATE:
		c.TargetUnion = &pb.Compare_CreateRevision{CreateRevision: near(now.GetCreateRevision())}
	case pb.Compare_MOD:
		c.TargetUnion = &pb.Compare_ModRevision{ModRevision: near(now.GetModRevision())}
	case pb.Compare_VALUE:
		c.TargetUnion = &pb.Compare_Value{Value: pick(m, now.GetValue(), m.value())}
	case pb.Compare_LEASE:
		c.TargetUnion = &pb.Compare_Lease{Lease: pick(m, now.GetLease(), 0, m.lease())}
	}
	return c
}

func rangeOp(r *pb.RangeRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestRange{RequestRange: r}}
}

func putOp(r *pb.PutRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestPut{RequestPut: r}}
}

func deleteOp(r *pb.DeleteRangeRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: r}}
}

func txnOp(r *pb.TxnRequest) *pb.RequestOp {
	return &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: r}}
}

func txnOf(ops ...*pb.RequestOp) *pb.TxnRequest {
	return &pb.TxnRequest{Success: ops}
}

func (m *maker) branch(depth int, writes bool) (ops []*pb.RequestOp) {
	for range pick(m, 0, 1, 1, 2, 2, 3, 5) {
		switch kind := m.Intn(200); {
		case kind == 0:
			ops = append(ops, &pb.RequestOp{})
		case kind < 30 && depth < 3:
			ops = append(ops, txnOp(m.txnRequest(depth+1, writes)))
		case kind < 100 || !writes:
			ops = append(ops, rangeOp(m.rangeRequest()))
		case kind < 170:
			put := m.putRequest()
			ops = append(ops, putOp(put))
			if m.chance(25) {
				ops = append(ops, rangeOp(&pb.RangeRequest{Key: put.Key}))
			}
		default:
			ops = append(ops, deleteOp(m.deleteRequest()))
		}
	}
	return ops
}

func (m *maker) txnRequest(depth int, writes bool) *pb.TxnRequest {
	r := &pb.TxnRequest{Success: m.branch(depth, writes), Failure: m.branch(depth, writes)}
	for range pick(m, 0, 1, 1, 1, 2, 3) {
		r.Compare = append(r.Compare, m.compare())
	}
	return r
}

// At the limit of operations or just past it. A nested txn has what its parent leaves.
func (m *maker) longTxn() *pb.TxnRequest {
	inner, outer := &pb.TxnRequest{}, maybe(m, 50, 1+m.Intn(100))
	place := m.Intn(3)
	for number := range txnOpsMax - outer + m.Intn(2) {
		read := rangeOp(&pb.RangeRequest{Key: crowdKey(number)})
		switch place {
		case 0:
			inner.Compare = append(inner.Compare, &pb.Compare{Key: crowdKey(number)})
		case 1:
			inner.Success = append(inner.Success, read)
		default:
			inner.Failure = append(inner.Failure, read)
		}
	}
	if outer == 0 {
		return inner
	}
	r := txnOf(txnOp(inner))
	for range outer {
		r.Failure = append(r.Failure, rangeOp(&pb.RangeRequest{Key: []byte("a")}))
	}
	return r
}

// Puts many keys in one revision, and not in their order.
func (m *maker) crowdTxn() *pb.TxnRequest {
	r := txnOf()
	lease := maybe(m, 30, m.lease())
	for _, number := range m.Perm(crowdSize)[:1+m.Intn(crowdSize)] {
		put := &pb.PutRequest{Key: crowdKey(number), Value: m.value(), Lease: lease}
		r.Success = append(r.Success, putOp(put))
	}
	return r
}

func largeRequest(kind int, much []byte) (*method, proto.Message) {
	put := &pb.PutRequest{Key: []byte("a"), Value: much}
	read := &pb.RangeRequest{Key: []byte("a"), RangeEnd: much}
	switch kind {
	case 0:
		return kvPut, put
	case 1:
		return kvTxn, &pb.TxnRequest{Failure: []*pb.RequestOp{putOp(put)}}
	case 2:
		return kvDelete, &pb.DeleteRangeRequest{Key: []byte("a"), RangeEnd: much}
	case 3:
		return kvRange, read
	}
	return kvTxn, txnOf(rangeOp(read))
}

func (m *maker) grantRequest() *pb.LeaseGrantRequest {
	return &pb.LeaseGrantRequest{ID: maybe(m, 75, pick(m, leaseIDs...)),
		TTL: pick[int64](m, longTTL, longTTL, longTTL+1, 9e9, 9e9+1, maybe[int64](m, 30, math.MaxInt64),
			pick[int64](m, -1, 1, 2, 3, math.MinInt64))}
}

func (m *maker) watchRequest() *pb.WatchCreateRequest {
	r := &pb.WatchCreateRequest{
		// A watcher is compared once the revision has come to its start.
		StartRevision:  min(maybe(m, 50, m.anyRevision()), m.revision+3),
		WatchId:        maybe(m, 35, pick[int64](m, 1, 2, 3, -7, math.MaxInt64)),
		PrevKv:         m.chance(50),
		Fragment:       m.chance(20),
		ProgressNotify: m.chance(20),
	}
	r.Key, r.RangeEnd = m.bounds(75)
	r.Key = maybe(m, 95, r.Key)
	if m.chance(10) {
		r.StartRevision = m.compacted + pick[int64](m, -1, 0)
	}
	for range pick(m, 0, 0, 0, 1, 1, 2) {
		r.Filters = append(r.Filters, pb.WatchCreateRequest_FilterType(m.enum(2)))
	}
	return r
}
