"""The calls of a Database, on a real cluster."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidemark
from cluster import Cluster
from tidemark import Add, Condition, Delete, Entry, Patch, Put


def keys(entries):
    return [entry.key for entry in entries]


@pytest.mark.parametrize("value", [
    None, True, -2 ** 63, 2 ** 64 - 1, 1.5, "héllo", b"\xff\0", [1, [2]], {"a": {"b": []}},
    {1: "one"}, {(1, 2): "a key that is a list"},
], ids=repr)
def test_a_value_comes_back_as_it_was_put(db, value):
    db.put("key", value)
    assert repr(db.get("key", "absent")) == repr(value)


def test_a_key_is_its_bytes_and_comes_back_as_text_if_it_can(db):
    first = db.put("é", 1)
    second = db.put("é".encode(), 2)
    db.put(b"\xff", 3)
    assert db.get_entry("é") == Entry("é", 2, commit=second, created=first, version=2)
    assert keys(db.scan()) == ["é", b"\xff"]
    assert keys(db.scan(b"\xff")) == [b"\xff"]
    assert (db.get("absent"), db.get("absent", 7), db.get_entry("absent")) == (None, 7, None)


def test_a_scan_pages_through_one_view(db):
    names = [f"k/{number:04}" for number in range(2500)]
    commit = db.commit([Put(name, 1) for name in names] + [Put("other", 1)]).commit
    forward, backward = db.scan("k/"), db.scan("k/", reverse=True, limit=1500)
    db.delete_range("k/")
    assert forward.view == commit
    assert keys(forward) == names
    assert keys(backward) == names[:999:-1]
    before = db.at(commit)
    assert keys(before.scan(start="k/0010", end="k/0012")) == ["k/0010", "k/0011"]
    assert [entry.value for entry in before.scan(keys_only=True, limit=2)] == [None, None]
    assert keys(before.scan(limit=0)) == []
    assert (before.count("k/"), db.count("k/"), db.count()) == (2500, 0, 1)


def test_a_scan_that_failed_never_looks_finished(db):
    commit = db.commit([Put(f"{number:04}", 1) for number in range(1001)]).commit
    entries = db.at(commit).scan()
    db.close()
    for _ in range(2):
        with pytest.raises(tidemark.UsageError):
            list(entries)


def test_history_and_log_run_newest_first(db):
    commits = [db.put("story", 1), db.delete("story"), db.put("story", 2)]
    assert [(entry.commit, entry.value, entry.deleted) for entry in db.history("story", limit=3)] \
        == [(commits[2], 2, False), (commits[1], None, True), (commits[0], 1, False)]
    assert [(info.commit, info.writes) for info in db.log(limit=2)] \
        == [(commits[2], 1), (commits[1], 1)]
    assert list(db.log(until_ms=1)) == []


def test_a_commit_applies_its_writes_in_order(db):
    committed = db.commit([Put("n", 1), Add("n", 2), Patch("d", {"a.b": 1, "c": 2}),
                           Add("d", 0.5, field="a.b"), Put("gone", 1), Delete("gone")])
    assert committed.results == [3, 1.5]
    assert db.add("n") == 4
    db.patch("d", unset=["c"])
    assert {entry.key: entry.value for entry in db.scan()} == {"n": 4, "d": {"a": {"b": 1.5}}}


def test_each_kind_of_condition_can_hold_and_fail(db):
    commit = db.put("key", None)
    for test, holds, fails in [("commit", commit, 0), ("version", 1, 2), ("value", None, 0),
                               ("exists", True, False)]:
        db.put("other", test, conditions=[Condition("key", **{test: holds})])
        with pytest.raises(tidemark.ConditionFailedError) as failure:
            db.delete("other", conditions=[Condition("key", **{test: fails})])
        assert (failure.value.key, db.get("other")) == ("key", test)


def test_each_error_has_its_class_and_fields(db):
    before = db.put("text", "a")
    db.put("text", "b")
    db.create_index("email", prefix="user/", field="email", unique=True)
    db.put("user/1", {"email": "a"})
    for kind, key, call in [
        (tidemark.BadRequestError, "text", lambda: db.add("text")),
        (tidemark.ConflictError, "text", lambda: db.commit([Delete("text")], snapshot=before)),
        (tidemark.UniqueViolationError, "user/2", lambda: db.put("user/2", {"email": "a"})),
        (tidemark.NotFoundError, None, lambda: db.query("missing", 1)),
        (tidemark.TooLargeError, None, lambda: db.put("k" * 4097, 1)),
        (tidemark.TooLargeError, None, lambda: db.put("key", bytes(17 << 20))),
    ]:
        with pytest.raises(kind) as failure:
            call()
        copy = pickle.loads(pickle.dumps(failure.value))
        assert (type(copy), copy.key, str(copy)) == (kind, key, str(failure.value))


def test_a_mistake_in_a_call_is_found_before_anything_is_sent(db):
    commit = db.put("key", 1)
    for kind, call in [
        (TypeError, lambda: db.put(5, 1)),
        (TypeError, lambda: db.put("key", object())),
        (TypeError, lambda: db.patch("key", unset="field")),
        (TypeError, lambda: db.at(None)),
        (ValueError, lambda: db.delete_range()),
        (ValueError, lambda: db.scan("a", start="b")),
        (ValueError, lambda: db.scan(limit=-1)),
        (ValueError, lambda: db.transaction("repeatable")),
        (ValueError, lambda: db.with_timeout(0)),
        (ValueError, lambda: Condition("key")),
        (ValueError, lambda: Condition("key", commit=1, exists=True)),
    ]:
        with pytest.raises(kind):
            call()
    assert db.scan().view == commit


def test_indexes_are_created_queried_and_dropped(db):
    db.commit([Put(f"p/{age}", {"age": age}) for age in (30, 4, 100)] + [Put("p/x", {"age": None})])
    db.create_index("age", prefix="p/", field="age")
    assert db.indexes() == {"age": tidemark.Index("age", "p/", "age", False, "ready")}
    assert keys(db.query("age")) == ["p/x", "p/4", "p/30", "p/100"]
    assert keys(db.query("age", None)) == ["p/x"]
    assert keys(db.query("age", start=4, end=100, reverse=True)) == ["p/30", "p/4"]
    db.drop_index("age")
    assert db.indexes() == {}


def test_pins_hold_views_against_vacuum(make_cluster, connect):
    db = connect(*make_cluster(size=1).nodes)
    first = db.put("key", 1)
    assert db.create_pin("report") == first
    second = db.put("key", 2)
    with db.pin() as pinned:
        last = db.put("key", 3)
        assert db.vacuum(to=last) == first
        assert (db.pins(), db.at("report").get("key")) == ({"report": first}, 1)
        db.drop_pin("report")
        assert db.vacuum(to=last) == pinned.commit == second
        assert pinned.get("key") == 2
    assert db.vacuum(to=last) == last
    with pytest.raises(tidemark.SnapshotTooOldError) as failure:
        db.at(second).get("key")
    assert failure.value.fields["horizon"] == last


def test_every_node_reports_itself_and_the_same_digest(cluster, db, connect):
    commit = db.put("key", 1)
    for node in cluster.nodes:
        alone = connect(node)
        assert alone.at_least(commit).get("key") == 1
        assert alone.at(commit).digest() == db.at(commit).digest() != db.at(commit - 1).digest()
        status = alone.status()
        assert (status.id, [member.id for member in status.members]) == (node.id, [1, 2, 3])


def test_threads_share_a_database(db):
    with ThreadPoolExecutor(8) as pool:
        sums = list(pool.map(lambda _: db.add("n"), range(400)))
    assert sorted(sums) == list(range(1, 401))


def test_forked_children_share_neither_socket_nor_session(db):
    def count():
        for _ in range(50):
            db.add("n")

    count()
    children = [multiprocessing.get_context("fork").Process(target=count) for _ in range(3)]
    for child in children:
        child.start()
    count()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0, 0, 0]
    assert db.get("n") == 250


def test_endpoints_come_from_the_environment_in_any_form(cluster, monkeypatch):
    node = cluster.nodes[1]
    monkeypatch.setenv("TIDEMARK_ENDPOINTS", f" 127.0.0.1:{node.client_port} , {cluster.endpoints}")
    with tidemark.connect() as db:
        assert db.status().id == node.id


@pytest.mark.parametrize("endpoints", ["", [], "host", "host:0", "host:70000", "http://host:1"])
def test_a_bad_endpoint_is_named(endpoints):
    with pytest.raises(ValueError, match="endpoint"):
        tidemark.connect(endpoints)


def test_a_node_is_reached_over_ipc(tmp_path_factory):
    directory = tmp_path_factory.mktemp("ipc")
    single = Cluster(directory, size=1)
    node = single.nodes[0]
    node.endpoint = f"ipc://{directory}/socket"
    try:
        node.spawn()
        with tidemark.connect(node.endpoint, timeout=60) as db:
            db.put("key", 1)
            assert db.get("key") == 1
    finally:
        single.close()


def test_a_pipeline_keeps_the_order_of_calls_on_a_key(db):
    with db.pipeline() as pipeline:
        puts = [pipeline.put(f"k/{number}", number) for number in range(3000)]
        pipeline.patch("d", {"a": 1})
        total = pipeline.add("d", 2, field="a")
        read = pipeline.get("d")
        pipeline.commit([tidemark.DeleteRange("k/1")])
        pipeline.put("k/1", "again")
        pipeline.delete("k/2")
        absent = pipeline.get("k/2", "absent")
    assert len({put.result() for put in puts}) == 3000
    assert (total.result(), read.result(), absent.result()) == (3, {"a": 3}, "absent")
    assert [entry.value for entry in db.scan("k/1")] == ["again"]


def test_a_pipeline_moves_more_than_the_sockets_hold_both_ways(db):
    large = bytes(1 << 20)
    db.commit([Put(f"old/{number}", large) for number in range(12)])
    with db.pipeline() as pipeline:
        reads = [pipeline.get(f"old/{number}") for number in range(12)]
        for number in range(6):
            pipeline.put(f"new/{number}", large)
    assert all(read.result() == large for read in reads)
    assert db.count("new/") == 6


def test_a_failure_in_a_pipeline_is_raised_unless_declined(db):
    db.put("text", "a")
    with pytest.raises(tidemark.BadRequestError), db.pipeline() as pipeline:
        pipeline.add("text")
    with db.pipeline(raise_errors=False) as pipeline:
        failed, done = pipeline.add("text"), pipeline.add("n")
        assert done.result() == 1
    with pytest.raises(tidemark.BadRequestError):
        failed.result()


def test_a_pipeline_whose_block_raises_sends_no_more(db):
    with pytest.raises(KeyError), db.pipeline() as pipeline:
        unsent = pipeline.put("key", 1)
        raise KeyError
    with pytest.raises(tidemark.UsageError):
        unsent.result()
    assert db.get("key") is None
