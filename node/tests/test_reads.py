"""Reads and their views, as docs/protocol.md gives them."""

import time

import msgpack
import pytest

from parts import keys, pages, puts


def test_every_node_serves_every_kind_of_view(cluster, wire):
    created = wire.ok("put", key="key", value="old")["commit"]
    wire.ok("pin_create", name="then")
    updated = wire.ok("put", key="key", value="new")["commit"]
    old = {"key": "key", "value": "old", "commit": created, "created": created, "version": 1}
    new = {**old, "value": "new", "commit": updated, "version": 2}
    for node in cluster.nodes:
        assert node.ok("get", key="key") == {"view": updated, "entry": new}
        assert node.ok("get", key="key", at_least=created) == {"view": updated, "entry": new}
        assert node.ok("get", key="key", at=created) == {"view": created, "entry": old}
        assert node.ok("get", key="key", pin="then") == {
            "view": created, "entry": old, "confirmed": True}
        assert node.ok("get", key="key", at=0) == {"view": 0, "entry": None}


@pytest.mark.parametrize("view", ["at", "at_least"])
def test_a_read_of_a_future_view_waits_for_it_or_is_refused(wire, view):
    future = {view: wire.ok("put", key="key", value=1)["commit"] + 1}
    wire.refused("not_caught_up", "get", key="key", timeout_ms=20, **future)
    waiting = wire.send("get", key="key", timeout_ms=60000, **future)
    wire.ok("put", key="key", value=2)
    assert wire.receive(waiting)["entry"]["value"] == 2


def test_a_value_comes_back_byte_for_byte(wire):
    roomy_integer, single_float, extension = b"\xcf" + bytes(8), b"\xca?\xc0\0\0", b"\xd4\x07\x01"
    value = b"\x93" + roomy_integer + single_float + extension
    request = msgpack.packb({"op": "put", "key": "key", "value": None})[:-1] + value
    assert "commit" in wire.receive(wire.send_bytes(request))
    wire.send("get", key="key")
    assert value in wire.receive_bytes()[1]


def test_scans_take_ranges_and_options(wire):
    wire.ok("commit", writes=puts([b"\xff\xff", "b", "ab", b"a", "a\0", "é"]))
    assert keys(wire.ok("scan")) == ["a", "a\0", "ab", "b", "é", b"\xff\xff"]
    assert keys(wire.ok("scan", prefix="a", reverse=True)) == ["ab", "a\0", "a"]
    assert keys(wire.ok("scan", prefix=b"\xff")) == [b"\xff\xff"]
    assert keys(wire.ok("scan", from_="a\0", to="b")) == ["a\0", "ab"]
    assert keys(wire.ok("scan", from_="b")) == ["b", "é", b"\xff\xff"]
    assert keys(wire.ok("scan", to="a\0")) == ["a"]
    assert set(wire.ok("scan", keys_only=True)["entries"][0]) \
        == {"key", "commit", "created", "version"}
    counted = wire.ok("scan", prefix="a", count_only=True, limit=1)
    assert (counted["count"], set(counted)) == (3, {"view", "count"})


@pytest.mark.parametrize("reverse", [False, True])
def test_a_cursor_goes_on_at_the_same_view_on_any_node(cluster, wire, reverse):
    names = [f"{number:04}" for number in range(2001)]
    wire.ok("commit", writes=puts(names))
    first = wire.ok("scan", reverse=reverse)
    wire.ok("commit", writes=[{"op": "delete_range"}])
    second = cluster.followers()[0].ok("scan", reverse=reverse, cursor=first["cursor"])
    third = cluster.followers()[1].ok("scan", reverse=reverse, cursor=second["cursor"])
    assert [len(page["entries"]) for page in (first, second, third)] == [1000, 1000, 1]
    assert keys(first) + keys(second) + keys(third) == sorted(names, reverse=reverse)
    assert "cursor" not in third


def test_a_page_holds_about_four_mebibytes(cluster, wire):
    wire.ok("commit", writes=puts("abcdefghij", bytes(1 << 20)))
    replies = pages(cluster.nodes, "scan")
    assert max(len(reply["entries"]) for reply in replies) <= 5
    assert [key for reply in replies for key in keys(reply)] == list("abcdefghij")


def test_history_shows_deletions_and_pages(cluster, wire):
    commits = [wire.ok("put", key="history", value=1)["commit"],
               wire.ok("delete", key="history")["commit"],
               wire.ok("put", key="history", value=2)["commit"]]
    replies = pages(cluster.nodes, "history", key="history", limit=2)
    assert [reply["entries"] for reply in replies] == [
        [{"key": "history", "value": 2, "commit": commits[2], "created": commits[2], "version": 1},
         {"key": "history", "commit": commits[1], "deleted": True}],
        [{"key": "history", "value": 1, "commit": commits[0], "created": commits[0], "version": 1}]]
    assert len(wire.ok("history", key="history", at=commits[1])["entries"]) == 2


def test_the_log_lists_commits_with_their_wall_time(wire):
    before = time.time()
    first = wire.ok("commit", writes=puts("abc"))["commit"]
    second = wire.ok("put", key="d", value=1)["commit"]
    page = wire.ok("log", limit=1)
    newest, = page["commits"]
    older, = wire.ok("log", limit=1, cursor=page["cursor"])["commits"]
    assert [(each["commit"], each["writes"]) for each in (newest, older)] \
        == [(second, 1), (first, 3)]
    assert before - 60 < newest["time_ms"] / 1000 < time.time() + 60
    assert wire.ok("log", limit=1, until_ms=newest["time_ms"])["commits"] == [newest]
    earlier = wire.ok("log", limit=1, until_ms=older["time_ms"] - 1)["commits"]
    assert all(each["commit"] < first for each in earlier)


def test_a_pin_holds_a_view_on_its_node_until_released(wire):
    commit = wire.ok("put", key="key", value=1)["commit"]
    begun = wire.ok("begin")
    wire.ok("put", key="key", value=2)
    assert wire.ok("get", key="key", pin=begun["pin"])["view"] == begun["view"] == commit
    reader, = [each for each in wire.ok("readers")["readers"] if each["pin"] == begun["pin"]]
    assert reader["view"] == commit and reader["idle_ms"] <= reader["age_ms"]
    assert "127.0.0.1" in reader["client"]
    assert wire.ok("release", pin=begun["pin"]) == {}
    wire.refused("not_found", "get", key="key", pin=begun["pin"])
    wire.refused("not_found", "release", pin=begun["pin"])
    earlier = wire.ok("begin", at=commit - 1)
    assert earlier["view"] == commit - 1
    wire.ok("release", pin=earlier["pin"])


def test_named_pins_are_created_listed_and_dropped(wire):
    commit = wire.ok("put", key="key", value=1)["commit"]
    assert wire.ok("pin_create", name="b") == {"commit": commit + 1, "view": commit}
    for _ in range(2):
        assert wire.ok("pin_create", name="a", at=commit - 1)["view"] == commit - 1
    wire.refused("bad_request", "pin_create", name="a", at=commit)
    assert wire.ok("pin_list")["pins"] \
        == [{"name": "a", "view": commit - 1}, {"name": "b", "view": commit}]
    assert wire.ok("pin_drop", name="a")["commit"] > commit
    wire.refused("not_found", "pin_drop", name="a")
    wire.refused("not_found", "get", key="key", pin="a")


def test_status_names_the_cluster_and_its_members(cluster):
    commit, leader = cluster.converge(), cluster.leader()
    statuses = [node.status() for node in cluster.nodes]
    assert len({(status["cluster"], status["term"]) for status in statuses}) == 1
    for node, status in zip(cluster.nodes, statuses):
        assert (status["id"], status["leader"], status["commit"]) == (node.id, leader.id, commit)
        assert status["role"] == ("leader" if node is leader else "follower")
        assert status["horizon"] <= commit and status["version"] and status["stats"]
        assert [(member["id"], member["peer"], member["voter"]) for member in status["members"]] \
            == [(each.id, each.peer, True) for each in cluster.nodes]
        own = status["members"][node.id - 1]
        assert (own["client"], own["reachable"], own["commit"]) == (node.endpoint, True, commit)
        assert node.http in own["http"]
