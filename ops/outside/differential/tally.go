// Counts what a run has compared, and knows what it must.

package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

const (
	fragmented   = "a revision in fragments"
	refusedAlone = "a refusal by Tidemark alone"
)

// Each must occur over both transports.
var refusals = []string{
	"required revision has been compacted", "required revision is a future revision",
	"too large lease TTL", "requested lease not found", "lease already exists",
	"key is not provided", "key not found", "value is provided", "lease is provided",
	"duplicate key given in txn request", "too many operations in txn request",
	"invalid sort option", "request is too large", "received message larger than max",
}

var others = []string{
	fragmented, refusedAlone,
	"gRPC refusal: RangeStream does not support custom sort orders",
	"gRPC refusal: RangeStream does not support revision filters",
	"watch refusal: mvcc: watcher range is empty",
	"watch refusal: mvcc: duplicate watch ID provided on the WatchStream",
	"watch refusal: etcdserver: mvcc: required revision has been compacted",
	"JSON WatchResponse.events",
}

// etcd never sets the first. The second is batching, and is counted as `fragmented`.
var neverCompared = []string{"LeaseGrantResponse.error", "WatchResponse.fragment"}

type tally map[string]int

func labelOf(f field, enumValue protoreflect.EnumNumber) string {
	if value := f.Enum().Values().ByNumber(enumValue); value != nil {
		return nameOf(f) + " " + string(value.Name())
	}
	return nameOf(f) + " unknown"
}

// A request's options count only if it was accepted.
func (t tally) count(m *method, via route, request proto.Message, got answer) {
	prefix := via.transport() + " "
	t[prefix+m.name]++
	if !got.ok() {
		text := got.failure.Message
		if i := slices.IndexFunc(refusals, func(known string) bool {
			return strings.Contains(text, known)
		}); i >= 0 {
			text = refusals[i]
		}
		t[prefix+"refusal: "+text]++
		return
	}
	for _, message := range append(got.replies, request) {
		eachValue(message, func(_ protoreflect.Message, f field, value protoreflect.Value) {
			t[prefix+nameOf(f)]++
			if f.Enum() != nil {
				t[prefix+labelOf(f, value.Enum())]++
			}
		})
		if reply, is := message.(*pb.WatchResponse); is && reply.CancelReason != "" {
			t["watch refusal: "+reply.CancelReason]++
		}
	}
}

// Adds every field and enum value that etcd's own definitions give the message, at any depth.
func expectFields(wanted map[string]bool, prefix string, message protoreflect.MessageDescriptor) {
	for i := range message.Fields().Len() {
		f := message.Fields().Get(i)
		if wanted[prefix+nameOf(f)] || slices.Contains(neverCompared, nameOf(f)) {
			continue
		}
		wanted[prefix+nameOf(f)] = true
		if f.Message() != nil {
			expectFields(wanted, prefix, f.Message())
		}
		// An enum's first value is the same as none.
		for j := 1; f.Enum() != nil && j < f.Enum().Values().Len(); j++ {
			wanted[prefix+labelOf(f, f.Enum().Values().Get(j).Number())] = true
		}
	}
}

var expected = sync.OnceValue(func() []string {
	wanted := map[string]bool{}
	for _, prefix := range []string{"gRPC ", "JSON "} {
		for _, m := range methods {
			if prefix == "gRPC " || len(m.routes) > 0 && m != watchWatch {
				wanted[prefix+m.name] = true
				expectFields(wanted, prefix, m.request.ProtoReflect().Descriptor())
				expectFields(wanted, prefix, m.reply.ProtoReflect().Descriptor())
			}
		}
		for _, text := range refusals {
			wanted[prefix+"refusal: "+text] = true
		}
	}
	return append(slices.Sorted(maps.Keys(wanted)), others...)
})

func (t tally) missing() []string {
	return slices.DeleteFunc(slices.Clone(expected()), func(name string) bool { return t[name] > 0 })
}

func (t tally) print() {
	for _, name := range slices.Sorted(maps.Keys(t)) {
		fmt.Printf("%8d %s\n", t[name], name)
	}
}
