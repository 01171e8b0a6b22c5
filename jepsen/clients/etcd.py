"""etcd's API as its own clients use it: a write is sent once, and never again.

Requests are the fields of the messages in node/listeners/etcd/rpc/etcd.proto, and replies are those
messages. A failure is one of the Python library's errors, so the harness judges it like any other.
"""

import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jepsen.harness.failure import PATIENCE_SECONDS
from tidemark import Error

from .carrier import Fields, failure

Message = Any

UNAVAILABLE = 14
# gRPC's codes for a deadline, for no leader, and for the ways in which a connection breaks.
IN_DOUBT = (1, 2, 4, 13, UNAVAILABLE)
# Any other is a mistake, which fails the run.
REFUSALS = {
    (5, "etcdserver: requested lease not found"): "not_found",
    (8, "etcdserver: too many requests"): "overloaded",
    (8, "etcdserver: mvcc: database space exceeded"): "no_space",
    (11, "etcdserver: mvcc: required revision has been compacted"): "snapshot_too_old",
    (11, "etcdserver: mvcc: required revision is a future revision"): "not_caught_up",
}


class Status(Exception):
    """How a call ended, if not well."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(f"code {code}: {text}")
        self.code, self.text = code, text

    def error(self, in_doubt: str = "unavailable") -> Error:
        refusal = REFUSALS.get((self.code, self.text), "bad_request")
        return failure(in_doubt if self.code in IN_DOUBT else refusal, str(self))


class Stream:
    """A thread takes the replies as they come, so that a wait for one can be given up."""

    def __init__(self, replies: Iterable[Message], close: Callable[[], None],
                 send: Callable[..., None] | None = None) -> None:
        """`send` is None where all requests go at the start, as over HTTP/1.1."""
        self.close, self.send = close, send
        self._arrived: queue.SimpleQueue[Message] = queue.SimpleQueue()
        threading.Thread(target=self._take, args=(replies,), daemon=True).start()

    def receive(self, seconds: float) -> Message | None:
        try:
            reply = self._arrived.get(timeout=max(seconds, 0))
        except queue.Empty:
            return None
        if isinstance(reply, Exception):
            raise reply.error() if isinstance(reply, Status) else reply
        return reply

    def _take(self, replies: Iterable[Message]) -> None:
        try:
            for reply in replies:
                self._arrived.put(reply)
            raise Status(UNAVAILABLE, "the stream has ended")
        except Exception as error:
            self._arrived.put(error)


class Transport(ABC):
    """To one node. A failure is a Status, or "unavailable" if nothing was sent."""

    token: str = ""

    @abstractmethod
    def call(self, method: str, request: Fields, seconds: float) -> Message: ...

    @abstractmethod
    def stream(self, method: str, requests: Sequence[Fields], seconds: float) -> Stream:
        """The time is for connecting."""

    @abstractmethod
    def close(self) -> None:
        """Ends its streams too."""


class Etcd:
    """For one thread."""

    def __init__(self, transport: Transport, timeout: float) -> None:
        self.timeout = timeout
        self._transport = transport
        self._keepalives: Stream | None = None

    @staticmethod
    def connect(transport: Transport, password: str) -> "Etcd":
        etcd = Etcd(transport, PATIENCE_SECONDS)
        try:
            if password:
                transport.token = etcd.read("Auth/Authenticate", name="jepsen",
                                            password=password).token
            etcd.read("KV/Range", key=b"any")
        except Error:
            etcd.close()
            raise
        return etcd

    def with_timeout(self, timeout: float) -> "Etcd":
        return Etcd(self._transport, timeout)

    def close(self) -> None:
        self._transport.close()

    def read(self, method: str, **request: Any) -> Message:
        try:
            return self._transport.call(method, request, self.timeout)
        except Status as status:
            raise status.error() from None

    def write(self, method: str, **request: Any) -> Message:
        try:
            return self._transport.call(method, request, self.timeout)
        except Status as status:
            raise status.error("unknown_outcome") from None

    def watch(self, *requests: Fields) -> Stream:
        return self._transport.stream("Watch/Watch", requests, self.timeout)

    def keep_alive(self, lease: int) -> None:
        """All renewals share a stream, until one of them gets no answer."""
        stream, self._keepalives = self._keepalives, None
        if stream is not None and stream.send is not None:
            stream.send(ID=lease)
        else:
            stream = self._transport.stream("Lease/LeaseKeepAlive", [{"ID": lease}], self.timeout)
        try:
            reply = stream.receive(self.timeout)
            if reply is not None and stream.send is not None:
                self._keepalives = stream
        finally:
            if self._keepalives is None:
                stream.close()
        if reply is None:
            raise failure("unavailable", "the keepalive was not answered")
        if reply.ID != lease:
            raise ValueError(f"the keepalive of {lease} was answered for {reply.ID}")
        if reply.TTL <= 0:
            raise failure("not_found", f"the lease {lease} has ended")
