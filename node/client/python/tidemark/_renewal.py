"""Takes one renewal of a lease to the cluster, by whichever node is quickest.

A lease has too little time to wait for a silent node, and a short wait would never see the answer
of a slow one. So the usual node gets a head start, and then all are asked at once. Renewing twice
does no harm, so the attempts have no session: each that arrives starts the lease's time again.
"""

import contextlib
import functools
import itertools
import threading
import time

from ._client import (
    BACK_OFF_SECONDS_MAX,
    LAST_ATTEMPT_SHARE_OF_TIMEOUT,
    SILENCE_FACTOR,
    TTL_SECONDS_MIN,
    Client,
    Endpoint,
    back_off,
    patience_within,
)
from ._clock import lease_time
from ._errors import UnknownOutcomeError
from ._request import Request
from ._threads import start_thread

HEAD_START_SHARE_OF_PATIENCE = 0.5


class Renewal:
    def __init__(self, client: Client, timeout: float, lease: int, ttl: float) -> None:
        self._client = client
        self._timeout = timeout
        self._head_start = (patience_within(min(timeout, max(ttl, TTL_SECONDS_MIN)))
                            * HEAD_START_SHARE_OF_PATIENCE)
        self._deadline = time.monotonic() + timeout
        self._requests = {endpoint: Request({"op": "lease_renew", "lease": lease}, is_write=True)
                          for endpoint in client.endpoints}
        self._news = threading.Condition()
        self._failures: dict[str, Exception] = {}
        self._stumbled = False
        self._askers = 0
        self._outcome: tuple[Endpoint, float] | Exception | None = None
        self._over = False

    def send(self) -> float:
        """Returns a lease time from which the lease lasts for its ttl."""
        usual = self._client.writer
        if self._client.renewal_seconds < self._head_start / 2:
            self._try_without_threads(usual)
        if self._outcome is None:
            self._race(usual)
        if isinstance(self._outcome, Exception):
            raise self._outcome
        if self._outcome is None:
            raise self._failure()
        winner, asked = self._outcome
        self._client.renewal_seconds = lease_time() - asked
        reply = self._requests[winner].outcome()
        if winner is not usual:
            self._client.write_through(winner, reply.get("leader"))
        return asked

    def _try_without_threads(self, usual: Endpoint) -> None:
        """Gives up the connection when the head start is over, so it is only for a quick node."""
        request, asked = self._requests[usual], lease_time()
        with contextlib.suppress(OSError):
            self._client.attempt(usual, [request], self._head_start / SILENCE_FACTOR,
                                 time.monotonic() + self._head_start)
        if request.settled:
            self._outcome = usual, asked
        self._stumbled = not request.settled

    def _race(self, usual: Endpoint) -> None:
        with self._news:
            try:
                self._start(usual)
                self._news.wait_for(lambda: self._is_through() or self._stumbled, self._head_start)
                if self._outcome is None:
                    for endpoint in self._client.others(usual):
                        self._start(endpoint)
                self._news.wait_for(self._is_through)
            finally:
                self._over = True

    def _start(self, endpoint: Endpoint) -> None:
        start_thread(f"renewal at {endpoint.name}", functools.partial(self._ask, endpoint))
        self._askers += 1

    def _is_through(self) -> bool:
        return self._outcome is not None or self._askers == 0

    def _ask(self, endpoint: Endpoint) -> None:
        outcome: tuple[Endpoint, float] | Exception | None
        try:
            outcome = self._insist(endpoint)
        except Exception as failure:
            outcome = failure
        with self._news:
            self._askers -= 1
            self._outcome = self._outcome or outcome
            self._news.notify()

    def _insist(self, endpoint: Endpoint) -> tuple[Endpoint, float] | None:
        request, patience = self._requests[endpoint], patience_within(self._timeout)
        last_start = self._deadline - self._timeout * LAST_ATTEMPT_SHARE_OF_TIMEOUT
        for attempts in itertools.count(1):
            asked = lease_time()
            try:
                self._client.attempt(endpoint, [request], patience, self._deadline)
            except OSError as failure:
                self._client.leave(endpoint)
                with self._news:
                    self._failures[endpoint.name] = failure
            if request.settled:
                return endpoint, asked
            with self._news:
                self._stumbled = True
                self._news.notify()
                if self._client.is_shut_out(self._failures):
                    break
            if lease_time() - asked >= patience:
                patience = min(patience * 2, self._timeout)
            back_off(attempts, min(BACK_OFF_SECONDS_MAX, self._head_start))
            if self._over or time.monotonic() >= last_start:
                break
        return None

    def _failure(self) -> Exception:
        """An unknown outcome at any node, or else what any node said, or else their silence."""
        no_service = self._client.no_service(self._failures, self._timeout)
        errors = []
        for request in self._requests.values():
            request.give_up(no_service)
            errors.append(request.failure())
        return max(errors, key=lambda error: (isinstance(error, UnknownOutcomeError),
                                              error is not no_service))
