"""Takes requests to the nodes: pools connections, finds the leader, retries and fails over."""

import contextlib
import itertools
import math
import random
import time
from collections import deque
from collections.abc import Iterator, Sequence

from ._census import GRACE_SECONDS, Census
from ._codec import Fields, milliseconds, present
from ._connection import Connection
from ._credentials import Credentials
from ._dial import Address, Host, Patience
from ._errors import BadRequestError, Error, UnauthorizedError, UnavailableError, UsageError
from ._forks import tell_of_forks
from ._request import Request, Session
from ._resolver import LookupPending

# How long a node may keep a first attempt waiting; each round of the endpoints doubles it.
PATIENCE_SECONDS = 1.0
PATIENCE_SHARE_OF_TIMEOUT = 0.2
PATIENCE_BYTES_PER_SECOND = 2 << 20
# However short a lease is, its calls have the patience of one that is this long.
TTL_SECONDS_MIN = 0.25
# A request that waits for news, and has lost time on one node, waits only briefly on the next.
LATER_WAIT_SHARE_OF_PATIENCE = 0.1
# How much later than another the first listed endpoint may answer, and still get the reads.
PREFERENCE_SHARE_OF_TIMEOUT = 0.05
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


def back_off(failures: int, seconds_max: float = BACK_OFF_SECONDS_MAX) -> None:
    time.sleep(max(0.0, _jitter.random() * min(seconds_max, 0.005 * 2 ** min(failures, 10))))


def patience_within(seconds: float) -> float:
    return min(PATIENCE_SECONDS, seconds * PATIENCE_SHARE_OF_TIMEOUT)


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

    def __init__(self, addresses: dict[str, Address], credentials: Credentials,
                 cluster: str | None = None) -> None:
        self.closed = False
        self._credentials = credentials
        self.endpoints = [Endpoint(name, address) for name, address in addresses.items()]
        self.reader = self.writer = self.endpoints[0]
        self.renewal_seconds = math.inf  # how long the last answer to a renewal took
        self._expects_cluster = cluster is not None
        self._identity: Fields = present(cluster=cluster)
        self._sessions: deque[Session] = deque()
        tell_of_forks(self)
        if self._expects_cluster and len(addresses) > 1:
            # No census will ask them all at once, and slow lookups should not take turns.
            for address in addresses.values():
                if isinstance(address, Host):
                    address.resolver.begin()

    def choose_cluster(self, timeout: float) -> None:
        """Before the first request. A lone endpoint's cluster is learnt by connecting to it."""
        if self._identity or len(self.endpoints) == 1:
            return
        deadline = time.monotonic() + timeout
        last_start = deadline - timeout * LAST_ATTEMPT_SHARE_OF_TIMEOUT
        silence = patience_within(timeout) * SILENCE_FACTOR
        preference = min(silence, max(GRACE_SECONDS, timeout * PREFERENCE_SHARE_OF_TIMEOUT))
        for rounds in itertools.count(1):
            census = self._take_census(Patience(silence, deadline), preference)
            if census.answers:
                break
            back_off(rounds, min(BACK_OFF_SECONDS_MAX, last_start - time.monotonic()))
            if self.is_shut_out(census.failures) or time.monotonic() >= last_start:
                raise self.no_service(census.failures, timeout)
            silence = min(silence * 2, timeout)
        try:
            self._join(census)
        finally:
            for connection in census.answers.values():
                connection.close()

    def close(self) -> None:
        self.closed = True
        self._drop_shared()

    def _after_fork(self) -> None:
        self._drop_shared()

    def _drop_shared(self) -> None:
        self._sessions.clear()
        for endpoint in self.endpoints:
            endpoint.close_idle()

    def read(self, fields: Fields, timeout: float, *, ttl: float = math.inf) -> Fields:
        return self.call(Request(fields), timeout, ttl=ttl)

    def write(self, fields: Fields, timeout: float, *, ttl: float = math.inf) -> Fields:
        return self.call(Request(fields, is_write=True), timeout, ttl=ttl)

    def call(self, request: Request, timeout: float, *, ttl: float = math.inf) -> Fields:
        self.settle([request], timeout, ttl=ttl)
        return request.outcome()

    def settle(self, requests: Sequence[Request], timeout: float, wait: float | None = None, *,
               ttl: float = math.inf, first: Endpoint | None = None) -> Endpoint:
        """Sends the requests, together and in order, until each has its outcome. `wait` is for a
        request that waits for news, and `ttl` for one that a lease depends on. Returns the
        endpoint that was tried last."""
        patience = _patience(requests, min(timeout, max(ttl, TTL_SECONDS_MIN)))
        writes = [request for request in requests if request.is_write]
        if not writes:
            return self._try_endpoints(requests, first or self.reader, timeout, patience, wait)
        try:
            session = self._sessions.pop()
        except IndexError:
            session = Session()
        done = session.last
        for request in writes:
            request.number(session, done)
        endpoint = self._try_endpoints(requests, first or self.writer, timeout, patience, wait)
        self._sessions.append(session)
        return endpoint

    def call_once(self, endpoint: Endpoint, fields: Fields, timeout: float) -> Fields:
        """One attempt at a read on one node. Raises OSError if the node does not answer."""
        request = Request(fields)
        patience = _patience([request], timeout)
        try:
            self.attempt(endpoint, [request], patience, time.monotonic() + timeout)
        except OSError:
            self.leave(endpoint)
            raise
        return request.outcome()

    def leave(self, endpoint: Endpoint) -> None:
        """Sends later calls to the next endpoint, if they went to this one."""
        if self.reader is endpoint:
            self.reader = self._after(endpoint)
        if self.writer is endpoint:
            self.writer = self._after(endpoint)

    def write_through(self, endpoint: Endpoint, leader: int | None) -> None:
        """Sends later writes to this endpoint, or to the leader that it named."""
        self.writer = endpoint
        if leader is not None:
            self._follow(leader)

    def others(self, endpoint: Endpoint) -> list[Endpoint]:
        """In the order in which a call would move on to them."""
        place = self.endpoints.index(endpoint)
        return self.endpoints[place + 1:] + self.endpoints[:place]

    def is_shut_out(self, failures: dict[str, Exception]) -> bool:
        """Whether, after these failures of endpoints, it is no use to try again."""
        return len(failures) == len(self.endpoints) and (self._all_foreign(failures)
                                                         or _was_refused(failures))

    def no_service(self, failures: dict[str, Exception], timeout: float) -> Error:
        causes = "; ".join(f"{name}: {failure}" for name, failure in failures.items())
        if self._all_foreign(failures) and self._expects_cluster:
            return BadRequestError(f"no endpoint is in the expected cluster ({causes}); check the "
                                   "endpoints, and cluster_id or TIDEMARK_CLUSTER_ID")
        if self._all_foreign(failures):
            return BadRequestError(f"the cluster has been replaced ({causes}); forget its commit "
                                   "ids and connect again")
        if _was_refused(failures):
            return UnauthorizedError(f"no node lets this client in ({causes})")
        return UnavailableError(f"no node answered in {timeout:g} s ({causes}); check the "
                                "endpoints, and that the cluster runs")

    def _all_foreign(self, failures: dict[str, Exception]) -> bool:
        foreign = sum(isinstance(each, ForeignNode) for each in failures.values())
        return foreign == len(self.endpoints)

    def _take_census(self, patience: Patience, preference_seconds: float) -> Census:
        addresses = {endpoint.name: endpoint.address for endpoint in self.endpoints}
        census = Census(list(addresses), lambda name: self._dial(addresses[name], patience))
        census.take(_remaining(patience.deadline), preference_seconds)
        return census

    def _join(self, census: Census) -> None:
        """Takes the connection to the first endpoint of the chosen cluster out of the census."""
        cluster = self._identity["cluster"] = census.cluster()
        for endpoint in self.endpoints:
            answer = census.answers.get(endpoint.name)
            if answer is not None and answer.status["cluster"] == cluster:
                self._identify(endpoint, answer.status)
                endpoint.idle.append(census.answers.pop(endpoint.name))
                self.reader = self.writer = endpoint
                return
            endpoint.shunned_until = time.monotonic() + SHUN_SECONDS

    def _after(self, endpoint: Endpoint) -> Endpoint:
        return self.endpoints[(self.endpoints.index(endpoint) + 1) % len(self.endpoints)]

    def _try_endpoints(self, requests: Sequence[Request], endpoint: Endpoint, timeout: float,
                       patience: float, wait: float | None) -> Endpoint:
        deadline = time.monotonic() + timeout + (wait or 0)
        last_start = deadline - timeout * LAST_ATTEMPT_SHARE_OF_TIMEOUT
        failures: dict[str, Exception] = {}
        for attempts in itertools.count(1):
            try:
                self.attempt(endpoint, requests, patience, deadline, wait)
            except OSError as failure:
                failures[endpoint.name] = failure
            requests = [request for request in requests if not request.settled]
            if not requests:
                break
            self.leave(endpoint)
            rounds, place = divmod(attempts, len(self.endpoints))
            if place == 0:
                if not all(isinstance(each, LookupPending) for each in failures.values()):
                    patience = min(patience * 2, timeout)
                back_off(rounds, min(BACK_OFF_SECONDS_MAX, last_start - time.monotonic()))
            if self.is_shut_out(failures) or time.monotonic() >= last_start:
                for request in requests:
                    request.give_up(self.no_service(failures, timeout))
                break
            wait = wait and min(wait, patience * LATER_WAIT_SHARE_OF_PATIENCE)
            endpoint = self._after(endpoint)
        return endpoint

    def attempt(self, endpoint: Endpoint, requests: Sequence[Request], patience: float,
                deadline: float, wait: float | None = None) -> None:
        """Raises OSError if the node does not answer them all."""
        silence = patience * SILENCE_FACTOR
        dialing = Patience(silence, deadline, awaits_lookup=len(self.endpoints) == 1)
        with self._connected(endpoint, dialing) as connection:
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
    def _connected(self, endpoint: Endpoint, patience: Patience) -> Iterator[Connection]:
        if self.closed:
            raise UsageError("the database is closed; connect again")
        connection = endpoint.take_idle()
        try:
            if connection is None:
                connection = self._dial(endpoint.address, patience)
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

    def _dial(self, address: Address, patience: Patience) -> Connection:
        """To a node that lets this client in, and has a cluster."""
        connection = Connection(address, self._credentials, patience)
        status = connection.status
        if status.get("cluster") is not None and "error" not in status:
            return connection
        connection.close()
        if status.get("error") == "unauthorized":
            raise RefusedToken(status.get("message"))
        raise ConnectionError(status.get("message", "its cluster has not formed yet"))

    def _identify(self, endpoint: Endpoint, status: Fields) -> None:
        cluster = status["cluster"]
        if self._identity.setdefault("cluster", cluster) != cluster:
            raise ForeignNode(f"it is in cluster {cluster}, not {self._identity['cluster']}")
        endpoint.node_id = status["id"]

    def _follow(self, leader: int) -> None:
        """If no endpoint is known to be the leader, the next write tries a new one, and so learns
        its id. Any node takes a write, so a wrong guess costs only the forwarding."""
        now = time.monotonic()
        known = [each for each in self.endpoints if each.node_id == leader]
        for endpoint in known or [each for each in self.endpoints if each.node_id is None]:
            if endpoint.shunned_until <= now:
                self.writer = endpoint
                return


class ForeignNode(ConnectionError):
    """A node of another cluster, whose commit ids mean something else."""


class RefusedToken(ConnectionError):
    """Another node may accept it, while a new file of tokens is being handed out."""


def _was_refused(failures: dict[str, Exception]) -> bool:
    return any(isinstance(each, RefusedToken) for each in failures.values())


def _patience(requests: Sequence[Request], timeout: float) -> float:
    transfer = sum(request.size for request in requests) / PATIENCE_BYTES_PER_SECOND
    return patience_within(timeout) + transfer


def _remaining(deadline: float) -> float:
    return max(0.001, deadline - time.monotonic())
