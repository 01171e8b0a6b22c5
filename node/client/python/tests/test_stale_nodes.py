"""Feeds, waiters for locks and named pins on nodes that cannot confirm that they are current."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidemark
from cluster import wait_for
from stand_ins import HANG_UP, SILENCE, error

NO_NEWS = {"view": 3, "commits": []}
NEWS = {"view": 4, "commits": [{"commit": 4, "entries": []}]}
ABSENT = {"view": 3, "entry": None}


def by_op(**replies):
    return lambda request: replies[request["op"]]


def ops(node):
    return [request["op"] for request in node.requests]


@pytest.mark.parametrize("changes, get", [
    (NO_NEWS, error("unavailable")), ({**NO_NEWS, "confirmed": False}, error("unavailable")),
    (NO_NEWS, SILENCE), (NO_NEWS, HANG_UP),
], ids=["first release", "unconfirmed", "silent", "closed"])
def test_a_feed_leaves_a_stale_node_that_still_knows_a_leader(stand_in, connect, warnings,
                                                              changes, get):
    stale, current = stand_in(by_op(changes=changes, get=get)), stand_in(by_op(changes=NEWS,
                                                                               get=ABSENT))
    feed = connect(stale, current).changes("k/", after=3)
    assert feed.poll(10).commit == 4
    assert (ops(stale), stale.requests[1]["key"]) == (["changes", "get"], b"k/")
    assert (feed.confirmed, warnings()) == (True, [])


@pytest.mark.parametrize("changes, asked", [
    ({**NO_NEWS, "confirmed": True}, ["changes"]), (NO_NEWS, ["changes", "get"]),
], ids=["confirmed", "first release"])
def test_a_quiet_feed_stays_on_a_current_node(stand_in, connect, changes, asked):
    current, other = stand_in(by_op(changes=changes, get=ABSENT)), stand_in(NEWS)
    feed = connect(current, other).changes(after=3)
    assert (feed.poll(0), feed.poll(0), feed.confirmed) == (None, None, True)
    assert (ops(current), ops(other)) == (asked * 2, [])


def test_a_feed_keeps_to_its_stale_node_while_the_others_use_up_the_timeout(stand_in, connect,
                                                                            warnings):
    stale = stand_in(by_op(changes=NO_NEWS, get=error("unavailable")))
    feed = connect(stale, *(stand_in(SILENCE) for _ in range(4))).with_timeout(2).changes(after=3)
    wait_for(lambda: feed.poll(0) or warnings(), "the warning")
    assert not feed.confirmed


def test_a_feed_with_no_quorum_says_so_once_and_again_when_it_is_over(cluster, connect, warnings):
    lone, *others = cluster.nodes
    db = connect(*cluster.nodes)
    feed = db.changes("k/")
    for outages in (1, 2):
        for node in others:
            node.kill()
        wait_for(lambda: feed.poll(0.1) or len(warnings()) == 2 * outages - 1, "the warning")
        assert (feed.poll(0), feed.poll(0), feed.confirmed) == (None, None, False)
        assert "may be missing commits" in warnings()[-1] and lone.endpoint in warnings()[-1]
        cluster.start()
        commit = db.put("k/after", outages)
        assert next(feed).commit == commit
        wait_for(lambda: feed.confirmed or feed.poll(0), "the feed to be confirmed")
        assert len(warnings()) == 2 * outages and "current again" in warnings()[-1]


def test_a_feed_that_no_node_answers_still_raises(stand_in, connect):
    feed = connect(stand_in(HANG_UP)).with_timeout(0.2).changes(after=3)
    with pytest.raises(tidemark.UnavailableError):
        feed.poll(0)
    assert not feed.confirmed


@pytest.mark.parametrize("keys", [{}, {"start": "b", "end": "b"}, {"end": b"\0"},
                                  {"start": "k" * 4097}, {"prefix": b"\xff"}], ids=list("abcde"))
def test_a_feed_of_any_range_can_be_confirmed(db, keys):
    feed = db.changes(**keys)
    wait_for(lambda: feed.poll(0) is None and feed.confirmed, "a confirmation", timeout=10)


def test_a_waiter_for_a_lock_leaves_a_node_that_has_gone_stale(cluster, db, stand_in, connect):
    holder = db.lock("lock", ttl=60)
    holder.acquire()
    held = cluster.leader().ok("get", key="lock")
    stale = stand_in(held, by_op(changes={"view": held["view"], "commits": []},
                                 get=error("unavailable")))
    stale.status["cluster"] = db.status().cluster
    waiter = connect(stale, *cluster.nodes).lock("lock", ttl=60)
    with ThreadPoolExecutor(1) as pool:
        acquired = pool.submit(waiter.acquire, 20)
        wait_for(lambda: "changes" in ops(stale), "the waiter to wait")
        holder.release()
        began = time.monotonic()
        assert acquired.result() and time.monotonic() - began < 15
    waiter.release()


def test_a_view_keeps_the_commit_that_its_name_had_at_first(db):
    first = db.put("key", 1)
    db.create_pin("report")
    view = db.at("report")
    assert view.get("key") == 1
    db.put("key", 2)
    db.drop_pin("report")
    db.create_pin("report")
    assert (view.get("key"), db.at("report").get("key")) == (1, 2)
    with view.pin() as pinned:
        assert (pinned.commit, view.commit, view.confirmed) == (first, first, True)
    with pytest.raises(tidemark.NotFoundError):
        db.at("other").get("key")


def pin_at(view, **fields):
    """A node that has the name at that view."""
    def answer(request):
        if "pin" not in request and "at" not in request:
            return error("unavailable")
        at = request.get("at", view)
        return {"view": at, "entry": {"key": "key", "value": at, "commit": at},
                **(fields if "pin" in request else {})}

    return answer


@pytest.mark.parametrize("fields", [{"confirmed": False}, {}], ids=["unconfirmed", "first release"])
def test_a_name_that_one_node_cannot_confirm_is_asked_of_the_others(stand_in, connect, warnings,
                                                                    fields):
    stale = stand_in(pin_at(3, **fields))
    view = connect(stale, stand_in(HANG_UP), stand_in(pin_at(9, confirmed=True))).at("report")
    assert (view.get("key"), view.confirmed, warnings()) == (9, True, [])
    with pytest.raises(tidemark.NotFoundError):
        connect(stale, stand_in(error("not_found"))).at("report").get("key")


def test_a_name_that_no_node_can_confirm_is_served_with_a_warning(cluster, db, warnings):
    commit = db.put("key", 1)
    db.create_pin("report\n")
    cluster.converge()
    for node in cluster.nodes[1:]:
        node.kill()
    view = db.at("report\n")
    assert (view.get("key"), view.count(), view.commit, view.confirmed) == (1, 1, commit, False)
    assert [r"'report\n'" in each for each in warnings()] == [True]
