"""Leases, and the lock that is built on them."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidemark
from cluster import wait_for


def test_a_lease_takes_its_keys_with_it_in_one_commit(db):
    with db.grant_lease(60) as lease:
        db.put("a", 1, lease=lease)
        with db.transaction() as tx:
            tx.put("b", 1, lease=lease.id)
            tx.add("a")
            assert tx.get_entry("a").lease == lease.id
        db.renew_lease(db.get_entry("b").lease)
        feed = db.changes()
        assert lease.alive
    assert sorted((entry.key, entry.deleted) for entry in next(feed).entries) \
        == [("a", True), ("b", True)]
    assert not lease.alive
    with pytest.raises(tidemark.NotFoundError):
        db.put("a", 1, lease=lease)


def test_a_lease_runs_out_unless_it_is_kept_alive(db):
    with db.grant_lease(3) as kept:
        db.put("kept", 1, lease=kept)
        began = time.monotonic()
        left = db.grant_lease(3.2)
        db.put("left", 1, lease=left)
        wait_for(lambda: db.get("left") is None, "the lease to run out")
        assert time.monotonic() - began >= left.ttl
        assert (db.get("kept"), kept.alive, left.alive) == (1, True, False)
    with pytest.raises(tidemark.NotFoundError):
        left.renew()


@pytest.mark.parametrize("shared", [False, True], ids=["a lock each", "one lock"])
def test_a_lock_admits_one_holder_at_a_time_with_rising_tokens(db, shared):
    tokens = []
    one = db.lock("lock", ttl=60)

    def work(_):
        with one if shared else db.lock("lock", ttl=60) as lock:
            tokens.append(lock.token)
            db.put("n", db.get("n", 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(40)))
    assert db.get("n") == 40
    assert tokens == sorted(set(tokens))
    assert db.get_entry("lock") is None


def test_a_lock_is_its_key_and_a_waiter_can_give_up(db):
    rival = db.lock("lock")
    with db.lock("lock", ttl=60, value="worker 1") as lock:
        entry = db.get_entry("lock")
        assert (entry.value, entry.commit, lock.held) == ("worker 1", lock.token, True)
        assert (rival.acquire(0), rival.acquire(0.05), rival.held) == (False, False, False)
        with pytest.raises(tidemark.UsageError):
            rival.release()
    assert rival.acquire(0)
    rival.release()


def test_a_lock_passes_on_when_its_holder_is_gone(cluster, db, connect):
    holder = connect(*cluster.nodes)
    first = holder.lock("lock", ttl=1.5)
    first.acquire()
    holder.close()
    with db.lock("lock") as second:
        assert second.token > first.token
        assert not first.held


def test_the_token_fences_a_holder_that_lost_the_lock(db):
    lock = db.lock("lock", ttl=60)
    lock.acquire()
    db.put("data", 1, conditions=[lock.condition])
    db.revoke_lease(db.get_entry("lock").lease)
    with db.lock("lock"):
        with pytest.raises(tidemark.ConditionFailedError):
            db.put("data", 2, conditions=[lock.condition])
        with pytest.raises(tidemark.NotFoundError):
            lock.release()
        assert db.get_entry("lock") is not None


def test_a_lock_is_held_through_a_change_of_leader(cluster, db):
    with db.lock("lock", ttl=60) as lock:
        cluster.leader().kill()
        db.put("data", 1, conditions=[lock.condition])
        assert lock.held
