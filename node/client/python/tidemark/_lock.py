"""A lock: a key, put with a lease if it does not exist. The C library's lock is the same."""

import contextlib
import math
import threading
import time
from typing import Any

from ._client import Client
from ._errors import ConditionFailedError, Error, NotFoundError, SnapshotTooOldError, UsageError
from ._feed import Feed
from ._forks import tell_of_forks
from ._keys import Key, KeyRange, key_after, key_bytes
from ._lease import Lease
from ._writes import Condition, Put, commit_request

# How often in one `acquire` the lease may run out before the lock is taken with it.
LAPSES_MAX = 3


class Lock:
    """From Database.lock. It outlives a holder that has died by `ttl` seconds. It is not
    reentrant, and waiters are served in no order. Threads may share it. A forked child has its
    parent's token, but does not hold the lock and cannot release it."""

    def __init__(self, client: Client, timeout: float, key: Key, ttl: float, value: Any) -> None:
        self.key = key
        self._client = client
        self._timeout = timeout
        self._ttl = ttl
        self._value = value
        self._turn = threading.Lock()
        self._hold: tuple[Lease, int] | None = None
        self._parents_token: int | None = None
        tell_of_forks(self)

    def __enter__(self) -> "Lock":
        self.acquire()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with contextlib.suppress(*([] if failure is None else [Error])):
            self.release()

    @property
    def token(self) -> int:
        """The commit that took the lock, which is higher for each later holder."""
        if self._hold is None and self._parents_token is not None:
            return self._parents_token
        return self._require_hold()[1]

    @property
    def condition(self) -> Condition:
        """A write with this condition commits only while the lock is held."""
        return Condition(self.key, commit=self.token)

    @property
    def held(self) -> bool:
        """False while the lease has gone, or might have. Only the token can make a write safe."""
        hold = self._hold
        return hold is not None and hold[0].alive

    def acquire(self, timeout: float | None = None) -> bool:
        """False if another still holds the lock after `timeout` seconds; None waits for ever."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        if not self._turn.acquire(timeout=-1 if timeout is None else
                                  min(max(0.0, timeout), threading.TIMEOUT_MAX)):
            return False
        try:
            lapses = 0
            while self._hold is None and self._await_vacancy(deadline):
                try:
                    self._hold = self._try_to_take()
                except NotFoundError:
                    if (lapses := lapses + 1) == LAPSES_MAX:
                        raise
            return self._hold is not None
        finally:
            if self._hold is None:
                self._turn.release()

    def release(self) -> None:
        """NotFoundError if the lease had run out, so that another may have held the lock."""
        if self._hold is None and self._parents_token is not None:
            return
        lease, _ = self._require_hold()
        self._hold = None
        try:
            lease.revoke()
        finally:
            self._turn.release()

    def _after_fork(self) -> None:
        if self._hold is not None:
            self._parents_token = self._hold[1]
        self._hold = None
        self._turn = threading.Lock()

    def _require_hold(self) -> tuple[Lease, int]:
        hold = self._hold
        if hold is None:
            raise UsageError("the lock is not held; acquire it first")
        return hold

    def _await_vacancy(self, deadline: float) -> bool:
        key = key_bytes(self.key)
        while True:
            reply = self._client.read({"op": "get", "key": key}, self._timeout, ttl=self._ttl)
            if reply["entry"] is None:
                return True
            if time.monotonic() >= deadline:
                return False
            feed = Feed(self._client, self._timeout, KeyRange(key, key_after(key)), reply["view"])
            with contextlib.suppress(SnapshotTooOldError):
                feed.poll(deadline - time.monotonic())

    def _try_to_take(self) -> tuple[Lease, int] | None:
        lease = Lease(self._client, self._timeout, self._ttl)
        try:
            lease.keep_alive()
            request = commit_request([Put(self.key, self._value, lease=lease)],
                                     [Condition(self.key, exists=False)])
            token = self._client.write(request, self._timeout, ttl=self._ttl)["commit"]
            if not lease.alive:
                # The answer was slow to come, and the lock may already be another's.
                lease.renew()
            return lease, token
        except BaseException as failure:
            # This also undoes a put whose outcome is unknown.
            with contextlib.suppress(Error):
                lease.revoke()
            if isinstance(failure, ConditionFailedError):
                return None
            raise
