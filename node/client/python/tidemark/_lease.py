"""Leases, and the thread that keeps one alive."""

import contextlib
import threading
import time

from ._client import Client
from ._codec import Fields, milliseconds
from ._errors import Error, NotFoundError

RENEWALS_PER_TTL = 3


class Lease:
    """From Database.grant_lease. The keys that are put with it go, in one commit, when it is
    revoked or has not been renewed for `ttl` seconds. As a context manager it is kept alive in the
    block and revoked at its end. Threads may share it."""

    def __init__(self, client: Client, timeout: float, ttl: float) -> None:
        if not ttl > 0:
            raise ValueError("a lease's ttl is a number of seconds above 0")
        self.ttl = ttl
        self._client = client
        self._timeout = timeout
        self._ended = threading.Event()
        self._keeper: threading.Thread | None = None
        self._alive_until = time.monotonic() + ttl
        self.id: int = client.write({"op": "lease_grant", "ttl_ms": milliseconds(ttl)},
                                    timeout)["lease"]

    def __index__(self) -> int:
        return self.id

    def __enter__(self) -> "Lease":
        self.keep_alive()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with contextlib.suppress(NotFoundError if failure is None else Error):
            self.revoke()

    @property
    def alive(self) -> bool:
        """False once the lease has gone, or might have. It may go just after this was true."""
        return not self._ended.is_set() and time.monotonic() < self._alive_until

    def renew(self) -> None:
        """Starts its time again. NotFoundError if it has gone."""
        asked = time.monotonic()
        try:
            self._send("lease_renew")
        except NotFoundError:
            self._ended.set()
            raise
        self._alive_until = asked + self.ttl

    def keep_alive(self) -> None:
        """Renews it from a daemon thread, until it is revoked or gone or the database closed."""
        if self._keeper is None:
            self._keeper = threading.Thread(target=self._keep, daemon=True,
                                            name=f"tidemark lease {self.id}")
            self._keeper.start()

    def revoke(self) -> int:
        """Returns the commit that deleted its keys. NotFoundError if it had gone."""
        self._ended.set()
        return int(self._send("lease_revoke")["commit"])

    def _send(self, op: str) -> Fields:
        return self._client.write({"op": op, "lease": self.id}, self._timeout)

    def _keep(self) -> None:
        interval = self.ttl / RENEWALS_PER_TTL
        due = self._alive_until - self.ttl + interval
        while not self._ended.wait(due - time.monotonic()) and not self._client.closed:
            due = time.monotonic() + interval
            with contextlib.suppress(Error):
                self.renew()
