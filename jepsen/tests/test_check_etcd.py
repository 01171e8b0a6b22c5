"""The checks that only histories of etcd's API need."""

import pytest

from jepsen.checkers import etcd_append, etcd_watch, lock, register
from jepsen.tests.histories import History, kinds


@pytest.mark.parametrize("previous, found", [
    (1, set()), (2, {"nonlinearizable"}), (None, {"nonlinearizable"})])
def test_a_put_is_told_the_value_that_it_replaced(previous, found):
    history = History()
    history.call("write", 1, previous=None)
    history.call("write", 2, previous=previous)
    assert kinds(register.check(history)) == found


@pytest.fixture
def lists():
    """The list 0 became [1] in revision 5, and [1, 2] in revision 8."""
    history = History()
    history.call("txn", [["append", 0, 1]], commit=5, guards=[[0, [], 0, 4]], seen=[[0, [], 0, 4]])
    history.call("txn", [["append", 0, 2]], [["r", 0, [1]], ["append", 0, 2], ["r", 0, [1, 2]]],
                 commit=8, guards=[[0, [1], 5, 6]], seen=[[0, [1], 5, 7], [0, [1, 2], 8, 8]])
    return history


def read(history, key, elements, modified, view):
    history.call("txn", [["r", key, None]], [["r", key, elements]], view=view,
                 seen=[[key, elements, modified, view]])


@pytest.mark.parametrize("key, elements, modified, view, found", [
    (0, [1, 2], 8, 8, set()),
    (0, [1, 2], 8, 9, set()),
    (0, [1, 2], 9, 9, {"wrong-commit"}),
    (0, [1], 5, 8, {"wrong-view", "G-single-realtime"}),
    (0, [1, 2], 8, 7, {"wrong-view", "stale-read"}),
    (1, [], 0, 7, {"stale-read"}),
])
def test_a_read_has_the_revisions_that_the_writes_were_told(lists, key, elements, modified, view,
                                                            found):
    read(lists, key, elements, modified, view)
    assert kinds(etcd_append.check(lists)) == found


@pytest.mark.parametrize("commit, guard, found", [
    (9, [0, [1, 2], 8, 8], set()),
    (9, [0, [1], 5, 8], {"wrong-view"}),
    (8, [0, [1, 2], 8, 8], {"reused-commit"}),
])
def test_a_write_has_a_new_revision_and_its_guards_are_reads_too(lists, commit, guard, found):
    lists.call("txn", [["append", 1, 1]], commit=commit, guards=[guard], seen=[])
    assert kinds(etcd_append.check(lists)) == found


@pytest.mark.parametrize("guard, seen, found", [
    ([0, [1], 5, 7], [0, [1, 2], 8, 9], set()),
    ([0, [1, 2], 8, 8], [0, [1, 2], 8, 9], {"false-refusal"}),
    ([0, [], 0, 4], [0, [1], 5, 9], {"wrong-view", "G-single-realtime"}),
    # What a txn that was sent twice would find.
    ([0, [1, 2], 8, 8], [0, [1, 2, 3], 9, 9], {"G1a"}),
])
def test_the_other_branch_is_a_transaction_and_shows_why_it_was_taken(lists, guard, seen, found):
    lists.call("txn", [["append", 0, 3]], type="fail", error="condition_failed", view=9,
               guards=[guard], seen=[seen])
    assert kinds(etcd_append.check(lists)) == found


def test_reads_alone_decide_nothing():
    history = History()
    read(history, 0, [], 0, 1)
    assert kinds(etcd_append.check(history)) == {"undecided"}


A2, B2 = ["a", 10, 2, 2, 1], ["b", 20, 2, 2, 1]
A3, B5 = ["a", 11, 3, 2, 2], ["b", None, 5, 0, 0]
SECOND, THIRD, FIFTH = [[A2, None], [B2, None]], [[A3, A2]], [[B5, B2]]
WHOLE = {"after": 0, "replies": [[5, SECOND + THIRD + FIFTH], [6, []]]}


def judge_watchers(*watchers, compacted=None):
    history = History()
    history.call("write", {"id": 1, "writes": [["put", "a", 10], ["put", "b", 20]]}, commit=2)
    history.call("write", {"id": 2, "writes": [["put", "a", 11]]}, type="info")
    history.call("write", {"id": 3, "writes": [["delete", "b"]]}, commit=5)
    if compacted:
        history.call("compact", compacted)
    history.call("watch", watchers=[{"from": "a", "to": "z", **each} for each in watchers])
    history.call("compact", 5)
    history.audit((1, 2), (2, 3), (3, 5))
    return kinds(etcd_watch.check(history))


@pytest.mark.parametrize("after, replies, found", [
    (0, [[5, SECOND], [2, []], [5, THIRD], [4, []]], None),
    (3, [], None),
    (0, [[5, SECOND + FIFTH]], "gap"),
    (2, [[3, []]], "gap"),
    (2, [[3, []], [3, THIRD]], "early-progress"),
    (2, [[3, SECOND]], "repeat"),
    (0, [[2, SECOND[:1]], [2, SECOND[1:]]], "repeat"),
    (2, [[3, THIRD], [2, []], [5, FIFTH]], "repeat"),
    (2, [[5, FIFTH + THIRD]], "out-of-order"),
    (0, [[2, SECOND[:1]]], "torn-commit"),
    (0, [[2, SECOND[::-1]]], "divergence"),
    (2, [[3, [[A3, A3]]]], "wrong-previous"),
    (0, [[2, [[A2, A2], [B2, None]]]], "wrong-previous"),
])
def test_a_watcher_gets_each_event_once_and_before_progress_passes_it(after, replies, found):
    assert judge_watchers(WHOLE, {"after": after, "replies": replies}) == {found} - {None}


@pytest.mark.parametrize("compacted, found", [(None, {"wrong-previous"}), (2, {"wrong-previous"}),
                                              (3, set())])
def test_only_a_compaction_excuses_a_missing_previous_value(compacted, found):
    watcher = {"after": 2, "replies": [[3, [[A3, None]]]]}
    assert judge_watchers(WHOLE, watcher, compacted=compacted) == found


@pytest.mark.parametrize("oldest, found", [(4, set()), (3, {"false-refusal"})])
def test_a_watcher_is_cancelled_only_for_a_revision_that_has_gone(oldest, found):
    watcher = {"after": 0, "replies": [[2, SECOND]], "compact_revision": oldest}
    assert judge_watchers(WHOLE, watcher) == found


@pytest.mark.parametrize("replies", [[[2, SECOND]], [[1, []]]])
def test_watchers_without_events_or_without_progress_decide_nothing(replies):
    assert judge_watchers({"after": 0, "replies": replies}) == {"undecided"}


@pytest.mark.parametrize("commit, found", [(3, set()), (6, {"two-holders"})])
def test_a_holder_may_write_while_another_waits_but_not_once_that_has_the_lock(commit, found):
    history = History()
    take = {"lock": "a", "ttl_ms": 2000, "keys": 1}
    history.call("acquire", take, commit=1, granted=1)
    waiter = history.begin("acquire", take)
    history.call("write", {"id": 1, "lock": "a", "token": 1}, commit=commit)
    history.call("release", {"lock": "a", "token": 1})
    history.end(waiter, commit=2, granted=4)
    history.audit((1, commit))
    assert kinds(lock.check(history)) == found
