// One side's watch stream. It sorts replies by watcher, and holds them to the rules of batching,
// since the batches themselves are not compared.

package main

import (
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"google.golang.org/protobuf/proto"
)

// The watch_id of a refusal, and of the reply to a progress request.
const noWatcher = -1

type arrival struct {
	reply proto.Message
	err   error
}

type watcher struct {
	request *pb.WatchCreateRequest
	events  []*mvccpb.Event // since they were last compared
	reached int64           // the stream has said that no more is to come of this revision
}

type feed struct {
	stream
	server    *server
	arrivals  chan arrival
	watchers  map[int64]*watcher
	asked     *pb.WatchCreateRequest // the latest
	fragments int
}

func openFeed(s *server, via route, first *pb.WatchRequest) *feed {
	f := &feed{stream: s.open(watchWatch, via, first), server: s, asked: first.GetCreateRequest(),
		arrivals: make(chan arrival, 1<<16), watchers: map[int64]*watcher{}}
	go func() {
		for err := error(nil); err == nil; {
			var reply proto.Message
			reply, err = f.receive()
			f.arrivals <- arrival{reply, err}
		}
	}()
	return f
}

func (f *feed) request(r *pb.WatchRequest) {
	f.asked = r.GetCreateRequest()
	f.send(r)
}

// Returns the next reply if it answers a request or ends a watcher, and otherwise files it.
func (f *feed) read(deadline <-chan time.Time) *pb.WatchResponse {
	var next arrival
	select {
	case next = <-f.arrivals:
	case <-deadline:
		fail("the watch on %s is silent", f.server.address)
	}
	if next.err != nil {
		fail("the watch on %s ended: %v", f.server.address, next.err)
	}
	reply := next.reply.(*pb.WatchResponse)
	switch {
	case reply.Created && !reply.Canceled:
		f.watchers[reply.WatchId] = &watcher{request: f.asked}
	case reply.Canceled:
	case reply.WatchId == noWatcher:
		for _, each := range f.watchers {
			each.reached = max(each.reached, reply.Header.GetRevision())
		}
	default:
		f.file(reply)
		return nil
	}
	return reply
}

func (f *feed) file(reply *pb.WatchResponse) {
	require := func(holds bool, rule string) {
		if !holds {
			fail("%s broke the rule that %s: %s", f.server.address, rule, show(reply))
		}
	}
	to, header := f.watchers[reply.WatchId], reply.Header
	require(to != nil, "replies come between created and canceled")
	require(header.GetClusterId() != 0 && header.MemberId != 0 && header.RaftTerm != 0,
		"a header is whole")
	require(!reply.Fragment || to.request.Fragment, "fragments are asked for")
	if len(reply.Events) == 0 {
		require(to.request.ProgressNotify, "progress replies are asked for")
		to.reached = max(to.reached, header.Revision)
		return
	}
	first, last := reply.Events[0].Kv.ModRevision, reply.Events[len(reply.Events)-1].Kv.ModRevision
	require(first > to.reached, "a revision comes whole, and before the progress reply")
	require(last <= header.Revision, "no event is newer than its header")
	to.events = append(to.events, reply.Events...)
	if reply.Fragment {
		f.fragments++
	} else {
		to.reached = last
	}
}

func (f *feed) nextNotice() *pb.WatchResponse {
	for deadline := time.After(patience); ; {
		if notice := f.read(deadline); notice != nil {
			return notice
		}
	}
}

// For watchers that asked for progress replies.
func (f *feed) readUpTo(revision int64) {
	deadline := time.After(patience)
	for _, each := range f.watchers {
		for each.reached < revision {
			if notice := f.read(deadline); notice != nil {
				fail("%s sent unasked: %s", f.server.address, show(notice))
			}
		}
	}
}
