"""What a forked child may and may not do to what its parent holds."""

import contextlib
import os
import signal
import sys
import traceback

import pytest

import tidemark
from cluster import wait_for
from wire import PATIENCE_SECONDS


class Fork:
    """A child that `split` makes runs on to the end of this block, and ends there."""

    def __enter__(self):
        self._parent = os.getpid()
        return self

    def __exit__(self, failure, *_):
        if os.getpid() != self._parent:
            if failure not in (None, SystemExit):
                traceback.print_exc()
            os._exit(failure not in (None, SystemExit))

    def split(self):
        """True in the child. The parent goes on once the child has ended well."""
        child = os.fork()
        if child == 0:
            signal.alarm(PATIENCE_SECONDS)
            return True
        assert os.waitpid(child, 0)[1] == 0
        return False


@contextlib.contextmanager
def by_hand(lock):
    lock.acquire()
    try:
        yield lock
    finally:
        lock.release()


@pytest.mark.parametrize("leave", [sys.exit, lambda: None], ids=["exit", "end of block"])
@pytest.mark.parametrize("hold", [lambda lock: lock, by_hand], ids=["with", "finally"])
def test_a_child_does_not_end_its_parents_lock(db, hold, leave):
    with Fork() as fork, hold(db.lock("lock", ttl=60)) as lock:
        if fork.split():
            leave()
        else:
            assert lock.held and db.get_entry("lock").commit == lock.token
    assert db.get_entry("lock") is None


def test_a_child_has_the_token_but_does_not_hold_the_lock(db):
    with Fork() as fork, db.lock("lock", ttl=60) as lock:
        if fork.split():
            assert not lock.held and not lock.acquire(0)
            db.put("data", 1, conditions=[lock.condition])
    assert db.get("data") == 1


def test_a_child_may_take_the_lock_in_its_turn(db):
    with Fork() as fork, contextlib.suppress(tidemark.NotFoundError), db.lock("lock") as lock:
        db.revoke_lease(db.get_entry("lock").lease)
        parents = lock.token
        if fork.split():
            assert lock.acquire(10) and lock.held and lock.token > parents
            lock.release()
            assert db.get_entry("lock") is None


@pytest.mark.parametrize("leave", [sys.exit, lambda: None], ids=["exit", "end of block"])
def test_a_child_does_not_end_its_parents_lease(db, leave):
    with Fork() as fork, db.grant_lease(60) as lease:
        db.put("key", 1, lease=lease)
        if fork.split():
            leave()
        else:
            assert (lease.alive, db.get("key")) == (True, 1)
    assert db.get("key") is None


def test_a_child_knows_that_a_lease_is_alive_only_by_renewing_it(db):
    with Fork() as fork, db.grant_lease(60) as lease:
        if fork.split():
            assert not lease.alive
            lease.keep_alive()
            wait_for(lambda: lease.alive, "the child's own renewal")


@pytest.mark.parametrize("begin", [tidemark.Database.pin, tidemark.Database.transaction])
def test_a_child_does_not_release_its_parents_pin(cluster, db, begin):
    with Fork() as fork, begin(db):
        pins = [each["pin"] for each in cluster.nodes[0].ok("readers")["readers"]]
        if fork.split():
            sys.exit()
        assert [each["pin"] for each in cluster.nodes[0].ok("readers")["readers"]] == pins != []


@pytest.mark.parametrize("begin", [lambda db: db.transaction("read_committed"),
                                   tidemark.Database.pipeline], ids=["transaction", "pipeline"])
def test_a_child_does_not_repeat_its_parents_unsent_writes(db, begin):
    with Fork() as fork, begin(db) as writer:
        writer.add("n")
        fork.split()
    assert db.get("n") == 1


def test_a_childs_writes_in_its_parents_transaction_are_not_lost_in_silence(db):
    with Fork() as fork, contextlib.ExitStack() as expectations, db.transaction() as tx:
        if fork.split():
            expectations.enter_context(pytest.raises(tidemark.UsageError, match="forked"))
            tx.put("key", 1)
    assert db.get("key") is None
