// The steps of a run: each makes a request of both sides, and compares.

package main

import (
	"bytes"
	"fmt"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

type trial struct {
	maker
	etcd  *server
	nodes []*server
	watch *watch // the one that is open, or nil
	tally tally
}

func (t *trial) takeStep() {
	m := &t.maker
	choices := []struct {
		weight int
		take   func()
	}{
		{200, func() { t.both(kvRange, m.rangeRequest()) }},
		{50, func() { t.both(kvRangeStream, m.rangeRequest()) }},
		{180, func() { t.both(kvPut, m.putRequest()) }},
		{40, func() { t.both(kvDelete, m.deleteRequest()) }},
		{300, func() { t.both(kvTxn, m.txnRequest(0, m.chance(85))) }},
		{15, func() { t.both(kvTxn, m.crowdTxn()) }},
		{8, func() { t.both(kvTxn, m.longTxn()) }},
		{15, func() { t.compactTo(m.anyRevision()) }},
		{25, t.grant},
		{15, func() { t.revoke(m.lease()) }},
		{12, func() { t.both(leaseKeepAlive, &pb.LeaseKeepAliveRequest{ID: m.lease()}) }},
		{25, func() {
			t.both(leaseTimeToLive, &pb.LeaseTimeToLiveRequest{ID: m.lease(), Keys: m.chance(70)})
		}},
		{8, func() { t.both(leaseLeases, &pb.LeaseLeasesRequest{}) }},
		{40, func() { t.createWatcher(m.watchRequest()) }},
		{10, t.cancelWatcher},
		{8, t.compareEvents},
		{8, t.closeWatch},
		{20, t.compareAllKeys},
		{2, t.sendTooMuch},
		{1, t.watchLargeRevision},
	}
	total := 0
	for _, choice := range choices {
		total += choice.weight
	}
	left := m.Intn(total)
	for _, choice := range choices {
		if left -= choice.weight; left < 0 {
			choice.take()
			return
		}
	}
}

func (t *trial) anyRoute(m *method) route {
	if len(m.routes) == 0 || t.chance(60) {
		return route{}
	}
	return route{pick(&t.maker, "/v3/", "/v3/", "/v3beta/") + pick(&t.maker, m.routes...),
		protojson.MarshalOptions{UseProtoNames: t.chance(70), UseEnumNumbers: t.chance(30),
			EmitUnpopulated: t.chance(20), Multiline: t.chance(20)}}
}

// Sends a request to both sides by any route, and returns the answer that they agree on.
func (t *trial) both(m *method, request proto.Message) answer {
	return t.bothVia(t.anyRoute(m), m, request)
}

func (t *trial) bothVia(via route, m *method, request proto.Message) answer {
	node := pick(&t.maker, t.nodes...)
	if mayBeStale(request) {
		catchUp(node)
	}
	ours := node.call(m, via, request)
	if onlyTidemarkRefuses(request) {
		if ours.failure.Code != int(codes.InvalidArgument) {
			fail("this must be refused as invalid\nrequest:  %s\ntidemark: %v", show(request), ours)
		}
		t.tally[refusedAlone]++
		return ours
	}
	if ours.ok() && t.leavesGap(request) {
		t.skipRevision()
	}
	theirs := t.etcd.call(m, via, forEtcd(m, request, ours))
	t.agree(m, via, node, request, theirs, ours)
	for _, reply := range theirs.replies {
		for _, header := range within[*pb.ResponseHeader](reply) {
			t.revision = max(t.revision, header.Revision)
		}
	}
	return theirs
}

func (t *trial) agree(m *method, via route, node *server, request proto.Message,
	theirs, ours answer) {
	for _, reply := range ours.replies {
		dropField(reply, *spoiledField)
	}
	theirs, ours = normalise(request, theirs, t.etcd), normalise(request, ours, node)
	what := fmt.Sprintf("%s over %s%s to %s", m.name, via.transport(), via.path, node.address)
	requireEqual(what, request, theirs, ours)
	t.tally.count(m, via, request, theirs)
}

// Those that etcd too answers from what the member has.
func mayBeStale(request proto.Message) bool {
	switch r := request.(type) {
	case *pb.RangeRequest:
		return r.Serializable
	case *pb.TxnRequest:
		return !slices.ContainsFunc(slices.Concat(r.Success, r.Failure), func(op *pb.RequestOp) bool {
			return !op.GetRequestRange().GetSerializable()
		})
	case *pb.LeaseKeepAliveRequest, *pb.LeaseTimeToLiveRequest, *pb.LeaseLeasesRequest:
		return true
	}
	return false
}

func catchUp(node *server) {
	node.ask(kvRange, &pb.RangeRequest{Key: []byte("any")})
}

func (t *trial) lookUp(key []byte) *mvccpb.KeyValue {
	if len(key) == 0 {
		return nil
	}
	found := t.etcd.ask(kvRange, &pb.RangeRequest{Key: key}).(*pb.RangeResponse).Kvs
	return append(found, nil)[0]
}

func (t *trial) compareAllKeys() {
	t.both(kvRange, &pb.RangeRequest{Key: []byte{0}, RangeEnd: []byte{0}})
}

func (t *trial) compactTo(revision int64) {
	request := &pb.CompactionRequest{Revision: revision, Physical: t.chance(30)}
	t.shieldEtcdsWatchers()
	if t.both(kvCompact, request).ok() {
		t.compacted = request.Revision
	}
}

func (t *trial) grant() {
	got := t.both(leaseGrant, t.grantRequest())
	if !got.ok() {
		return
	}
	lease := got.replies[0].(*pb.LeaseGrantResponse)
	if lease.TTL >= longTTL {
		t.leases = append(t.leases, lease.ID)
		return
	}
	// It may have expired already, which is the same to the revision.
	for _, side := range []*server{t.nodes[0], t.etcd} {
		side.call(leaseRevoke, route{}, &pb.LeaseRevokeRequest{ID: lease.ID})
	}
	t.skipRevision()
}

func (t *trial) revoke(lease int64) {
	t.both(leaseRevoke, &pb.LeaseRevokeRequest{ID: lease})
	t.leases = slices.DeleteFunc(t.leases, func(live int64) bool { return live == lease })
}

// Just past the limit of a write, and past that of any message.
func (t *trial) sendTooMuch() {
	kind := t.Intn(5)
	for _, excess := range []int{1, 600 << 10} {
		m, request := largeRequest(kind, bytes.Repeat([]byte("v"), requestBytesMax+excess))
		t.bothVia(route{}, m, request)
		t.bothVia(route{path: "/v3/" + m.routes[0]}, m, request)
	}
}

// The largest values, and a revision whose events fill more than one reply.
func (t *trial) watchLargeRevision() {
	from, to := []byte("large/"), []byte("large0")
	for _, name := range []string{"large/1", "large/2", "large/3"} {
		value := bytes.Repeat([]byte("v"), requestBytesMax-100)
		t.both(kvPut, &pb.PutRequest{Key: []byte(name), Value: value})
	}
	t.closeWatch()
	t.createWatcher(&pb.WatchCreateRequest{Key: from, RangeEnd: to, PrevKv: true, Fragment: true})
	t.createWatcher(&pb.WatchCreateRequest{Key: from, RangeEnd: to, PrevKv: true})
	t.both(kvDelete, &pb.DeleteRangeRequest{Key: from, RangeEnd: to, PrevKv: true})
	t.compareEvents()
	if t.watch.theirs.fragments == 0 || t.watch.ours.fragments == 0 {
		fail("etcd sent %d fragments, and Tidemark %d",
			t.watch.theirs.fragments, t.watch.ours.fragments)
	}
	t.tally[fragmented]++
	// Later watchers need not read all that again.
	t.both(kvPut, &pb.PutRequest{Key: []byte("a")})
	t.compactTo(t.revision)
}
