"""etcd's KV service. The outside tests hold it against a real etcd, with every option."""

import json
import random
import threading

import grpc
import pytest

from etcd_client import Etcd, failure_of

COMPACTED = (11, "etcdserver: mvcc: required revision has been compacted")
FUTURE = (11, "etcdserver: mvcc: required revision is a future revision")
DUPLICATE = (3, "etcdserver: duplicate key given in txn request")
TOO_MANY = (3, "etcdserver: too many operations in txn request")
EVERYTHING = {"key": b"\0", "range_end": b"\0"}


def put(key, value=b"", **fields):
    return {"request_put": {"key": key, "value": value, **fields}}


def get(key, range_end=b"", **fields):
    return {"request_range": {"key": key, "range_end": range_end, **fields}}


def delete(key, range_end=b"", **fields):
    return {"request_delete_range": {"key": key, "range_end": range_end, **fields}}


def nested(*success, **fields):
    return {"request_txn": {"success": success, **fields}}


def pairs(kvs):
    return [(kv.key, kv.value) for kv in kvs]


def keys(response):
    return [kv.key for kv in response.kvs]


def fill(cluster, names, value="v"):
    writes = [{"op": "put", "key": name, "value": value} for name in names]
    return cluster.leader().ok("commit", writes=writes)["commit"]


def test_a_new_cluster_starts_at_revision_1(make_cluster):
    for node in make_cluster(etcd=True).nodes:
        with Etcd(node) as etcd:
            assert etcd.call("KV/Range", key=b"a", serializable=True).header.revision == 1
            header = etcd.call("KV/DeleteRange", key=b"a").header
        assert (header.revision, header.member_id) == (1, node.id)
        assert f"{header.cluster_id:016x}" == node.status()["cluster"] and header.raft_term > 0


def test_data_that_was_vacuumed_up_to_its_newest_commit_gets_a_past(make_cluster):
    cluster = make_cluster(size=1, etcd=True)
    node = cluster.nodes[0]
    address, node.etcd = node.etcd, None
    node.restart()
    commit = cluster.leader().ok("put", key="a", value="1")["commit"]
    assert node.ok("vacuum", to=commit)["horizon"] == commit
    node.etcd = address
    node.restart()
    with Etcd(node) as etcd:
        revision = etcd.call("KV/Range", key=b"a").header.revision
        assert revision == commit + 1
        assert etcd.get(b"a", revision=revision).mod_revision == commit
        assert etcd.refused("KV/Range", key=b"a", revision=commit) == COMPACTED


def test_both_apis_see_the_same_keys_and_commits(cluster, etcd):
    leader = cluster.leader()
    revision = etcd.put(b"text", "é".encode()).header.revision
    etcd.put(b"binary", b"\xff")
    etcd.put(b"empty", b"")
    assert leader.ok("get", key="text")["entry"] == {
        "key": "text", "value": "é", "commit": revision, "created": revision, "version": 1}
    assert leader.ok("get", key="binary")["entry"]["value"] == b"\xff"
    assert etcd.get(b"empty").value == b""

    commit = leader.ok("put", key="document", value={"n": [1, None]})["commit"]
    shown = etcd.get(b"document")
    assert (json.loads(shown.value), shown.mod_revision) == ({"n": [1, None]}, commit)
    same = {"key": b"document", "target": "VALUE", "value": shown.value}
    assert etcd.call("KV/Txn", compare=[same]).succeeded
    assert etcd.call("KV/Txn", compare=[same],
                     success=[put(b"document", ignore_value=True)]).succeeded
    assert leader.ok("get", key="document")["entry"]["value"] == {"n": [1, None]}


def test_a_node_shows_a_write_that_it_has_acknowledged(etcd):
    for number in range(100):
        value = b"%d" % number
        etcd.put(b"a", value)
        assert etcd.get(b"a", serializable=True).value == value


def test_a_range_is_filtered_then_sorted_then_limited(etcd):
    revisions = [etcd.put(key, value).header.revision
                 for key, value in ((b"c", b"1"), (b"a", b"2"), (b"d", b"2"), (b"b", b"3"))]

    def listed(**options):
        response = etcd.call("KV/Range", **EVERYTHING, **options)
        assert response.count == 4
        return b"".join(keys(response)), response.more

    assert listed() == (b"abcd", False)
    assert listed(limit=4) == (b"abcd", False)
    assert listed(limit=3, sort_order="DESCEND") == (b"dcb", True)
    assert listed(limit=1, sort_target="MOD") == (b"c", True)
    assert listed(sort_target="VALUE", sort_order="DESCEND") == (b"badc", False)
    assert listed(limit=1, sort_target="CREATE", sort_order="DESCEND",
                  max_create_revision=revisions[2]) == (b"d", True)
    assert listed(limit=2, min_mod_revision=revisions[2]) == (b"bd", False)
    assert listed(limit=1, count_only=True) == (b"", False)


def test_bounds_may_be_longer_than_any_key(etcd):
    longest = b"k" * 4096
    etcd.put(longest, b"")
    assert etcd.call("KV/Range", key=b"k", range_end=longest + b"\0" * 9000).count == 1
    assert etcd.call("KV/Range", key=longest + b"\0" * 9000, range_end=b"\0").count == 0
    assert etcd.call("KV/DeleteRange", key=longest + b"k").deleted == 0
    assert etcd.call("KV/DeleteRange", key=b"z", range_end=b"a").deleted == 0
    code, text = etcd.refused("KV/Put", key=longest + b"k")
    assert code == 3 and "4 KiB" in text
    assert etcd.call("KV/DeleteRange", key=b"k", range_end=longest * 3).deleted == 1


@pytest.mark.parametrize("seed", range(3))
def test_every_page_counts_what_remains(cluster, etcd, seed):
    """Counts are derived from earlier ones, across keys and across commits."""
    dice = random.Random(seed)
    live = {b"k%05d" % number for number in range(0, 6000, 2)}
    states = {fill(cluster, sorted(live)): set(live)}
    low, high = b"k", b"l"
    for _ in range(150):
        if dice.random() < 0.3:
            first, key = (b"k%05d" % dice.randrange(6000) for _ in range(2))
            gone = {each for each in live if first <= each < first[:-1] + b":"}
            ops = [delete(first, first[:-1] + b":")] if dice.random() < 0.5 else [put(key)]
            live = live - gone if "request_delete_range" in ops[0] else live | {key}
            states[etcd.call("KV/Txn", success=ops).header.revision] = set(live)
        revision = dice.choice([max(states), max(states), dice.choice(list(states))])
        bound = b"k%05d" % dice.randrange(6000)
        low, high = dice.choice([(bound, high), (low, bound), (b"k", b"l"), (low, b"\0")])
        expected = sorted(key for key in states[revision]
                          if low <= key and (key < high or high == b"\0"))
        page = etcd.call("KV/Range", key=low, range_end=high, limit=5, revision=revision)
        assert (page.count, keys(page)) == (len(expected), expected[:5])


def test_a_large_range_comes_whole_or_in_chunks(cluster, etcd):
    names = [b"k%05d" % number for number in range(30000)]
    revision = fill(cluster, names, "v" * 200)
    whole = etcd.call("KV/Range", **EVERYTHING)
    assert keys(whole) == names and whole.ByteSize() > 4 << 20

    with etcd.stream("KV/RangeStream") as stream:
        stream.send(**EVERYTHING, limit=29999)
        stream.half_close()
        chunks = [stream.receive().range_response]
        etcd.call("KV/DeleteRange", **EVERYTHING)
        chunks += [each.range_response for each in stream]
    assert len(chunks) > 4 and [key for chunk in chunks for key in keys(chunk)] == names[:-1]
    assert [(chunk.header.revision, chunk.more, chunk.count) for chunk in chunks[-2:]] == [
        (0, False, 0), (revision, True, 30000)]


def test_each_operation_of_a_txn_sees_those_before_it(cluster, etcd):
    before = fill(cluster, "abde", "old")
    response = etcd.call("KV/Txn", success=[
        delete(b"x"), get(b"a", b"z"), put(b"c", b"new"), delete(b"d", b"z", prev_kv=True),
        nested(compare=[{"key": b"c", "result": "GREATER"}],
               failure=[put(b"a", b"new", prev_kv=True)]),
        delete(b"e"), get(b"a", b"z", sort_order="DESCEND", limit=2),
        get(b"a", b"z", revision=before, count_only=True)])
    nothing, first, added, deleted, inner, again, last, past = (
        getattr(each, each.WhichOneof("kind")) for each in response.responses)

    assert response.header.revision == before + 1
    assert [each.header.revision - before for each in (nothing, first, added, last)] == [0, 0, 1, 1]
    assert (nothing.deleted, deleted.deleted, again.deleted) == (0, 2, 0)
    assert keys(first) == [b"a", b"b", b"d", b"e"]
    assert pairs(deleted.prev_kvs) == [(b"d", b"old"), (b"e", b"old")]
    assert not inner.succeeded and inner.responses[0].response_put.prev_kv.value == b"old"
    assert (pairs(last.kvs), last.more, last.count) == ([(b"c", b"new"), (b"b", b"old")], True, 3)
    assert last.kvs[0].create_revision == before + 1 and past.count == 4


def test_a_txn_that_fails_or_changes_nothing_takes_no_revision(etcd):
    revision = etcd.put(b"a", b"1").header.revision
    for failing, failure in (
            (get(b"a", revision=revision + 1), FUTURE),
            (put(b"c", ignore_value=True), (3, "etcdserver: key not found")),
            (put(b"c", lease=77), (5, "etcdserver: requested lease not found"))):
        assert etcd.refused("KV/Txn", success=[put(b"b"), failing]) == failure
    response = etcd.call("KV/Txn", compare=[{"key": b"a", "target": "MOD", "mod_revision": 0}],
                         success=[put(b"a")], failure=[get(b"a")])
    assert (response.succeeded, response.header.revision) == (False, revision)
    assert pairs(response.responses[0].response_range.kvs) == [(b"a", b"1")]
    assert etcd.get(b"b") is None


@pytest.mark.parametrize("ops, overlap", [
    ([put(b"a"), put(b"a")], True),
    ([put(b"b"), delete(b"a", b"c")], True),
    ([delete(b"a", b"\0"), put(b"b")], True),
    ([nested(put(b"a")), nested(delete(b"a"))], True),
    ([nested(put(b"a"), failure=[put(b"a"), put(b"b")]), put(b"b")], True),
    ([nested(nested(put(b"a"), put(b"a")))], True),
    ([nested(put(b"a"), failure=[delete(b"a", b"z")]), put(b"m")], True),
    ([nested(put(b"a"), failure=[put(b"a")]), put(b"b")], False),
    ([nested(put(b"a"), failure=[delete(b"a")]), put(b"b")], False),
    ([delete(b"a", b"c"), delete(b"b"), put(b"c"), delete(b"z", b"a")], False),
])
def test_no_path_through_a_txn_writes_a_key_twice(etcd, ops, overlap):
    for branch in ("success", "failure"):
        error = etcd.begin("KV/Txn", **{branch: ops}).exception()
        assert (error and failure_of(error)) == (DUPLICATE if overlap else None)


def test_requests_past_the_limits_are_refused_until_those_are_raised(etcd, make_cluster):
    many = [put(b"%d" % number) for number in range(129)]
    large = {"key": b"a", "value": b"v" * (1600 << 10)}
    deep = put(b"a")
    for _ in range(32):
        deep = nested(deep)
    assert etcd.refused("KV/Txn", success=many) == TOO_MANY
    assert etcd.refused("KV/Txn", success=[*many[:64], nested(*many[64:])]) == TOO_MANY
    assert etcd.refused("KV/Txn", success=[deep]) == TOO_MANY
    assert etcd.call("KV/Txn", **deep["request_txn"]).succeeded
    assert etcd.refused("KV/Put", **large) == (3, "etcdserver: request is too large")
    assert etcd.refused("KV/Txn", compare=[{"key": b"a", "result": 9}])[0] == 3

    flags = ["--etcd-max-txn-ops=200", "--etcd-max-request-bytes=3MiB"]
    with Etcd(make_cluster(size=1, flags=flags, etcd=True).nodes[0]) as roomy:
        assert roomy.call("KV/Txn", success=many).succeeded
        roomy.call("KV/Put", **large)
        assert roomy.get(b"a").value == large["value"]


def test_compaction_binds_only_this_api_and_outlasts_a_restart(cluster, etcd):
    old, mark = (etcd.put(b"a", value).header.revision for value in (b"old", b"new"))
    assert etcd.refused("KV/Compact", revision=mark + 1) == FUTURE
    assert etcd.refused("KV/Compact", revision=-1) == COMPACTED
    assert etcd.call("KV/Compact", revision=mark).header.revision == mark
    assert etcd.refused("KV/Range", key=b"a", revision=old, serializable=True) == COMPACTED
    assert etcd.refused("KV/Compact", revision=mark) == COMPACTED
    cluster.nodes[0].ok("checkpoint")
    cluster.kill()
    for node in cluster.start().nodes:
        with Etcd(node) as again:
            assert again.refused("KV/Txn", success=[get(b"a", revision=old)]) == COMPACTED
            assert again.get(b"a", revision=mark).value == b"new"
        assert node.ok("get", key="a", at=old)["entry"]["value"] == "old"


def test_writes_outlive_their_leader_and_take_effect_once(cluster, etcd):
    stop, counts, failures = threading.Event(), [0] * 8, []

    def write(number):
        try:
            while not stop.is_set():
                etcd.put(b"%d" % number, b"")
                counts[number] += 1
        except grpc.RpcError as error:
            failures.append(failure_of(error))

    writers = [threading.Thread(target=write, args=[number]) for number in range(8)]
    leader = cluster.leader()
    for writer in writers:
        writer.start()
    try:
        leader.ok("get", key="0", at_least=leader.status()["commit"] + 50, timeout_ms=20000)
        leader.kill()
        successor = cluster.leader()
        successor.ok("get", key="0", at_least=successor.status()["commit"] + 50, timeout_ms=20000)
    finally:
        stop.set()
        for writer in writers:
            writer.join()
    assert failures == []
    assert [kv.version for kv in etcd.call("KV/Range", **EVERYTHING).kvs] == counts


def test_a_node_without_a_majority_serves_only_serializable_reads(cluster):
    alone = cluster.followers()[0]
    with Etcd(alone) as etcd:
        etcd.put(b"a", b"1")
        for node in cluster.nodes:
            if node is not alone:
                node.kill()
        write = etcd.begin("KV/Put", key=b"a", value=b"2")
        assert etcd.refused("KV/Range", key=b"a") == (14, "etcdserver: no leader")
        assert etcd.get(b"a", serializable=True).value == b"1"
        assert failure_of(write.exception()) in [
            (14, "etcdserver: no leader"), (14, "etcdserver: request timed out")]


def test_a_revision_from_another_node_is_not_in_the_future(cluster):
    """etcd's STM reads so, through any of its client's nodes."""
    behind = cluster.followers()[0]
    with Etcd(cluster.leader()) as writer, Etcd(behind) as reader:
        for _ in range(10):
            reader.get(b"lag")
            behind.pause()
            revision = writer.put(b"lag", bytes(1 << 16)).header.revision
            read = {"key": b"lag", "revision": revision, "serializable": True}
            bare = reader.begin("KV/Range", **read)
            in_txn = reader.begin("KV/Txn", success=[{"request_range": read}])
            behind.resume()
            for reply in (bare.result(), in_txn.result().responses[0].response_range):
                assert [pair.mod_revision for pair in reply.kvs] == [revision]


def test_indexes_follow_these_writes_too(cluster, etcd):
    leader = cluster.leader()
    leader.ok("index_create", name="mail", prefix="u/", field="mail", unique=True)
    leader.ok("put", key="u/1", value={"mail": "a"})
    etcd.call("KV/DeleteRange", key=b"u/1")
    assert leader.ok("query", index="mail", equals="a")["entries"] == []


@pytest.mark.parametrize("method, remedy", [
    ("Auth/UserAdd", "tidemark token"), ("Cluster/MemberAdd", "tidemark member"),
    ("Maintenance/Downgrade", "upgrade.hold"), ("/v3lockpb.Lock/Lock", "etcdctl lock"),
    ("KV/Novel", "KV")])
def test_a_method_that_is_not_served_says_what_to_use(etcd, method, remedy):
    code, text = etcd.refused(method)
    assert code == 12 and remedy in text


def test_vacuum_leaves_a_txn_the_views_for_its_response(make_cluster):
    cluster = make_cluster(etcd=True, flags=["--vacuum-retention-window=0s",
                                             "--vacuum-interval=1ms"])
    fill(cluster, [b"k%05d" % number for number in range(50000)])
    # The long counts wait for their threads, while later txns move the horizon on.
    ops = [put(b"a", prev_kv=True), get(b"a", b"z", count_only=True)]
    with Etcd(cluster.followers()[0]) as etcd:
        calls = [etcd.begin("KV/Txn", success=ops) for _ in range(200)]
        responses = [call.result().responses for call in calls]
    assert {count.response_range.count for _, count in responses} == {50001}
    assert sorted(first.response_put.prev_kv.version for first, _ in responses) == list(range(200))
