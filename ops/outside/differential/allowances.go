// All that is not compared as it is.
//
// What must differ:
//   - the ids of the cluster and the member, and the term, apart from whether they are there;
//   - the id that a server chooses for a lease, and the time that a lease has left;
//   - how events, and the keys of a RangeStream, are divided among replies;
//   - the size that a gateway gives for too large a message, which is of its own encoding;
//   - Tidemark's revision for a grant, and for a revoke that deletes no key.
//
// What etcd leaves open:
//   - the order of leases, and of a lease's keys;
//   - the order of ties when it sorts more than 12 keys.
//
// Where etcd 3.7.4 is wrong:
//   - with a sort target and no order, it sorts only limit + 1 keys, or each chunk of a stream;
//   - within a txn, it takes a negative revision for compacted and not for the newest;
//   - keys_only leaves out the lease, unless it sorts by value;
//   - a watcher gets prev_kv unasked if another one asked.
//
// What Tidemark must refuse, and etcd is not asked:
//   - a txn that puts and deletes one key in a way that etcd overlooks, and may crash on;
//   - a compare with an unknown target or result, which etcd lets hold;
//   - a put of a key over 4 KiB.

package main

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
)

const (
	// Go's sort is stable up to here.
	stableSortMax = 12
	// More seconds than any run takes.
	timeLeftSlack = 3600
)

var (
	gapKey      = []byte("gap")
	encodedSize = regexp.MustCompile(`\(\d+ vs\.`)
)

func (t *trial) leavesGap(request proto.Message) bool {
	switch r := request.(type) {
	case *pb.LeaseGrantRequest:
		return true
	case *pb.LeaseRevokeRequest:
		lease := t.etcd.ask(leaseTimeToLive, &pb.LeaseTimeToLiveRequest{ID: r.ID, Keys: true})
		return len(lease.(*pb.LeaseTimeToLiveResponse).Keys) == 0
	}
	return false
}

// Has etcd put and delete a key in one revision, which it allows in two nested txns. No read ever
// sees that key, so only its events need hiding.
func (t *trial) skipRevision() {
	put, remove := putOp(&pb.PutRequest{Key: gapKey}), deleteOp(&pb.DeleteRangeRequest{Key: gapKey})
	reply := t.etcd.ask(kvTxn, txnOf(txnOp(txnOf(put)), txnOp(txnOf(remove))))
	t.revision = reply.(*pb.TxnResponse).Header.Revision
}

func forEtcd(m *method, request proto.Message, ours answer) proto.Message {
	request = proto.Clone(request)
	if grant, is := request.(*pb.LeaseGrantRequest); is && grant.ID == 0 && ours.ok() {
		if grant.ID = ours.replies[0].(*pb.LeaseGrantResponse).ID; grant.ID <= 0 {
			fail("Tidemark chose the lease id %d, and etcd's are positive", grant.ID)
		}
	}
	for _, r := range within[*pb.RangeRequest](request) {
		if r.SortTarget != pb.RangeRequest_KEY && (r.Limit > 0 || m == kvRangeStream) {
			r.SortOrder = cmp.Or(r.SortOrder, pb.RangeRequest_ASCEND)
		}
		if m == kvTxn {
			r.Revision = max(r.Revision, 0)
		}
	}
	return request
}

func onlyTidemarkRefuses(request proto.Message) bool {
	return slices.ContainsFunc(within[*pb.TxnRequest](request), func(r *pb.TxnRequest) bool {
		return hidesOverlap(r.Success) || hidesOverlap(r.Failure)
	}) || slices.ContainsFunc(within[*pb.Compare](request), func(c *pb.Compare) bool {
		return c.Result.Descriptor().Values().ByNumber(c.Result.Number()) == nil ||
			c.Target.Descriptor().Values().ByNumber(c.Target.Number()) == nil
	}) || slices.ContainsFunc(within[*pb.PutRequest](request), func(r *pb.PutRequest) bool {
		return len(r.Key) > keyBytesMax
	})
}

// etcd misses a put under a delete that has no end, or that is in a later nested txn.
func hidesOverlap(branch []*pb.RequestOp) bool {
	for i, putter := range branch {
		for j, deleter := range branch {
			bothNested := putter.GetRequestTxn() != nil && deleter.GetRequestTxn() != nil
			for _, put := range within[*pb.PutRequest](putter) {
				for _, remove := range within[*pb.DeleteRangeRequest](deleter) {
					isOpen := bytes.Equal(remove.RangeEnd, []byte{0})
					covers := bytes.Compare(put.Key, remove.Key) >= 0 &&
						(isOpen || bytes.Compare(put.Key, remove.RangeEnd) < 0) ||
						len(remove.RangeEnd) == 0 && bytes.Equal(put.Key, remove.Key)
					if i != j && covers && (isOpen || bothNested && i < j) {
						return true
					}
				}
			}
		}
	}
	return false
}

// Changes the replies in place.
func normalise(request proto.Message, got answer, from *server) answer {
	if got.failure.httpStatus != 0 {
		got.failure.Message = encodedSize.ReplaceAllString(got.failure.Message, "(N vs.")
	}
	got.replies = joinChunks(got.replies)
	for _, reply := range got.replies {
		for _, header := range within[*pb.ResponseHeader](reply) {
			for _, id := range []*uint64{&header.ClusterId, &header.MemberId, &header.RaftTerm} {
				*id = min(*id, 1)
			}
		}
		normaliseReply(request, reply, from)
	}
	return got
}

// Stops at a chunk that has what only the last may have, so that the answers then differ.
func joinChunks(replies []proto.Message) []proto.Message {
	for len(replies) > 1 {
		chunk, is := replies[0].(*pb.RangeStreamResponse)
		if part := chunk.GetRangeResponse(); !is || part.Header != nil || part.More || part.Count != 0 {
			break
		}
		proto.Merge(chunk, replies[1])
		replies = slices.Concat(replies[:1], replies[2:])
	}
	return replies
}

func normaliseReply(request, reply proto.Message, from *server) {
	switch r := reply.(type) {
	case *pb.RangeResponse:
		asked := request.(*pb.RangeRequest)
		if asked.KeysOnly && asked.SortTarget != pb.RangeRequest_VALUE {
			dropField(r, "KeyValue.lease")
		}
		blurTies(asked, r)
	case *pb.RangeStreamResponse:
		if r.RangeResponse != nil {
			normaliseReply(request, r.RangeResponse, from)
		}
	case *pb.TxnResponse:
		normaliseTxn(request.(*pb.TxnRequest), r, from)
	case *pb.LeaseTimeToLiveResponse:
		if r.TTL > 0 && r.TTL <= r.GrantedTTL && r.TTL > r.GrantedTTL-timeLeftSlack {
			r.TTL = r.GrantedTTL
		}
		slices.SortFunc(r.Keys, bytes.Compare)
	case *pb.LeaseLeasesResponse:
		slices.SortFunc(r.Leases, func(a, b *pb.LeaseStatus) int { return cmp.Compare(a.ID, b.ID) })
	case *pb.WatchResponse:
		if !from.isTidemark {
			mendEvents(request.(*pb.WatchRequest).GetCreateRequest(), r)
		}
	}
}

func normaliseTxn(request *pb.TxnRequest, reply *pb.TxnResponse, from *server) {
	ops := request.Failure
	if reply.Succeeded {
		ops = request.Success
	}
	for i, inner := range reply.Responses[:min(len(ops), len(reply.Responses))] {
		if asked, got := ops[i].GetRequestRange(), inner.GetResponseRange(); asked != nil && got != nil {
			normaliseReply(asked, got, from)
		}
		if asked, got := ops[i].GetRequestTxn(), inner.GetResponseTxn(); asked != nil && got != nil {
			normaliseReply(asked, got, from)
		}
	}
}

// Of a key that ties with a neighbour, or may with one past the limit, keeps only what was sorted.
func blurTies(request *pb.RangeRequest, reply *pb.RangeResponse) {
	if request.SortTarget == pb.RangeRequest_KEY || reply.Count <= stableSortMax {
		return
	}
	var sorted []*mvccpb.KeyValue
	for _, kv := range reply.Kvs {
		sorted = append(sorted, map[pb.RangeRequest_SortTarget]*mvccpb.KeyValue{
			pb.RangeRequest_VERSION: {Version: kv.Version},
			pb.RangeRequest_CREATE:  {CreateRevision: kv.CreateRevision},
			pb.RangeRequest_MOD:     {ModRevision: kv.ModRevision},
			pb.RangeRequest_VALUE:   {Value: kv.Value},
		}[request.SortTarget])
	}
	for i := range sorted {
		if i > 0 && proto.Equal(sorted[i-1], sorted[i]) || i+1 == len(sorted) && reply.More ||
			i+1 < len(sorted) && proto.Equal(sorted[i], sorted[i+1]) {
			reply.Kvs[i] = sorted[i]
		}
	}
}

func mendEvents(request *pb.WatchCreateRequest, reply *pb.WatchResponse) {
	reply.Events = slices.DeleteFunc(reply.Events, func(event *mvccpb.Event) bool {
		return bytes.Equal(event.Kv.Key, gapKey)
	})
	if !request.GetPrevKv() {
		dropField(reply, "Event.prev_kv")
	}
}
