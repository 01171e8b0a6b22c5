"""Leases while nodes are silent or slow, and while this machine is suspended."""

import threading
import time

import pytest

import tidemark
from cluster import wait_for
from stand_ins import HANG_UP, SILENCE, error

GRANTED = {"lease": 5, "commit": 5}
SERVED = {**GRANTED, "view": 5, "entry": None}


def renewals(node):
    return [request for request in node.requests if request["op"] == "lease_renew"]


@pytest.fixture
def suspend(monkeypatch):
    """suspend(seconds) moves only the clock that a suspended machine keeps."""
    slept, read = [], time.clock_gettime
    monkeypatch.setattr(time, "clock_gettime",
                        lambda clock: read(clock) + sum(slept) * (clock == time.CLOCK_BOOTTIME))
    return slept.append


def test_short_locks_outlive_a_paused_leader(fresh_cluster, connect, monkeypatch):
    """One for each node that a client may have been reading from. The ttl and the usual patience
    are three times 1 s, which leaves a busy machine time."""
    monkeypatch.setattr("tidemark._client.PATIENCE_SECONDS", 3)
    leader, nodes = fresh_cluster.leader(), fresh_cluster.nodes
    locks = [connect(*nodes[first:], *nodes[:first]).lock(f"lock/{first}", ttl=3)
             for first in range(3)]
    for lock in locks:
        lock.acquire()
    time.sleep(1.5)  # so that the renewals have found the leader
    leader.pause()
    db = connect(fresh_cluster.leader())
    db.put("clock", 1, lease=db.grant_lease(6))
    wait_for(lambda: db.get("clock") is None, "twice the locks' ttl to pass in the cluster")
    leader.resume()
    assert [entry.commit for entry in db.scan("lock/")] == [lock.token for lock in locks]
    for lock in locks:
        wait_for(lambda: lock.held, "the lock to be known as held")
        lock.release()


@pytest.mark.parametrize("renew", [lambda db, lease: lease.renew(),
                                   lambda db, lease: db.renew_lease(lease.id)], ids=["lease", "id"])
@pytest.mark.parametrize("earlier", [0, 3])
def test_a_renewal_does_not_wait_for_silent_nodes_in_turn(stand_in, connect, monkeypatch, renew,
                                                          earlier):
    monkeypatch.setattr("tidemark._client.SILENCE_FACTOR", 1000)
    paused, unreached, current = stand_in(GRANTED), stand_in(SILENCE), stand_in(SILENCE)
    db = connect(paused, unreached, current).with_timeout(20)
    unreached.status = SILENCE
    lease = db.grant_lease(1)
    for _ in range(earlier):
        renew(db, lease)
    paused.script, current.script = [SILENCE], [GRANTED]
    renew(db, lease)
    db.put("key", 1)
    assert current.requests[-1]["op"] == "commit"


def test_a_renewal_still_hears_a_node_that_is_slow_for_its_ttl(stand_in, connect):
    node = stand_in(GRANTED)
    lease = connect(node, stand_in(error("unavailable"))).grant_lease(0.3)
    lease.renew()
    node.script = [lambda _: time.sleep(0.5) or GRANTED]
    lease.renew()
    lease.renew()


@pytest.mark.parametrize("replies, raised", [
    ([HANG_UP, error("unavailable")], tidemark.UnknownOutcomeError),
    ([error("overloaded"), error("overloaded")], tidemark.OverloadedError),
    ([SILENCE, error("not_found")], tidemark.NotFoundError),
], ids=repr)
def test_a_renewal_that_fails_says_the_most_that_is_known(stand_in, connect, replies, raised):
    with pytest.raises(raised):
        connect(*map(stand_in, replies)).with_timeout(2).renew_lease(5)


def test_each_call_of_a_lock_has_a_patience_that_follows_the_ttl(stand_in, connect):
    node = stand_in(SERVED)
    with connect(node).lock("lock", ttl=2):
        pass
    assert {request["op"]: request["timeout_ms"] for request in reversed(node.requests)
            if request["op"] != "lease_renew"} \
        == {"get": 400, "lease_grant": 400, "commit": 400, "lease_revoke": 400}


def test_a_lock_is_not_held_in_a_gap_and_is_again_once_renewed(stand_in, connect):
    gap = threading.Event()
    node = stand_in(lambda _: error("unavailable") if gap.is_set() else SERVED)
    with connect(node).lock("lock", ttl=0.5) as lock:
        gap.set()
        wait_for(lambda: not lock.held, "the lock to be in doubt")
        gap.clear()
        wait_for(lambda: lock.held, "the lock to be held again")


def test_a_lock_whose_lease_ran_out_while_it_was_taken_is_taken_anew(stand_in, connect, suspend):
    gone = error("not_found")
    node = stand_in(SERVED, GRANTED, gone, gone,
                    SERVED, GRANTED, lambda _: suspend(7200) or {"commit": 6},
                    lambda request: gone if request.get("lease") == 5 else
                    {**SERVED, "lease": 8, "commit": 9})
    with connect(node).lock("lock", ttl=3600) as lock:
        assert (lock.token, lock.held) == (9, True)


def test_a_lease_is_in_doubt_after_the_machine_was_suspended(stand_in, connect, suspend):
    lease = connect(stand_in(GRANTED)).grant_lease(3600)
    suspend(3500)
    assert lease.alive
    suspend(100)
    assert not lease.alive


def test_the_keeper_renews_as_soon_as_the_machine_wakes(stand_in, connect, suspend):
    node = stand_in(SERVED)
    with connect(node).lock("lock", ttl=3600) as lock:
        assert not renewals(node)
        suspend(7200)
        wait_for(lambda: renewals(node) and lock.held, "a renewal", timeout=20)
