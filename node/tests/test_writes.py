"""Writes, conditions and conflict checks, as docs/protocol.md gives them."""

import pytest

from parts import put, values


def test_a_follower_forwards_a_write_and_names_the_leader(cluster):
    leader = cluster.leader()
    commit = leader.ok("put", key="key", value=0)["commit"]
    for step, node in enumerate(cluster.followers(), 1):
        assert node.ok("put", key="key", value=step) \
            == {"commit": commit + step, "leader": leader.id}


def test_writes_on_one_connection_are_applied_in_the_order_sent(cluster):
    for node in cluster.nodes:
        with node.connect() as wire:
            sent = [wire.send("put", key="key", value=n, timeout_ms=60000) for n in range(500)]
            commits = [wire.receive(request)["commit"] for request in sent]
        assert commits == list(range(commits[0], commits[0] + 500))


def test_each_write_of_a_commit_sees_those_before_it(wire):
    wire.ok("commit", writes=[put("old/1"), put("old/2"), put("older")])
    reply = wire.ok("commit", writes=[
        put("old/3"), {"op": "delete_range", "prefix": "old/"}, put("old/2", "again"),
        {"op": "add", "key": "old/1", "by": 5}, {"op": "add", "key": "old/1", "by": -0.5},
        {"op": "patch", "key": "doc", "set": {"a.b": 1, "c": 2}, "unset": ["c", "absent"]},
        {"op": "add", "key": "doc", "field": "a.b", "by": 2}, {"op": "delete", "key": "absent"},
    ])
    assert reply["results"] == [5, 4.5, 3]
    assert values(wire) == {"doc": {"a": {"b": 3}}, "old/1": 4.5, "old/2": "again", "older": 1}
    assert wire.ok("get", key="doc")["entry"]["version"] == 1


@pytest.mark.parametrize("value, write", [
    ("text", {"op": "add", "by": 1}),
    (2 ** 63 - 1, {"op": "add", "by": 1}),
    (-2 ** 63, {"op": "add", "by": -1}),
    (1, {"op": "add", "field": "a", "by": 1}),
    ([1], {"op": "patch", "set": {"a": 1}}),
])
def test_a_write_that_cannot_be_applied_is_named_and_changes_nothing(wire, value, write):
    commit = wire.ok("put", key="key", value=value)["commit"]
    reply = wire.refused("bad_request", "commit", writes=[put("other"), {"key": "key", **write}])
    assert (reply["key"], reply["write"]) == ("key", 1)
    assert values(wire) == {"key": value}
    assert wire.ok("put", key="next", value=1)["commit"] == commit + 1


def test_conditions_are_judged_on_present_and_absent_keys(wire):
    commit = wire.ok("put", key="here", value={"a": 1, "b": 2})["commit"]
    true = [{"key": "here", "commit": commit}, {"key": "here", "version": 1},
            {"key": "here", "value": {"b": 2.0, "a": 1}}, {"key": "here", "exists": True},
            {"key": "gone", "commit": 0}, {"key": "gone", "version": 0},
            {"key": "gone", "exists": False}]
    false = [{"key": "here", "commit": 0}, {"key": "here", "version": 2},
             {"key": "here", "value": {"a": 1}}, {"key": "here", "exists": False},
             {"key": "gone", "commit": commit}, {"key": "gone", "value": None},
             {"key": "gone", "exists": True}]
    for condition in false:
        for op, fields in [("put", {"key": "x", "value": 1}), ("delete", {"key": "here"}),
                           ("commit", {"writes": []})]:
            reply = wire.refused("condition_failed", op, if_=[true[0], condition], **fields)
            assert (reply["key"], reply["condition"]) == (condition["key"], 1)
    assert wire.ok("commit", writes=[], if_=true)["commit"] == commit
    assert wire.ok("delete", key="here", if_=true)["commit"] == commit + 1


@pytest.mark.parametrize("read, conflicts", [
    ({"key": "k/b"}, True), ({"key": "k/a"}, False),
    ({"prefix": "k/"}, True), ({"prefix": "j"}, False), ({}, True),
    ({"from": "k/b"}, True), ({"to": "k/b"}, False),
    ({"index": "n", "equals": 1}, True), ({"index": "n", "equals": 2}, True),
    ({"index": "n", "equals": 3}, False), ({"index": "n", "from": 2, "to": 3}, True),
    ({"index": "n", "to": 1}, False),
], ids=repr)
def test_reads_join_the_conflict_check(wire, read, conflicts):
    wire.ok("index_create", name="n", prefix="k/", field="n")
    view = wire.ok("commit", writes=[put("k/a", {"n": 0}), put("k/b", {"n": 1})])["commit"]
    wire.ok("put", key="k/b", value={"n": 2})
    reply = wire.call("commit", writes=[put("result")], snapshot=view, reads=[read])
    assert (reply.get("error"), reply.get("key")) \
        == (("conflict", "k/b") if conflicts else (None, None))


def test_a_conflict_is_found_with_a_commit_that_is_still_under_way(wire):
    view = wire.ok("put", key="key", value=0)["commit"]
    sent = [wire.send("commit", writes=[put("key", n)], snapshot=view) for n in range(20)]
    assert [wire.receive(request).get("error") for request in sent] == [None] + ["conflict"] * 19
