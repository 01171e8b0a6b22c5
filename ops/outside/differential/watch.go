// The steps that watch. A stream stays open on both sides while other steps write.

package main

import (
	"maps"
	"slices"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
)

const watchersMax = 8

// Over JSON it has one watcher, since etcd's gateway takes no request once it has replied.
type watch struct {
	via          route
	theirs, ours *feed
	readsHistory bool // some watcher may not have caught up yet
}

var progressRequest = &pb.WatchRequest{RequestUnion: &pb.WatchRequest_ProgressRequest{
	ProgressRequest: &pb.WatchProgressRequest{}}}

func createRequest(r *pb.WatchCreateRequest) *pb.WatchRequest {
	return &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}
}

func (w *watch) isJSON() bool {
	return w.via.path != ""
}

func (w *watch) request(r *pb.WatchRequest) {
	catchUp(w.ours.server)
	w.theirs.request(r)
	w.ours.request(r)
}

func (t *trial) agreeOnWatch(request *pb.WatchRequest, theirs, ours *pb.WatchResponse) {
	t.agree(watchWatch, t.watch.via, t.watch.ours.server, request,
		answer{replies: []proto.Message{theirs}}, answer{replies: []proto.Message{ours}})
}

func (t *trial) compareNotice(request *pb.WatchRequest) *pb.WatchResponse {
	theirs := t.watch.theirs.nextNotice()
	t.agreeOnWatch(request, theirs, t.watch.ours.nextNotice())
	return theirs
}

func (t *trial) openWatch(first *pb.WatchRequest) {
	node, via := pick(&t.maker, t.nodes...), t.anyRoute(watchWatch)
	if via.path != "" {
		first.GetCreateRequest().ProgressNotify = true
	}
	catchUp(node)
	t.watch = &watch{via: via, theirs: openFeed(t.etcd, via, first), ours: openFeed(node, via, first)}
}

func (t *trial) createWatcher(r *pb.WatchCreateRequest) {
	request := createRequest(r)
	switch {
	case t.watch == nil:
		t.openWatch(request)
	case t.watch.isJSON() || len(t.watch.theirs.watchers) == watchersMax:
		return
	default:
		t.watch.request(request)
	}
	created := t.compareNotice(request)
	t.watch.readsHistory = t.watch.readsHistory || r.StartRevision > 0
	isCompacted := !created.Canceled && r.StartRevision > 0 && r.StartRevision < t.compacted
	if isCompacted {
		t.compareNotice(request)
	}
	if t.watch.isJSON() && (created.Canceled || isCompacted) {
		t.hangUp()
	} else if isCompacted {
		// As etcd's Go client does. Until then etcd keeps the id, and answers no progress request.
		t.cancel(created.WatchId)
	}
}

func (t *trial) cancelWatcher() {
	if t.watch != nil && !t.watch.isJSON() {
		t.compareEvents()
		ids := slices.Sorted(maps.Keys(t.watch.theirs.watchers))
		t.cancel(pick(&t.maker, append(ids, 99)...))
	}
}

// An unknown id gets no reply, which shows by the refusal of a request that follows it.
func (t *trial) cancel(id int64) {
	request := &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CancelRequest{
		CancelRequest: &pb.WatchCancelRequest{WatchId: id}}}
	t.watch.request(request)
	t.watch.request(createRequest(&pb.WatchCreateRequest{Key: []byte("b"), RangeEnd: []byte("a")}))
	for !t.compareNotice(request).Created {
	}
	delete(t.watch.theirs.watchers, id)
	delete(t.watch.ours.watchers, id)
}

// Reads all of a feed's events so far. Returns the reply to the progress request, if it made one.
func (t *trial) drain(f *feed) *pb.WatchResponse {
	if len(f.watchers) == 0 {
		return nil
	}
	// etcd ignores a progress request while a watcher starts in the future, or is catching up.
	for _, each := range f.watchers {
		for t.revision < each.request.StartRevision {
			t.both(kvPut, &pb.PutRequest{Key: []byte("a")})
		}
	}
	if t.watch.isJSON() {
		f.readUpTo(t.revision)
		return nil
	}
	if f.server.isTidemark {
		catchUp(f.server)
	} else {
		f.server.awaitZero("etcd_debugging_mvcc_slow_watcher_total")
	}
	f.request(progressRequest)
	return f.nextNotice()
}

// A compaction ends those of etcd's watchers that are behind, or robs their events of prev_kv.
// Tidemark's get no such help, unless they are still reading history.
func (t *trial) shieldEtcdsWatchers() {
	if t.watch != nil && t.watch.readsHistory {
		t.compareEvents()
	} else if t.watch != nil {
		t.drain(t.watch.theirs)
	}
}

func (t *trial) compareEvents() {
	if t.watch == nil {
		return
	}
	theirs, ours := t.watch.theirs, t.watch.ours
	theirProgress, ourProgress := t.drain(theirs), t.drain(ours)
	if theirProgress != nil {
		t.agreeOnWatch(progressRequest, theirProgress, ourProgress)
	}
	for id, their := range theirs.watchers {
		our := ours.watchers[id]
		t.agreeOnWatch(createRequest(their.request), &pb.WatchResponse{Events: their.events},
			&pb.WatchResponse{Events: our.events})
		their.events, our.events = nil, nil
	}
	t.watch.readsHistory = false
}

func (t *trial) closeWatch() {
	if t.watch != nil {
		t.compareEvents()
		t.hangUp()
	}
}

// etcd's streams share their events and write to them, so only one is open at a time.
func (t *trial) hangUp() {
	t.watch.theirs.close()
	t.watch.ours.close()
	t.watch = nil
	t.etcd.awaitZero("etcd_debugging_mvcc_watch_stream_total")
}
