"""The checkers of views, indexes and change feeds, which all replay the writes."""

import pytest

from jepsen.checkers import index, views, watch
from jepsen.tests.histories import History, kinds

EVERYTHING = {"from": "a", "to": "z"}
A1, B1 = ["a", 10, 1, 1, 1], ["b", 20, 1, 1, 1]
A2, B2 = ["a", 11, 2, 1, 2], ["b", None, 2, 0, 0]
A4, C4 = ["a", None, 4, 0, 0], ["c", 30, 4, 4, 1]
A5 = ["a", 12, 5, 5, 1]
COMMITS = [[1, [A1, B1]], [2, [B2, A2]], [4, [A4, C4]], [5, [A5]]]


def judge(checker, *calls):
    """Each call is (f, value, details), and follows the same few writes."""
    history = History()
    for number, (writes, outcome) in enumerate([
        ([["put", "a", 10], ["put", "b", 20]], {"commit": 1}),
        ([["delete", "b"], ["put", "a", 11]], {"type": "info"}),
        ([["delete", "b"]], {"commit": 3}),
        ([["delete_range", "a", "c"], ["put", "c", 30]], {"commit": 4}),
        ([["put", "a", 12]], {"commit": 5}),
        ([["put", "d", 40]], {"type": "fail", "error": "conflict"}),
        ([["put", "e", 50]], {"type": "info"}),
    ], 1):
        history.call("write", {"id": number, "writes": writes}, **outcome)
    for f, value, details in calls:
        history.call(f, {**EVERYTHING, **value}, **details)
    history.audit(*((number, number) for number in range(1, 6)))
    return kinds(checker.check(history))


def too_old(horizon, **details):
    return {"type": "fail", "error": "snapshot_too_old", "horizon": horizon, **details}


@pytest.mark.parametrize("asked, answer, found", [
    ({"at": 0}, {"view": 0, "entries": []}, None),
    ({"at": 1}, {"view": 1, "entries": [A1, B1], "count": 2}, None),
    ({"at": 1, "reverse": True}, {"view": 1, "entries": [B1, A1]}, None),
    ({"at": 1, "to": "b"}, {"view": 1, "entries": [A1]}, None),
    ({"at_least": 2}, {"view": 3, "entries": [A2]}, None),
    ({"pin": "p"}, {"view": 4, "pinned": 4, "horizon": 4, "entries": [C4]}, None),
    ({"at": 1}, too_old(2), None),
    ({"at": 1}, {"view": 1, "entries": [B1, A1]}, "wrong-entries"),
    ({"at": 1}, {"view": 1, "entries": [A1]}, "wrong-entries"),
    ({"at": 2}, {"view": 2, "entries": [A2, B1]}, "wrong-entries"),
    ({}, {"view": 5, "entries": [["a", 12, 5, 1, 3], C4]}, "wrong-entries"),
    ({}, {"view": 5, "entries": [A5, C4, ["d", 40, 5, 5, 1]]}, "wrong-entries"),
    ({}, {"view": 6, "entries": [A5, C4, ["e", 50, 6, 6, 1]]}, "wrong-entries"),
    ({"at": 1}, {"view": 1, "entries": [A1, B1], "count": 1}, "wrong-count"),
    ({"at": 1}, {"view": 2, "entries": [A2]}, "wrong-view"),
    ({"at_least": 3}, {"view": 2, "entries": [A2]}, "wrong-view"),
    ({"pin": "p"}, {"view": 2, "pinned": 1, "entries": [A2]}, "wrong-view"),
    ({}, {"view": 4, "entries": [C4]}, "stale-read"),
    ({"pin": "node"}, too_old(2, pinned=1), "vacuumed-pin"),
    ({"pin": "p"}, {"view": 4, "pinned": 4, "horizon": 5, "entries": [C4]}, "vacuumed-pin"),
    ({"at": 2}, too_old(2), "false-refusal"),
    ({"at": 5}, {"view": 5, "entries": [A5, C4], "digest": "f00d"}, None),
    ({"at": 5}, {"view": 5, "entries": [A5, C4], "digest": "dead"}, "divergence"),
])
def test_a_read_equals_a_replay_up_to_its_view(asked, answer, found):
    newest = ("read", {}, {"view": 5, "entries": [A5, C4], "digest": "f00d"})
    assert judge(views, newest, ("read", asked, answer)) == {found} - {None}


@pytest.mark.parametrize("asked, commits, position, found", [
    ({"after": 1}, COMMITS[1:3], 4, None),
    ({"after": 2}, [], 3, None),
    ({"after": 0, "from": "b"}, [[1, [B1]], [2, [B2]], [4, [C4]]], 9, None),
    ({"after": 0}, COMMITS[:1] + COMMITS[2:], 5, "gap"),
    ({"after": 2}, [], 4, "gap"),
    ({"after": 1}, COMMITS, 5, "repeat"),
    ({"after": 0}, COMMITS[:2] + COMMITS[1:], 5, "repeat"),
    ({"after": 0}, COMMITS, 4, "repeat"),
    ({"after": 2}, COMMITS[:1:-1], 5, "out-of-order"),
    ({"after": 0}, [[1, [A1]]], 1, "torn-commit"),
    ({"after": 0}, [[1, [A1, B1, B1]]], 1, "torn-commit"),
    ({"after": 5}, [[6, [["e", 50, 6, 6, 1]]]], 6, "unexpected"),
])
def test_a_feed_has_exactly_the_commits_between_its_positions(asked, commits, position, found):
    whole = ("watch", {"after": 0}, {"commits": COMMITS, "position": 5})
    part = ("watch", asked, {"commits": commits, "position": position})
    assert judge(watch, whole, part) == {found} - {None}


@pytest.mark.parametrize("horizon, found", [(3, {"undecided"}), (2, {"false-refusal"})])
def test_a_feed_is_refused_only_below_the_horizon(horizon, found):
    assert judge(watch, ("watch", {"after": 2}, too_old(horizon))) == found


DOCUMENTS = {"a": {"group": "x"}, "b": {"group": 1.0}, "c": {"group": True}, "d": {"group": None},
             "e": {"group": 1}, "f": {"group": [1]}, "g": {}, "h": {"group": -2}}


def entries(keys):
    return [[key, DOCUMENTS[key], 1, 1, 1] for key in keys]


@pytest.mark.parametrize("asked, keys, scanned, found", [
    ({}, "dchbea", DOCUMENTS, None),
    ({"reverse": True}, "aebhcd", DOCUMENTS, None),
    ({"equals": 1}, "be", DOCUMENTS, None),
    ({"equals": None}, "d", DOCUMENTS, None),
    ({"from": True, "to": 1}, "ch", DOCUMENTS, None),
    ({"equals": 1}, "b", DOCUMENTS, "wrong-query"),
    ({"equals": 1}, "eb", DOCUMENTS, "wrong-query"),
    ({"equals": 1}, "bce", DOCUMENTS, "wrong-query"),
    ({"equals": None}, "dg", DOCUMENTS, "wrong-query"),
    ({"from": "x"}, "af", DOCUMENTS, "wrong-query"),
    ({"equals": 1}, "b", "abcdfgh", "wrong-entries"),
])
def test_a_query_equals_a_filtered_scan(asked, keys, scanned, found):
    history = History()
    history.call("write", {"id": 1, "writes": [["put", *each] for each in DOCUMENTS.items()]},
                 commit=1)
    history.call("query", {"field": "group", **asked}, view=1, entries=entries(keys),
                 scan=entries(scanned))
    history.audit((1, 1))
    assert kinds(index.check(history)) == {found} - {None}


@pytest.mark.parametrize("commits, found", [
    ([{"a": 1, "b": 2}, {"a": 2, "b": 1}], None),
    ([{"a": None, "b": None, "c": [1], "d": [1]}], None),
    ([{"a": 1, "b": "1", "c": True}], None),
    ([{"a": 1, "b": 1}], "not-unique"),
    ([{"a": 1}, {"b": 1.0}, {"a": 2}], "not-unique"),
])
def test_a_unique_value_has_one_holder_after_every_commit(commits, found):
    history = History()
    history.call("query", {"field": "seat"}, view=0, entries=[], scan=[])
    for number, seats in enumerate(commits, 1):
        writes = [["put", key, {"seat": seat}] for key, seat in seats.items()]
        history.call("write", {"id": number, "writes": writes}, commit=number)
    history.audit(*((number + 1, number + 1) for number in range(len(commits))))
    assert kinds(index.check(history)) == {found} - {None}
