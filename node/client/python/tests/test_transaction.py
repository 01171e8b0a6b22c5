"""A transaction's life, and its view of its own writes."""

import pytest

import tidemark
from tidemark import Condition, Put


def test_a_block_that_raises_leaves_nothing_behind(cluster, db):
    commit = db.put("key", 1)
    with pytest.raises(KeyError), db.transaction() as tx:
        tx.put("key", 2)
        assert tx.view in [pin["view"] for pin in cluster.nodes[0].ok("readers")["readers"]]
        raise KeyError
    assert (db.get("key"), db.scan().view, tx.committed) == (1, commit, None)
    assert tx.view not in [pin["view"] for pin in cluster.nodes[0].ok("readers")["readers"]]


def test_an_ended_transaction_refuses_everything(db):
    db.commit([Put("a", 1), Put("b", 1)])
    with db.transaction() as tx:
        tx.add("a", 2)
        entries, savepoint = tx.scan(), tx.savepoint()
    assert tx.committed == tidemark.Committed(tx.view + 1, [3])
    for call in (tx.commit, tx.scan, savepoint.rollback, lambda: next(entries),
                 lambda: tx.get("a"), lambda: tx.put("a", 1)):
        with pytest.raises(tidemark.UsageError):
            call()


def test_copying_a_range_into_itself_ends(db):
    db.commit([Put(f"k/{number:04}", number) for number in range(1200)])
    with db.transaction() as tx:
        tx.put("k/own", 0)
        for entry in tx.scan("k/"):
            tx.put(entry.key + "/copy", entry.value)
    assert db.count("k/") == 2402


def test_an_open_scan_sees_no_later_write_or_rollback(db):
    db.put("a", 1)
    with db.transaction() as tx:
        savepoint = tx.savepoint()
        tx.put("b", 2)
        entries = tx.scan()
        savepoint.rollback()
        tx.delete_range("")
        assert [(entry.key, entry.value) for entry in entries] == [("a", 1), ("b", 2)]


def test_own_writes_can_be_left_out_of_reads(db):
    db.create_index("n", prefix="", field="n")
    db.put("a", {"n": 1})
    with db.transaction(read_own_writes=False) as tx:
        tx.delete("a")
        tx.put("b", {"n": 2})
        assert (tx.get("a"), tx.get("b")) == ({"n": 1}, None)
        assert [entry.key for entry in [*tx.scan(), *tx.query("n")]] == ["a", "a"]
    assert [entry.key for entry in db.scan()] == ["b"]


def test_a_buffered_value_is_safe_from_the_caller(db):
    with db.transaction() as tx:
        value = {"items": (1,)}
        tx.put("key", value)
        value["more"] = 1
        tx.get("key")["items"].append(2)
        assert tx.get("key") == {"items": [1]}
    assert db.get("key") == {"items": [1]}


def test_savepoints_nest(db):
    with db.transaction() as tx:
        with tx.savepoint() as outer:
            tx.put("outer", 1)
            with pytest.raises(KeyError), tx.savepoint() as inner:
                tx.put("inner", 1)
                raise KeyError
            assert [entry.key for entry in tx.scan()] == ["outer"]
            outer.rollback()
            tx.savepoint()
            with pytest.raises(tidemark.UsageError):
                inner.rollback()
            tx.put("kept", 1)
    assert [entry.key for entry in db.scan()] == ["kept"]


@pytest.mark.parametrize("value, write", [
    ("text", lambda tx: tx.add("key")),
    (True, lambda tx: tx.add("key")),
    (2 ** 63 - 1, lambda tx: tx.add("key")),
    (1e308, lambda tx: tx.add("key", 1e308)),
    ({"a": None}, lambda tx: tx.add("key", field="a")),
    ({"a": 1}, lambda tx: tx.add("key", field="a.b")),
    ([], lambda tx: tx.patch("key", {"a": 1})),
    ({"a": 1}, lambda tx: tx.patch("key", {"a.b": 1})),
    ({}, lambda tx: tx.patch("key", {"a..b": 1})),
])
def test_a_write_that_cannot_be_applied_fails_its_reads_and_the_commit(db, value, write):
    commit = db.put("key", value)
    tx = db.transaction()
    tx.put("other", 1)
    write(tx)
    for call in (lambda: tx.get("key"), lambda: list(tx.scan()), tx.commit):
        with pytest.raises(tidemark.BadRequestError):
            call()
    assert db.scan().view == commit


@pytest.mark.parametrize("level", ["snapshot", "read_committed"])
def test_a_required_condition_is_judged_on_the_newest_data(db, level):
    tx = db.transaction(level)
    tx.require(Condition("flag", exists=False))
    tx.get_for_update("other")
    tx.put("key", 1)
    db.put("flag", 1)
    with pytest.raises(tidemark.ConditionFailedError):
        tx.commit()


def test_transact_reruns_after_a_conflict_and_then_gives_up(db):
    runs = []

    def disturbed_twice(tx):
        runs.append(tx.get("n", 0))
        if len(runs) <= 2:
            db.add("n")
        tx.put("n", runs[-1] + 10)
        return "done"

    assert db.transact(disturbed_twice) == "done"
    assert (runs, db.get("n")) == ([0, 1, 2], 12)
    runs.clear()
    with pytest.raises(tidemark.ConflictError):
        db.transact(disturbed_twice, attempts=2)
    assert runs == [12, 13]


def test_a_transaction_outlives_its_pin_but_not_the_horizon(make_cluster, connect):
    node = make_cluster(size=1).nodes[0]
    db = connect(node)
    db.put("key", 1)
    tx = db.transaction()
    newest = db.put("key", 2)
    node.ok("release", pin=node.ok("readers")["readers"][0]["pin"])
    assert tx.get("key") == 1
    assert db.vacuum(to=newest) == newest
    tx.put("other", 1)
    with pytest.raises(tidemark.SnapshotTooOldError):
        tx.commit()
