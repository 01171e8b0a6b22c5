"""What a watcher is sent, and in which order."""

import threading

import grpc
import pytest

from etcd_client import MESSAGES, Etcd, failure_of
from watching import EVERYTHING, NODELETE, NOPUT, Watch, is_progress, revisions, shown, under

MIB = 1 << 20
EMPTY_RANGE = "mvcc: watcher range is empty"


@pytest.fixture(scope="module")
def cluster_options():
    return {"etcd": True, "flags": ["--etcd-progress-interval=100ms"]}


@pytest.fixture
def watch(etcd):
    with Watch(etcd) as opened:
        yield opened


def put(etcd, key, value=b"", **fields):
    return etcd.put(key, value, **fields).header.revision


def delete(etcd, **keys):
    return etcd.call("KV/DeleteRange", **keys).header.revision


def commit(node, values):
    writes = [{"op": "put", "key": key, "value": value} for key, value in values.items()]
    return node.ok("commit", writes=writes, timeout_ms=60000)["commit"]


def test_a_watcher_gets_what_follows_its_creation(etcd, watch):
    first = put(etcd, b"a", b"before")
    created = watch.create(key=b"a")
    assert (created.watch_id, created.header.revision) == (0, first)

    lease = etcd.call("Lease/LeaseGrant", TTL=3600).ID
    second = put(etcd, b"a", b"after", lease=lease)
    response = watch.receive()
    (event,) = response.events
    assert (response.watch_id, response.header.revision) == (0, second)
    assert (event.kv.value, event.kv.create_revision, event.kv.mod_revision, event.kv.version,
            event.kv.lease) == (b"after", first, second, 2, lease)
    assert not event.HasField("prev_kv")

    third = delete(etcd, key=b"a")
    (event,) = watch.receive().events
    assert event.type == event.DELETE
    assert event.kv == MESSAGES["KeyValue"](key=b"a", mod_revision=third)


@pytest.mark.parametrize("keys, expected", [
    ({"key": b"b"}, [b"b"]),
    ({"key": b""}, [b"\0"]),
    ({"key": b"b", "range_end": b"c"}, [b"b", b"b\0", b"bb"]),
    ({"key": b"bb", "range_end": b"\0"}, [b"bb", b"c", b"\xff"]),
    ({"key": b"", "range_end": b"b"}, [b"\0", b"a"]),
    ({"key": b"a" * 9000, "range_end": b"b" * 9000}, [b"b", b"b\0", b"bb"]),
    ({"key": b"a" * 9000}, []),
])
def test_a_watcher_gets_its_range_and_no_more(etcd, watch, keys, expected):
    start = watch.create(**keys).header.revision + 1
    for key in (b"\0", b"a", b"b", b"b\0", b"bb", b"c", b"\xff"):
        put(etcd, key)
    assert [event.kv.key for event in watch.drain()] == expected
    watch.create(**keys, start_revision=start)
    assert [event.kv.key for event in watch.drain()] == expected


@pytest.mark.parametrize("keys", [{"key": b"a"}, under(b"a")])
@pytest.mark.parametrize("versions", [3, 70])
def test_history_comes_with_previous_values(etcd, watch, keys, versions):
    made = [put(etcd, b"a", b"%d" % number) for number in range(versions)]
    made += [delete(etcd, key=b"a"), put(etcd, b"a", b"again")]
    newest = put(etcd, b"other")

    watch.create(**keys, start_revision=made[1], prev_kv=True)
    response = watch.receive()
    assert response.header.revision == newest
    assert revisions(response.events) == made[1:]
    assert [event.prev_kv.mod_revision for event in response.events] == [*made[:-2], 0]
    assert shown(response.events[-2:]) == [("DELETE", b"a"), ("PUT", b"a", b"again")]
    assert response.events[-2].prev_kv.value == b"%d" % (versions - 1)


def test_a_future_start_waits_and_is_told_no_progress_before_it(etcd, watch):
    start = put(etcd, b"a") + 3
    watch.create(key=b"a", start_revision=start, progress_notify=True)
    watch.ask_for_progress()
    watch.create(key=b"other")
    made = [put(etcd, b"a") for _ in range(4)]
    assert revisions(watch.receive().events)[0] == start == made[2]


def test_filters_leave_out_a_kind_of_event(etcd, watch):
    for filters in ([NOPUT], [NODELETE], [NOPUT, NODELETE], [7]):
        watch.create(key=b"a", filters=filters)
    put(etcd, b"a")
    delete(etcd, key=b"a")
    assert sorted((response.watch_id, event.type) for response in watch.responses()
                  for event in response.events) == [(0, 1), (1, 0), (3, 0), (3, 1)]


def test_ids_count_up_past_those_that_the_client_chose(watch):
    for chosen in (0, 2, 0, 0, -5):
        watch.ask_to_create(key=b"a", watch_id=chosen)
    assert [watch.receive().watch_id for _ in range(5)] == [0, 2, 1, 3, -5]
    assert watch.refusal(key=b"a", watch_id=2) == (
        "mvcc: duplicate watch ID provided on the WatchStream")

    watch.cancel(2)
    assert watch.receive().canceled
    assert watch.create(key=b"a", watch_id=2).watch_id == 2


def test_a_refusal_leaves_the_stream_open_and_takes_no_id(watch):
    assert watch.refusal(key=b"b", range_end=b"a") == EMPTY_RANGE
    assert watch.refusal(key=b"b", range_end=b"b") == EMPTY_RANGE
    assert watch.refusal(key=b"a", start_revision=-1) == (
        "etcdserver: mvcc: required revision has been compacted")
    watch.stream.send()
    watch.cancel(9)
    watch.ask_for_progress()
    assert watch.create(key=b"a").watch_id == 0


def test_a_canceled_watcher_gets_nothing_more(etcd, watch):
    watch.create(key=b"a")
    watch.create(key=b"a")
    watch.cancel(0)
    response = watch.receive()
    assert (response.watch_id, response.canceled, response.created) == (0, True, False)
    put(etcd, b"a")
    assert [response.watch_id for response in watch.responses()] == [1]


def test_a_half_close_does_not_end_a_watch(etcd, watch):
    watch.create(key=b"a")
    watch.stream.half_close()
    made = [put(etcd, b"a") for _ in range(3)]
    assert revisions(watch.take(3)) == made


def test_a_revision_keeps_its_order_through_a_restart(cluster):
    node = cluster.followers()[0]
    with Etcd(node) as etcd:
        lease = etcd.call("Lease/LeaseGrant", TTL=3600).ID
        for key in (b"m2", b"m1", b"l2", b"l1"):
            put(etcd, key, lease=lease if key.startswith(b"l") else 0)
        start = etcd.call("KV/Txn", success=[
            {"request_put": {"key": b"z"}}, {"request_delete_range": under(b"m")},
            {"request_put": {"key": b"a"}}]).header.revision
        etcd.call("Lease/LeaseRevoke", ID=lease)

    for _ in range(2):
        with Etcd(node) as etcd, Watch(etcd) as watch:
            watch.create(**EVERYTHING, start_revision=start)
            assert [(event.kv.mod_revision - start, event.kv.key) for event in watch.take(6)] == [
                (0, b"z"), (0, b"m1"), (0, b"m2"), (0, b"a"), (1, b"l1"), (1, b"l2")]
        node.ok("checkpoint")
        node.restart()


def test_writes_of_the_native_api_are_events(cluster, watch):
    watch.create(**under(b"n/"))
    made = commit(cluster.leader(), {"n/bytes": b"\xff", "n/map": {"a": 1}, "n/text": "t"})
    response = watch.receive()
    assert response.header.revision == made
    assert shown(response.events) == [
        ("PUT", b"n/bytes", b"\xff"), ("PUT", b"n/map", b'{"a":1}'), ("PUT", b"n/text", b"t")]


def test_a_large_revision_is_split_only_with_fragment(cluster, etcd, watch):
    keys = [b"big/%d" % number for number in range(7)]
    start = put(etcd, b"big/before")
    large = commit(cluster.leader(), dict.fromkeys(keys, b"x" * (MIB * 3 // 4)))
    after = put(etcd, b"big/after")

    watch.create(**under(b"big/"), start_revision=start)
    assert [revisions(response.events) for response in watch.responses()] == [
        [start], [large] * 7, [after]]

    watch.ask_to_create(**under(b"big/"), start_revision=large, fragment=True)
    watch.ask_to_create(**under(b"big/"), start_revision=large, fragment=True)
    responses = watch.responses()
    for watch_id in (1, 2):
        own = [each for each in responses if each.watch_id == watch_id and each.events]
        assert [(len(each.events), each.fragment) for each in own] == [
            (2, True), (2, True), (2, True), (1, False), (1, False)]
        assert [event.kv.key for each in own for event in each.events] == [*keys, b"big/after"]
    for response, following in zip(responses, responses[1:]):
        assert not response.fragment or following.watch_id == response.watch_id


@pytest.mark.parametrize("fragment", [False, True])
def test_a_delete_of_many_keys_arrives_whole(cluster, etcd, watch, fragment):
    keys = [b"many/%060d" % number for number in range(40000)]
    commit(cluster.leader(), dict.fromkeys(keys, b"v"))
    etcd.get(b"any")
    watch.create(**under(b"many/"), fragment=fragment, prev_kv=True)
    watch.create(key=keys[-1])
    delete(etcd, **under(b"many/"))

    responses = watch.responses()
    assert [len(each.events) for each in responses if each.watch_id == 1] == [1]
    responses = [each for each in responses if each.watch_id == 0]
    assert [each.fragment for each in responses] == ([True, True, False] if fragment else [False])
    assert not fragment or max(each.ByteSize() for each in responses) < 2 * MIB
    assert [event.prev_kv.key for each in responses for event in each.events] == keys


def test_a_watcher_far_behind_on_a_quiet_range_catches_up(cluster, etcd, watch):
    made = [put(etcd, b"quiet/a"), put(etcd, b"quiet/b")]
    commit(cluster.leader(), dict.fromkeys((b"loud/%d" % number for number in range(40000)), 1))
    made.append(put(etcd, b"quiet/c"))
    watch.create(**under(b"quiet/"), start_revision=made[0])
    assert revisions(watch.take(3)) == made


def test_a_progress_request_is_answered_with_the_newest_revision(etcd, watch):
    watch.create(key=b"a")
    for _ in range(20):
        newest = put(etcd, b"other")
        assert watch.responses() == []
        assert watch.reached == newest


def test_only_watchers_that_ask_are_told_of_progress(etcd, watch):
    watch.create(key=b"a")
    watch.create(key=b"a", progress_notify=True)
    newest = put(etcd, b"other")
    reached = 0
    while reached < newest:
        response = watch.receive()
        assert is_progress(response) and response.watch_id == 1
        reached = response.header.revision
    assert reached == newest


def test_progress_neither_overtakes_nor_trails_an_event_under_load(cluster, etcd, watch):
    """A client resumes after the last revision that it was told, so either would be wrong."""
    prefixes = [b"p%d/" % number for number in range(4)]
    for prefix in prefixes:
        watch.ask_to_create(**under(prefix), progress_notify=True)
    watch.responses()
    made, done = [], threading.Event()

    def write():
        with cluster.leader().connect() as wire:
            while not done.is_set():
                for prefix in prefixes:
                    made.append(wire.ok("put", key=prefix + b"k", value=1)["commit"])

    writers = [threading.Thread(target=write) for _ in range(3)]
    told, seen = [0] * len(prefixes), []

    def follow():
        for response in watch.responses():
            for revision in revisions(response.events):
                assert told[response.watch_id] < revision <= response.header.revision
                seen.append(revision)
            assert told[response.watch_id] <= response.header.revision
            told[response.watch_id] = response.header.revision
        assert max(told) <= watch.reached
        told[:] = [watch.reached] * len(told)

    for writer in writers:
        writer.start()
    try:
        while len(seen) < 800 and all(writer.is_alive() for writer in writers):
            follow()
    finally:
        done.set()
        for writer in writers:
            writer.join()
    etcd.get(b"any")
    follow()
    assert len(seen) >= 800 and sorted(seen) == sorted(made)


def assert_compacted(watch, watch_id, floor):
    response = watch.receive()
    assert (response.watch_id, response.canceled, response.compact_revision) == (
        watch_id, True, floor)


def test_a_start_below_the_mark_is_created_and_then_canceled(etcd, watch):
    made = [put(etcd, b"a", b"%d" % number) for number in range(3)]
    etcd.call("KV/Compact", revision=made[1])
    watch.create(key=b"a", start_revision=made[0])
    assert_compacted(watch, 0, made[1])

    watch.create(key=b"a", start_revision=made[1], prev_kv=True)
    assert [(event.kv.value, event.prev_kv.value) for event in watch.drain()] == [
        (b"1", b""), (b"2", b"1")]
    watch.cancel(0)
    assert watch.receive().canceled


def test_a_watcher_that_keeps_up_outlives_compaction_and_vacuum(cluster, etcd, watch):
    watch.create(key=b"quiet")
    watch.create(key=b"busy", prev_kv=True)
    made = []
    for _ in range(10):
        made.append(put(etcd, b"busy"))
        etcd.call("KV/Compact", revision=put(etcd, b"other"))
    events = watch.drain()
    assert revisions(events) == made
    assert [event.prev_kv.mod_revision for event in events] == [0, *made[:-1]]

    cluster.leader().ok("vacuum", to=watch.reached)
    newest = put(etcd, b"quiet")
    assert revisions(watch.take(1)) == [newest]


def test_the_revision_just_read_can_be_watched_after_a_vacuum(cluster, etcd, watch):
    old = put(etcd, b"a")
    horizon = cluster.leader().ok("vacuum", to=put(etcd, b"a"))["horizon"]
    assert horizon >= old
    read = etcd.call("KV/Range", key=b"a").header.revision

    watch.create(key=b"a", start_revision=old)
    assert_compacted(watch, 0, horizon + 1)
    watch.create(key=b"a", start_revision=read)
    newest = put(etcd, b"a")
    assert revisions(watch.drain())[-1] == newest


def test_each_of_many_watchers_gets_its_own_events(etcd, watch):
    for number in range(2000):
        watch.ask_to_create(**under(b"own/%d/" % number if number % 2 else b"shared/"))
    assert len(watch.responses()) == 2000
    put(etcd, b"shared/a")
    put(etcd, b"own/77/a")
    assert sorted(response.watch_id for response in watch.responses()) == sorted(
        [77, *range(0, 2000, 2)])


def test_a_new_cluster_creates_a_watcher_at_revision_one(make_cluster):
    with Etcd(make_cluster(size=1, etcd=True).leader()) as etcd, Watch(etcd) as watch:
        assert watch.create(key=b"a", start_revision=1).header.revision == 1
        assert watch.drain() == []
        assert watch.reached == 1


def test_a_stopping_node_sends_its_watchers_elsewhere(cluster):
    node = cluster.followers()[0]
    with Etcd(node) as etcd, Watch(etcd) as watch:
        watch.create(key=b"a")
        node.stop()
        with pytest.raises(grpc.RpcError) as ended:
            watch.receive()
    assert failure_of(ended.value)[0] == 14


def fill(etcd, keys):
    for first in range(0, len(keys), 100):
        etcd.call("KV/Txn", success=[{"request_put": {"key": key}}
                                     for key in keys[first:first + 100]])


def test_a_revision_too_long_for_one_walk_wakes_each_of_its_watchers(etcd):
    keys = [b"long/%05d" % number for number in range(17000)]
    watched = [keys[0], *keys[16380:16390], keys[-1]]  # a quick walk takes 16,384 steps
    fill(etcd, keys)
    with Watch(etcd) as watch, Watch(etcd) as later:
        for key in watched:
            newest = watch.create(key=key).header.revision
        later.create(**under(b"long/"), start_revision=newest + 2)
        assert watch.drain() == []
        etcd.call("KV/DeleteRange", **under(b"long/"))
        assert sorted(event.kv.key for event in watch.take(len(watched))) == watched
        etcd.put(keys[0], b"again")
        assert shown(later.take(1)) == shown(watch.take(1)) == [("PUT", keys[0], b"again")]
