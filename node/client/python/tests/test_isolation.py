"""The anomalies of Martin Kleppmann's Hermitage, and first-committer-wins for every pairing."""

import itertools

import pytest

import tidemark
from tidemark import Put

# Steps are "transaction verb arguments", from x=10 and y=20. A commit marked with a level is
# refused at that level; "refused" is refused at both. The end state is given for each level.
CASES = {
    "dirty write": (
        "1 put x 11; 2 put x 12; 1 put y 21; 1 commit; 2 put y 22; 2 refused",
        "x 11 y 21", "x 11 y 21"),
    "aborted read": (
        "1 put x 101; 2 sees x 10; 1 rollback; 2 sees x 10; 2 commit",
        "x 10 y 20", "x 10 y 20"),
    "intermediate read": (
        "1 put x 101; 2 sees x 10; 1 put x 11; 1 commit; 2 sees x 10; 2 commit",
        "x 11 y 20", "x 11 y 20"),
    "circular flow": (
        "1 put x 11; 2 put y 22; 1 sees y 20; 2 sees x 10; 1 commit; 2 commit serializable",
        "x 11 y 22", "x 11 y 20"),
    "vanishing transaction": (
        "1 put x 11 y 19; 2 put x 12; 1 commit; 3 sees x 11; 2 put y 18; 2 refused; 3 sees y 19;"
        "3 commit", "x 11 y 19", "x 11 y 19"),
    "phantom": (
        "1 scans x 10 y 20; 2 put z 30; 2 commit; 1 scans x 10 y 20; 1 commit",
        "x 10 y 20 z 30", "x 10 y 20 z 30"),
    "predicate write": (
        "1 raise_all 10; 2 delete_equal 20; 1 commit; 2 refused",
        "x 20 y 30", "x 20 y 30"),
    "lost update": (
        "1 sees x 10; 2 sees x 10; 1 put x 11; 2 put x 11; 1 commit; 2 refused",
        "x 11 y 20", "x 11 y 20"),
    "read skew": (
        "1 sees x 10; 2 put x 12 y 18; 2 commit; 1 sees y 20; 1 commit",
        "x 12 y 18", "x 12 y 18"),
    "write skew": (
        "1 sees x 10 y 20; 2 sees x 10 y 20; 1 put x 11; 2 put y 21; 1 commit;"
        "2 commit serializable", "x 11 y 21", "x 11 y 20"),
    "skew on a predicate": (
        "1 scans x 10 y 20; 2 scans x 10 y 20; 1 put z 30; 2 put w 42; 1 commit;"
        "2 commit serializable", "w 42 x 10 y 20 z 30", "x 10 y 20 z 30"),
    "read-only anomaly": (
        "1 sees x 10 y 20; 2 put y 25; 2 commit; 3 sees x 10 y 25; 3 commit; 1 put x 0;"
        "1 commit serializable", "x 0 y 25", "x 10 y 25"),
}

WRITES = {
    "put": lambda tx: tx.put("k/key", {"n": 5}),
    "delete": lambda tx: tx.delete("k/key"),
    "delete_range": lambda tx: tx.delete_range("k/"),
    "add": lambda tx: tx.add("k/key", 1, field="n"),
    "patch": lambda tx: tx.patch("k/key", {"m": 1}),
}


def pairs(words):
    return dict(zip(words[::2], map(int, words[1::2])))


def contents(reader):
    return {entry.key: entry.value for entry in reader.scan()}


def assert_refused(tx):
    with pytest.raises(tidemark.ConflictError) as failure:
        tx.commit()
    return failure.value


def take_step(tx, verb, words):
    if verb == "put":
        for key, value in pairs(words).items():
            tx.put(key, value)
    elif verb == "sees":
        assert {key: tx.get(key) for key in pairs(words)} == pairs(words)
    elif verb == "scans":
        assert contents(tx) == pairs(words)
    elif verb == "raise_all":
        for entry in tx.scan():
            tx.put(entry.key, entry.value + int(words[0]))
    elif verb == "delete_equal":
        for entry in tx.scan():
            if entry.value == int(words[0]):
                tx.delete(entry.key)
    elif verb == "refused" or words == [tx.isolation]:
        assert_refused(tx)
    else:
        {"commit": tx.commit, "rollback": tx.rollback}[verb]()


@pytest.mark.parametrize("level", ["snapshot", "serializable"])
@pytest.mark.parametrize("case", CASES)
def test_anomaly(cluster, db, connect, case, level):
    steps, at_snapshot, at_serializable = CASES[case]
    db.commit([Put("x", 10), Put("y", 20)])
    transactions = {}
    for number, verb, *words in map(str.split, steps.split(";")):
        if number not in transactions:
            transactions[number] = connect(cluster.nodes[int(number) - 1]).transaction(level)
        take_step(transactions[number], verb, words)
    assert contents(db) == pairs((at_snapshot if level == "snapshot" else at_serializable).split())


@pytest.mark.parametrize("level", ["snapshot", "serializable"])
@pytest.mark.parametrize("exists", [True, False], ids=["present", "absent"])
def test_the_first_committer_wins_every_pairing(db, level, exists):
    firsts = WRITES if exists else ["put", "add", "patch"]
    for first, second, winner_began_first in itertools.product(firsts, WRITES, [True, False]):
        db.put("k/key", {"n": 1}) if exists else db.delete("k/key")
        began = [db.transaction(level), db.transaction(level)]
        winner, loser = began if winner_began_first else began[::-1]
        WRITES[first](winner)
        WRITES[second](loser)
        loser.put("trace", 1)
        commit = winner.commit()
        assert assert_refused(loser).key == "k/key", (first, second)
        assert db.put("next", 1) == commit + 1
    assert db.get("trace") is None


def test_a_key_created_and_deleted_since_the_view_conflicts(db):
    tx = db.transaction()
    db.put("key", 1)
    db.delete("key")
    tx.put("key", 2)
    assert_refused(tx)


def test_read_committed_sees_news_and_loses_updates(db):
    db.put("x", 10)
    with db.transaction("read_committed") as tx:
        assert (tx.view, tx.get("x")) == (None, 10)
        db.put("x", 11)
        assert tx.get("x") == 11
        tx.put("x", 0)
    assert db.get("x") == 0


@pytest.mark.parametrize("level", ["snapshot", "serializable", "read_committed"])
@pytest.mark.parametrize("exists", [True, False], ids=["present", "absent"])
def test_get_for_update_protects_a_key_that_is_not_written(db, level, exists):
    if exists:
        db.put("guard", 1)
    undisturbed, disturbed, only_reads = (db.transaction(level) for _ in range(3))
    for tx in (undisturbed, disturbed, only_reads):
        assert tx.get_for_update("guard", 0) == int(exists)
    undisturbed.put("a", 1)
    undisturbed.commit()
    db.put("guard", 2)
    disturbed.get_for_update("guard")
    disturbed.put("b", 1)
    assert assert_refused(disturbed).key == "guard"
    only_reads.commit()


def conflicts(db, read, change):
    """Whether a serializable transaction that did `read` is refused after `change`."""
    tx = db.transaction("serializable")
    read(tx)
    tx.put("~result", 1)
    undo = [Put(change.key, old.value) if (old := db.get_entry(change.key))
            else tidemark.Delete(change.key)]
    db.commit([change])
    try:
        tx.commit()
        return False
    except tidemark.ConflictError:
        return True
    finally:
        db.commit(undo)


@pytest.mark.parametrize("read, covered, free", [
    (lambda tx: next(tx.scan("k/")), "k/a k/b", "k/b0 k/d j"),
    (lambda tx: list(tx.scan("k/", limit=2)), "k/a k/c k/d", "k/e k/f"),
    (lambda tx: next(tx.scan("k/", reverse=True)), "k/f k/g", "k/e k/b l"),
    (lambda tx: list(tx.scan("k/", limit=4)), "k/a k/z", "l"),
    (lambda tx: list(tx.scan("none/")), "none/a", "k/b"),
    (lambda tx: tx.scan("k/"), "", "k/a k/b"),
], ids=["first", "limit", "last", "ended", "empty", "unread"])
def test_a_serializable_scan_guards_what_it_covered(db, read, covered, free):
    db.commit([Put(f"k/{letter}", 1) for letter in "bdf"])
    for key in covered.split() + free.split():
        assert conflicts(db, read, Put(key, 2)) == (key in covered.split()), key


def test_a_serializable_scan_may_stop_at_the_longest_key(db):
    key = "k" * 4096
    db.commit([Put(key, 1), Put("l", 1)])
    assert conflicts(db, lambda tx: next(tx.scan()), Put(key, 2))
    assert not conflicts(db, lambda tx: next(tx.scan()), Put("l", 2))


@pytest.mark.parametrize("read, covered, free", [
    (lambda tx: next(tx.query("n", keys_only=True)), [None, 1, 2], [3, 6]),
    (lambda tx: next(tx.query("n", start=2)), [2.0], [1, 3]),
    (lambda tx: next(tx.query("n", reverse=True)), [6, 7, "text"], [5]),
    (lambda tx: list(tx.query("n", start=3, end=6)), [3, 5.5], [2, 6]),
    (lambda tx: list(tx.query("n", 5)), [5], [4, 6]),
], ids=["first", "first at its start", "last", "ended", "equals"])
def test_a_serializable_query_guards_what_it_covered(db, read, covered, free):
    db.create_index("n", prefix="k/", field="n")
    db.commit([Put(f"k/{number}", {"n": number}) for number in (2, 4, 6)])
    for value in covered + free:
        assert conflicts(db, read, Put("k/0", {"n": value})) == (value in covered), value


def test_a_serializable_query_guards_the_other_fields_of_what_it_returned(db):
    db.create_index("n", prefix="k/", field="n")
    db.put("k/1", {"n": 1, "other": 1})
    assert conflicts(db, lambda tx: list(tx.query("n", 1)), Put("k/1", {"n": 1, "other": 2}))
    assert conflicts(db, lambda tx: list(tx.query("n", 1)), tidemark.Delete("k/1"))


def test_reads_outlast_a_rollback_to_a_savepoint(db):
    def read_then_roll_back(tx):
        savepoint = tx.savepoint()
        tx.get("read")
        tx.put("written", 1)
        savepoint.rollback()

    assert conflicts(db, read_then_roll_back, Put("read", 1))
    assert not conflicts(db, read_then_roll_back, Put("written", 1))
