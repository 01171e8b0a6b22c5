package main

import (
	"context"
	"path"
	"reflect"
	"runtime"
	"testing"

	"k8s.io/apiserver/pkg/features"
	"k8s.io/apiserver/pkg/storage/etcd3"
	suite "k8s.io/apiserver/pkg/storage/testing"
	"k8s.io/apiserver/pkg/util/feature"
)

type storageCase struct {
	name  string
	gates []string
	run   func(*store)
}

const (
	streamed       = "EtcdRangeStream=true"
	paged          = "EtcdRangeStream=false"
	inTurn         = ",ConcurrentWatchObjectDecode=false"
	atOnce         = ",ConcurrentWatchObjectDecode=true"
	unsafeDeletion = "AllowUnsafeMalformedObjectDeletion=true"
	safeDeletion   = "AllowUnsafeMalformedObjectDeletion=false"
	// With it, the store makes a read of its own, which would be counted as a page.
	noSnapshots = "ListFromCacheSnapshot=false"
)

var ctx = context.Background()

func newCase(test any, gates []string, run func(*store)) storageCase {
	name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
	return storageCase{path.Ext(name)[1:], gates, run}
}

func (c storageCase) variant(name string) storageCase {
	c.name += ":" + name
	return c
}

// For a test that takes only the store.
func plain[Store any](test func(context.Context, *testing.T, Store), gates ...string) storageCase {
	return newCase(test, gates, func(s *store) { test(ctx, s.t, any(s).(Store)) })
}

// For a test that takes the store and one of its hooks.
func hooked[Store, Hook any](test func(context.Context, *testing.T, Store, Hook),
	hook func(*store) Hook, gates ...string) storageCase {
	return newCase(test, gates, func(s *store) { test(ctx, s.t, any(s).(Store), hook(s)) })
}

func stored(s *store) suite.KeyValidation     { return s.checkStored }
func counted(s *store) suite.CallsValidation  { return s.checkCalls }
func compacting(s *store) suite.Compaction    { return s.compact }
func advancing(s *store) suite.IncreaseRVFunc { return s.advance }

var cases = []storageCase{
	hooked(suite.RunTestCreate, stored),
	plain(suite.RunTestCreateWithTTL),
	plain(suite.RunTestCreateWithKeyExist),
	plain(suite.RunTestGet),
	plain(suite.RunTestKeySchema),

	hooked(suite.RunTestGuaranteedUpdate, stored),
	plain(suite.RunTestGuaranteedUpdateWithTTL),
	plain(suite.RunTestGuaranteedUpdateChecksStoredData),
	plain(suite.RunTestGuaranteedUpdateWithConflict),
	plain(suite.RunTestGuaranteedUpdateWithSuggestionAndConflict),
	plain(suite.RunTestTransformationFailure),

	plain(suite.RunTestUnconditionalDelete),
	plain(suite.RunTestConditionalDelete),
	plain(suite.RunTestDeleteWithSuggestion),
	plain(suite.RunTestDeleteWithSuggestionAndConflict),
	plain(suite.RunTestDeleteWithSuggestionOfDeletedObject),
	plain(suite.RunTestDeleteWithConflict),
	plain(suite.RunTestValidateDeletionWithSuggestion),
	plain(suite.RunTestValidateDeletionWithOnlySuggestionValid),
	plain(suite.RunTestPreconditionalDeleteWithSuggestion),
	plain(suite.RunTestPreconditionalDeleteWithOnlySuggestionPass),
	newCase(suite.RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError, []string{unsafeDeletion}, func(s *store) {
		suite.RunTestDeleteWithConflictAndMissingExpectedTransformOrDecodeError(ctx, s.t, s, s.codec.broken.Store)
	}),
	newCase(suite.RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError, []string{unsafeDeletion}, func(s *store) {
		suite.RunTestDeleteWithSuggestionAndMissingExpectedTransformOrDecodeError(ctx, s.t, s)
	}),
	newCase(suite.RunTestDeleteExpectedTransformOrDecodeError, []string{unsafeDeletion}, func(s *store) {
		suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, s.t, s, s.codec.broken.Store)
	}).variant("decode"),
	newCase(suite.RunTestDeleteExpectedTransformOrDecodeError, []string{unsafeDeletion}, func(s *store) {
		suite.RunTestDeleteExpectedTransformOrDecodeError(ctx, s.t, s, s.breakTransformer)
	}).variant("transform"),

	newCase(suite.RunTestList, []string{paged, streamed}, func(s *store) {
		suite.RunTestList(ctx, s.t, s, s.compact, false, s.lists)
		s.checkStreamed()
	}),
	newCase(suite.RunTestConsistentList, []string{paged, streamed}, func(s *store) {
		suite.RunTestConsistentList(ctx, s.t, s, s.advance, false, true, false)
	}),
	newCase(suite.RunTestGetListNonRecursive, nil, func(s *store) {
		suite.RunTestGetListNonRecursive(ctx, s.t, s.advance, s)
	}),
	plain(suite.RunTestGetListRecursivePrefix),
	plain(suite.RunTestListPaging),
	plain(suite.RunTestNamespaceScopedList),
	plain(suite.RunTestListResourceVersionMatch),
	hooked(suite.RunTestListContinuation, counted),
	hooked(suite.RunTestListContinuationWithFilter, counted),
	hooked(suite.RunTestListPaginationRareObject, counted, noSnapshots),
	hooked(suite.RunTestListInconsistentContinuation, compacting),
	newCase(suite.RunTestGetListWithErrorAggregation, []string{unsafeDeletion}, func(s *store) {
		s.Interface = etcd3.NewStoreWithUnsafeCorruptObjectDeletion(s.Interface, pods)
		suite.RunTestGetListWithErrorAggregation(ctx, s.t, s, s.corruption())
	}),
	hooked(suite.RunTestGetListWithoutErrorAggregation, (*store).corruption, safeDeletion),
	newCase(suite.RunTestCompactRevision, nil, func(s *store) {
		suite.RunTestCompactRevision(ctx, s.t, s, s.advance, s.compact)
	}),
	newCase(suite.RunTestStats, []string{"SizeBasedListCostEstimate=false", "SizeBasedListCostEstimate=true"}, func(s *store) {
		sized := feature.DefaultFeatureGate.Enabled(features.SizeBasedListCostEstimate)
		if sized {
			check(s.t, s.EnableResourceSizeEstimation(s.keys))
		}
		suite.RunTestStats(ctx, s.t, s, s.codec, s.prefixer, sized)
	}),

	plain(suite.RunTestWatch),
	plain(suite.RunTestClusterScopedWatch),
	plain(suite.RunTestNamespaceScopedWatch),
	plain(suite.RunTestDeleteTriggerWatch),
	plain(suite.RunTestWatchFromNonZero),
	plain(suite.RunTestDelayedWatchDelivery),
	plain(suite.RunTestWatchError),
	plain(suite.RunTestWatchContextCancel),
	plain(suite.RunTestWatcherTimeout),
	plain(suite.RunTestWatchDeleteEventObjectHaveLatestRV),
	plain(suite.RunTestWatchInitializationSignal),
	plain(suite.RunSendInitialEventsBackwardCompatibility),
	plain(suite.RunWatchErrorIsBlockingFurtherEvents),
	plain(suite.RunWatchSemantics, paged+inTurn, streamed+inTurn, paged+atOnce, streamed+atOnce),
	plain(suite.RunWatchSemanticInitialEventsExtended, paged, streamed),
	plain(suite.RunWatchListMatchSingle, paged, streamed),
	hooked(suite.RunTestWatchFromZero, compacting),
	hooked(suite.RunOptionalTestProgressNotify, advancing),
	hooked(suite.RunTestWatchWithUnsafeDelete, (*store).corruption, unsafeDeletion),
	newCase(suite.RunTestWatchDispatchBookmarkEvents, nil, func(s *store) {
		suite.RunTestWatchDispatchBookmarkEvents(ctx, s.t, s, false)
	}),
}
