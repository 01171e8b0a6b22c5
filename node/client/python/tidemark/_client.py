"""Takes requests to the nodes: pools connections, finds the leader, retries and fails over."""

import contextlib
import itertools
import os
import random
import time
import weakref
from collections import deque
from collections.abc import Iterator, Sequence

from ._codec import Fields, milliseconds
from ._connection import Address, Connection
from ._credentials import Credentials
from ._errors import BadRequestError, Error, UnauthorizedError, UnavailableError, UsageError
from ._request import Request, Session

# How long a node may keep a first attempt waiting; each round of the endpoints doubles it.
PATIENCE_SECONDS = 1.0
PATIENCE_SHARE_OF_TIMEOUT = 0.2
PATIENCE_BYTES_PER_SECOND = 2 << 20
# A node that is silent for this many times its patience is taken for paused or cut off.
SILENCE_FACTOR = 1.5
# An attempt with no time for its answer would only make a write's outcome unknown.
LAST_ATTEMPT_SHARE_OF_TIMEOUT = 0.1
BACK_OFF_SECONDS_MAX = 0.2
# A hint does not lead writes back to an endpoint that failed less than this long ago.
SHUN_SECONDS = 10.0
# The cluster remembers a write's answer for at least ten minutes.
TIMEOUT_SECONDS_MAX = 540.0
IDLE_CONNECTIONS_MAX = 64

_jitter = random.SystemRandom()
_clients: "weakref.WeakSet[Client]" = weakref.WeakSet()


def back_off(failures: int, seconds_max: float = BACK_OFF_SECONDS_MAX) -> None:
    time.sleep(max(0.0, _jitter.random() * min(seconds_max, 0.005 * 2 ** min(failures, 10))))


class Endpoint:
    def __init__(self, name: str, address: Address) -> None:
        self.name = name
        self.address = address
        self.node_id: int | None = None
        self.shunned_until = 0.0
        self.idle: deque[Connection] = deque()

    def take_idle(self) -> Connection | None:
        with contextlib.suppress(IndexError):
            while not (connection := self.idle.pop()).is_sound():
                connection.close()
            return connection
        return None

    def close_idle(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self.idle.pop().close()


class Client:
    """A call takes a connection and a session for itself, and puts them back when it is through.
    Both sit in deques, and the other shared fields are hints, so there is no lock for a fork to
    inherit."""

    def __init__(self, addresses: dict[str, Address], credentials: Credentials) -> None:
        self.closed = False
        self._credentials = credentials
        self._endpoints = [Endpoint(name, address) for name, address in addresses.items()]
        self.reader = self._writer = self._endpoints[0]
        self._identity: Fields = {}  # {"cluster": id}, from the first node that has one
        self._sessions: deque[Session] = deque()
        _clients.add(self)

    def close(self) -> None:
        self.closed = True
        self.drop_shared()

    def drop_shared(self) -> None:
        self._sessions.clear()
        for endpoint in self._endpoints:
            endpoint.close_idle()

    def read(self, fields: Fields, timeout: float) -> Fields:
        return self.call(Request(fields), timeout)

    def write(self, fields: Fields, timeout: float) -> Fields:
        return self.call(Request(fields, is_write=True), timeout)

    def call(self, request: Request, timeout: float) -> Fields:
        self.settle([request], timeout)
        return request.outcome()

    def settle(self, requests: Sequence[Request], timeout: float,
               wait: float | None = None) -> Endpoint:
        """Sends the requests, together and in order, until each has its outcome. `wait` is for a
        request that waits for news. Returns the endpoint that was tried last."""
        writes = [request for request in requests if request.is_write]
        if not writes:
            return self._try_endpoints(requests, self.reader, timeout, wait)
        try:
            session = self._sessions.pop()
        except IndexError:
            session = Session()
        done = session.last
        for request in writes:
            request.number(session, done)
        endpoint = self._try_endpoints(requests, self._writer, timeout, wait)
        self._sessions.append(session)
        return endpoint

    def call_once(self, endpoint: Endpoint, fields: Fields, timeout: float) -> Fields:
        """One attempt at a read on one node. Raises OSError if the node does not answer."""
        request = Request(fields)
        patience = _patience([request], timeout)
        try:
            self._attempt(endpoint, [request], patience, time.monotonic() + timeout)
        except OSError:
            self.leave(endpoint)
            raise
        return request.outcome()

    def leave(self, endpoint: Endpoint) -> None:
        """Sends later calls to the next endpoint, if they went to this one."""
        if self.reader is endpoint:
            self.reader = self._after(endpoint)
        if self._writer is endpoint:
            self._writer = self._after(endpoint)

    def _after(self, endpoint: Endpoint) -> Endpoint:
        return self._endpoints[(self._endpoints.index(endpoint) + 1) % len(self._endpoints)]

    def _try_endpoints(self, requests: Sequence[Request], endpoint: Endpoint, timeout: float,
                       wait: float | None) -> Endpoint:
        deadline = time.monotonic() + timeout + (wait or 0)
        patience = _patience(requests, timeout)
        last_start = deadline - timeout * LAST_ATTEMPT_SHARE_OF_TIMEOUT
        failures: dict[str, Exception] = {}
        for attempts in itertools.count(1):
            try:
                self._attempt(endpoint, requests, patience, deadline, wait)
            except OSError as failure:
                failures[endpoint.name] = failure
            requests = [request for request in requests if not request.settled]
            if not requests:
                break
            self.leave(endpoint)
            rounds, place = divmod(attempts, len(self._endpoints))
            if place == 0:
                patience = min(patience * 2, timeout)
                back_off(rounds, min(BACK_OFF_SECONDS_MAX, last_start - time.monotonic()))
            foreign = sum(isinstance(each, ForeignNode) for each in failures.values())
            all_foreign = foreign == len(self._endpoints)
            locked_out = len(failures) == len(self._endpoints) and _was_refused(failures)
            if all_foreign or locked_out or time.monotonic() >= last_start:
                for request in requests:
                    request.give_up(_no_service(failures, timeout, all_foreign))
                break
            endpoint = self._after(endpoint)
        return endpoint

    def _attempt(self, endpoint: Endpoint, requests: Sequence[Request], patience: float,
                 deadline: float, wait: float | None = None) -> None:
        silence = patience * SILENCE_FACTOR
        with self._connected(endpoint, min(silence, _remaining(deadline))) as connection:
            # The node's own timeout comes first, since its answer says more than silence does.
            held = min(patience if wait is None else wait, _remaining(deadline) / SILENCE_FACTOR)
            common = {**self._identity, **self._credentials.fields,
                      "timeout_ms": milliseconds(held)}
            bodies = [request.attempt(common) for request in requests]
            for place, reply in connection.exchange(bodies, silence + (wait or 0), deadline):
                requests[place].answer(reply)
                if requests[place].is_write and reply.get("leader") is not None:
                    self._follow(reply["leader"])

    @contextlib.contextmanager
    def _connected(self, endpoint: Endpoint, seconds: float) -> Iterator[Connection]:
        if self.closed:
            raise UsageError("the database is closed; connect again")
        connection = endpoint.take_idle()
        try:
            if connection is None:
                connection = Connection(endpoint.address, self._credentials, seconds)
                self._identify(endpoint, connection.status)
            yield connection
        except BaseException as failure:
            if connection is not None:
                connection.close()
            if isinstance(failure, OSError):
                endpoint.shunned_until = time.monotonic() + SHUN_SECONDS
                endpoint.close_idle()
            raise
        endpoint.idle.append(connection)
        if self.closed or len(endpoint.idle) > IDLE_CONNECTIONS_MAX:
            endpoint.close_idle()

    def _identify(self, endpoint: Endpoint, status: Fields) -> None:
        cluster = status.get("cluster")
        if status.get("error") == "unauthorized":
            raise RefusedToken(status.get("message"))
        if cluster is None:
            raise ConnectionError(status.get("message", "its cluster has not formed yet"))
        if self._identity.setdefault("cluster", cluster) != cluster:
            raise ForeignNode(f"it is in cluster {cluster}, not {self._identity['cluster']}")
        endpoint.node_id = status["id"]

    def _follow(self, leader: int) -> None:
        """If no endpoint is known to be the leader, the next write tries a new one, and so learns
        its id. Any node takes a write, so a wrong guess costs only the forwarding."""
        now = time.monotonic()
        known = [each for each in self._endpoints if each.node_id == leader]
        for endpoint in known or [each for each in self._endpoints if each.node_id is None]:
            if endpoint.shunned_until <= now:
                self._writer = endpoint
                return


class ForeignNode(ConnectionError):
    """A node of another cluster, whose commit ids mean something else."""


class RefusedToken(ConnectionError):
    """Another node may accept it, while a new file of tokens is being handed out."""


def _was_refused(failures: dict[str, Exception]) -> bool:
    return any(isinstance(each, RefusedToken) for each in failures.values())


def _patience(requests: Sequence[Request], timeout: float) -> float:
    transfer = sum(request.size for request in requests) / PATIENCE_BYTES_PER_SECOND
    return min(PATIENCE_SECONDS, timeout * PATIENCE_SHARE_OF_TIMEOUT) + transfer


def _remaining(deadline: float) -> float:
    return max(0.001, deadline - time.monotonic())


def _no_service(failures: dict[str, Exception], timeout: float, all_foreign: bool) -> Error:
    causes = "; ".join(f"{name}: {failure}" for name, failure in failures.items())
    if all_foreign:
        return BadRequestError(f"the cluster has been replaced ({causes}); forget its commit ids "
                               "and connect again")
    if _was_refused(failures):
        return UnauthorizedError(f"no node lets this client in ({causes})")
    return UnavailableError(f"no node answered in {timeout:g} s ({causes}); check the endpoints, "
                            "and that the cluster runs")


def _after_fork() -> None:
    for client in _clients:
        client.drop_shared()


os.register_at_fork(after_in_child=_after_fork)
