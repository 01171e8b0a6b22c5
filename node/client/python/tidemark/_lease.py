"""Leases, and the thread that keeps one alive."""

import contextlib
import math
import threading

from ._client import Client
from ._clock import lease_time
from ._codec import milliseconds
from ._errors import Error, NotFoundError
from ._forks import tell_of_forks
from ._renewal import Renewal

RENEWALS_PER_TTL = 3
# A thread's sleep does not count the time that the machine is suspended, so it is taken in parts.
SLEEP_SECONDS_MAX = 0.5


class Lease:
    """From Database.grant_lease. The keys that are put with it go, in one commit, when it is
    revoked or has not been renewed for `ttl` seconds. As a context manager it is kept alive in the
    block and revoked at its end, though not by a forked child. Threads may share it."""

    def __init__(self, client: Client, timeout: float, ttl: float) -> None:
        if not ttl > 0:
            raise ValueError("a lease's ttl is a number of seconds above 0")
        self.ttl = ttl
        self._client = client
        self._timeout = timeout
        self._ended = threading.Event()
        self._keeper: threading.Thread | None = None
        self._inherited = False
        self._renewed = lease_time()  # no later than the cluster last started its time
        self.id: int = client.write({"op": "lease_grant", "ttl_ms": milliseconds(ttl)},
                                    timeout, ttl=ttl)["lease"]
        tell_of_forks(self)

    def __index__(self) -> int:
        return self.id

    def __enter__(self) -> "Lease":
        self.keep_alive()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._inherited:
            self._ended.set()
            return
        with contextlib.suppress(NotFoundError if failure is None else Error):
            self.revoke()

    @property
    def alive(self) -> bool:
        """False while the lease has gone, or might have; a late renewal that finds it still there
        makes this true again. It may go just after this was true."""
        return not self._ended.is_set() and lease_time() < self._renewed + self.ttl

    def renew(self) -> None:
        """Starts its time again. NotFoundError if it has gone."""
        try:
            asked = Renewal(self._client, self._timeout, self.id, self.ttl).send()
        except NotFoundError:
            self._ended.set()
            raise
        self._renewed = max(self._renewed, asked)

    def keep_alive(self) -> None:
        """Renews it from a daemon thread, until it is revoked or gone or the database closed."""
        if self._keeper is None:
            self._keeper = threading.Thread(target=self._keep, daemon=True,
                                            name=f"tidemark lease {self.id}")
            self._keeper.start()

    def revoke(self) -> int:
        """Returns the commit that deleted its keys. NotFoundError if it had gone."""
        self._ended.set()
        return int(self._client.write({"op": "lease_revoke", "lease": self.id}, self._timeout,
                                      ttl=self.ttl)["commit"])

    def _keep(self) -> None:
        interval = self.ttl / RENEWALS_PER_TTL
        due = self._renewed + interval
        while not self._ended.wait(min(max(0.0, due - lease_time()), SLEEP_SECONDS_MAX)):
            if self._client.closed:
                return
            if lease_time() >= due:
                due = lease_time() + interval
                with contextlib.suppress(Error):
                    self.renew()

    def _after_fork(self) -> None:
        """The child has no keeper, and would not learn that the parent revoked the lease."""
        ended, self._ended = self._ended.is_set(), threading.Event()
        if ended:
            self._ended.set()
        self._keeper = None
        self._inherited = True
        self._renewed = -math.inf
