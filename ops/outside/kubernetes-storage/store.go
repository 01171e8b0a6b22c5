package main

import (
	"context"
	"errors"
	"math/bits"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/kubernetes"
	"k8s.io/apimachinery/pkg/api/apitesting"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apiserver/pkg/apis/example"
	examplev1 "k8s.io/apiserver/pkg/apis/example/v1"
	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage"
	"k8s.io/apiserver/pkg/storage/etcd3"
	support "k8s.io/apiserver/pkg/storage/feature"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/storage/value"
	"k8s.io/apiserver/pkg/util/feature"
	"k8s.io/utils/clock"
)

const valuePrefix = "test!" // Some of the tests write it themselves.

var (
	pods      = schema.GroupResource{Resource: "pods"}
	errBroken = errors.New("broken by the test")
)

// The store of one test, with the hooks that the suite asks of it.
type store struct {
	storage.Interface
	t           *testing.T
	client      *kubernetes.Client
	reads       *suite.KVRecorder
	lists       *suite.KubernetesRecorder
	codec       *breakableCodec
	prefixer    *suite.PrefixTransformer
	transformer *swappableTransformer
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func podCodec(t *testing.T) runtime.Codec {
	scheme := runtime.NewScheme()
	metav1.AddToGroupVersion(scheme, metav1.SchemeGroupVersion)
	check(t, errors.Join(example.AddToScheme(scheme), examplev1.AddToScheme(scheme)))
	return apitesting.TestCodec(serializer.NewCodecFactory(scheme), examplev1.SchemeGroupVersion)
}

func open(t *testing.T) *store {
	if *endpoint == "" {
		t.Fatal("no server is named: give -endpoint")
	}
	client, err := kubernetes.New(clientv3.Config{Endpoints: []string{*endpoint}})
	check(t, err)
	s := &store{
		t:           t,
		client:      client,
		lists:       suite.NewKubernetesRecorder(client.Kubernetes),
		codec:       &breakableCodec{Codec: podCodec(t)},
		prefixer:    suite.NewPrefixTransformer([]byte(valuePrefix), false),
		transformer: &swappableTransformer{},
	}
	s.reads = suite.NewKVRecorder(client.KV, s.lists)
	client.KV, client.Kubernetes = s.reads, s.lists
	s.transformer.swap(s.prefixer)

	// By default a lease is shared for a minute, which is longer than a test waits for an expiry.
	leases := etcd3.NewDefaultLeaseManagerConfig()
	leases.ReuseDurationSeconds = 1
	versioner := storage.APIObjectVersioner{}
	s.Interface, err = etcd3.New(client, etcd3.NewCompactor(client.Client, 0, clock.RealClock{}, nil),
		s.codec, func() runtime.Object { return &example.Pod{} },
		func() runtime.Object { return &example.PodList{} }, "", "/pods/", pods, s.transformer, leases,
		etcd3.NewDefaultDecoder(s.codec, versioner), versioner)
	check(t, err)
	return s
}

func (s *store) UpdateTransformer(modify suite.TransformerModifier) func() {
	return s.transformer.swap(modify(s.prefixer))
}

func (s *store) UpdatePrefixTransformer(modify suite.PrefixTransformerModifier) func() {
	copied := *s.prefixer
	return s.transformer.swap(modify(&copied))
}

func (s *store) breakTransformer(broken bool) {
	if broken {
		s.transformer.swap(unreadable{s.prefixer})
	} else {
		s.transformer.swap(s.prefixer)
	}
}

// The type of this error is private, so it has to be provoked.
func (s *store) corruption() error {
	reader := etcd3.WithCorruptObjErrorHandlingTransformer(unreadable{})
	_, _, err := reader.TransformFromStorage(s.t.Context(), nil, nil)
	return err
}

func (s *store) advance(ctx context.Context, t *testing.T) int64 {
	reply, err := s.client.KV.Put(ctx, "unrelated", "")
	check(t, err)
	return reply.Header.Revision
}

func (s *store) compact(ctx context.Context, t *testing.T, resourceVersion string) {
	revision, err := strconv.ParseInt(resourceVersion, 10, 64)
	check(t, err)
	mark, err := s.client.KV.Get(ctx, "compact_rev_key")
	check(t, err)
	var compactions int64
	if len(mark.Kvs) > 0 {
		compactions = mark.Kvs[0].Version
	}
	_, _, _, err = etcd3.Compact(ctx, s.client.Client, compactions, revision)
	check(t, err)
	check(t, wait.PollUntilContextTimeout(ctx, 10*time.Millisecond, wait.ForeverTestTimeout, true,
		func(context.Context) (bool, error) { return s.CompactRevision() == revision, nil }))
}

func (s *store) keys(ctx context.Context) ([]string, error) {
	reply, err := s.client.KV.Get(ctx, "/pods/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if err != nil {
		return nil, err
	}
	var keys []string
	for _, pair := range reply.Kvs {
		keys = append(keys, string(pair.Key))
	}
	return keys, nil
}

func (s *store) checkStored(ctx context.Context, t *testing.T, key string) {
	reply, err := s.client.KV.Get(ctx, key)
	check(t, err)
	if len(reply.Kvs) != 1 {
		t.Fatalf("%s is not stored", key)
	}
	var pod example.Pod
	check(t, runtime.DecodeInto(s.codec, reply.Kvs[0].Value[len(valuePrefix):], &pod))
	if pod.ResourceVersion != "" || pod.SelfLink != "" {
		t.Errorf("%s is stored with fields that belong only in replies: %v", key, pod.ObjectMeta)
	}
}

// The store doubles its page after each one that a filter left short. The suite counts pages as
// if the first held one object.
func (s *store) checkCalls(t *testing.T, pageSize, objects uint64) {
	pages := uint64(1)
	if pageSize > 0 {
		pages = uint64(bits.Len64((objects+2*pageSize-2)/(2*pageSize))) + 1
	}
	if decoded := s.prefixer.GetReadsAndReset(); decoded != objects {
		t.Errorf("%d objects were decoded, not %d", decoded, objects)
	}
	if calls := s.reads.GetReadsAndReset() + s.reads.GetStreamReadsAndReset(); calls != pages {
		t.Errorf("%d pages were read, not %d", calls, pages)
	}
}

// A store that is refused RangeStream falls back on pages, and its lists would pass unnoticed.
func (s *store) checkStreamed() {
	wanted := feature.DefaultFeatureGate.Enabled(features.EtcdRangeStream)
	tried := s.reads.GetStreamReadsAndReset() > 0
	if served := tried && support.DefaultFeatureSupportChecker.Supports(storage.RangeStream); served != wanted {
		s.t.Errorf("lists were streamed: %t, and should have been: %t", served, wanted)
	}
}

type breakableCodec struct {
	runtime.Codec
	broken atomic.Bool
}

func (c *breakableCodec) Decode(data []byte, kind *schema.GroupVersionKind,
	into runtime.Object) (runtime.Object, *schema.GroupVersionKind, error) {
	if c.broken.Load() {
		return nil, nil, errBroken
	}
	return c.Codec.Decode(data, kind, into)
}

type unreadable struct{ value.Transformer }

func (unreadable) TransformFromStorage(context.Context, []byte, value.Context) ([]byte, bool, error) {
	return nil, false, errBroken
}

type swappableTransformer struct {
	current atomic.Pointer[value.Transformer]
}

func (s *swappableTransformer) swap(next value.Transformer) (undo func()) {
	former := s.current.Swap(&next)
	return func() { s.current.Store(former) }
}

func (s *swappableTransformer) TransformFromStorage(ctx context.Context, data []byte,
	about value.Context) ([]byte, bool, error) {
	return (*s.current.Load()).TransformFromStorage(ctx, data, about)
}

func (s *swappableTransformer) TransformToStorage(ctx context.Context, data []byte,
	about value.Context) ([]byte, error) {
	return (*s.current.Load()).TransformToStorage(ctx, data, about)
}
