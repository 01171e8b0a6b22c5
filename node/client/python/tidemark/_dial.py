"""Opens a socket to a node: the lookup, the connect and the TLS handshake. Every failure is an
OSError."""

import contextlib
import errno
import math
import os
import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ._resolver import Resolver, SocketAddress

# How long one address has to itself before the next is tried beside it, as in RFC 8305.
STAGGER_SECONDS = 0.25
# An idle connection to a host that has vanished ends after a minute. macOS has the second name.
KEEPALIVE_OPTIONS = {"TCP_KEEPIDLE": 30, "TCP_KEEPALIVE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
# What the versions of OpenSSL call an answer that is no TLS record.
NOT_TLS_REASONS = {"WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "UNKNOWN_PROTOCOL"}
PLAIN_REMEDY = "leave out ca and TIDEMARK_CA, or start the endpoint with tcp://"


class Host:
    def __init__(self, name: str, port: int, tls: ssl.SSLContext | None) -> None:
        self.name = name
        self.tls = tls
        self.resolver = Resolver(name, port)


Address = str | Host  # a text is a socket's path


class Patience(NamedTuple):
    """Each wait for the other side may take `seconds`, and none goes past `deadline`."""

    seconds: float
    deadline: float = math.inf
    awaits_lookup: bool = True  # false if the time is better spent on another endpoint

    def next_wait(self) -> float:
        return max(0.0, min(self.seconds, self.deadline - time.monotonic()))


def dial(address: Address, patience: Patience) -> contextlib.AbstractContextManager[socket.socket]:
    """Gives a socket that does not block, for the caller to greet the node on. If that fails, the
    socket is closed; otherwise it is the caller's."""
    if isinstance(address, Host):
        return _dial_host(address, patience)
    return _dial_path(address, patience)


@contextlib.contextmanager
def _dial_host(host: Host, patience: Patience) -> Iterator[socket.socket]:
    candidates = host.resolver.addresses(patience.next_wait(), patient=patience.awaits_lookup)
    stream, winner = _connect_to_any(candidates, patience.next_wait())
    try:
        _tune(stream)
        if host.tls:
            stream = host.tls.wrap_socket(stream, server_hostname=host.name,
                                          do_handshake_on_connect=False)
            _shake_hands(stream, patience)
        yield stream
    except BaseException:
        stream.close()
        # What accepts connections at this address may be paused, or no node at all.
        host.resolver.start_with(candidates[(candidates.index(winner) + 1) % len(candidates)])
        raise
    host.resolver.start_with(winner)


@contextlib.contextmanager
def _dial_path(path: str, patience: Patience) -> Iterator[socket.socket]:
    stream = socket.socket(socket.AF_UNIX)
    try:
        stream.settimeout(patience.next_wait())
        stream.connect(path)
        stream.setblocking(False)
        yield stream
    except BaseException:
        stream.close()
        raise


class Race:
    """Connects that are in flight beside each other."""

    def __init__(self) -> None:
        self.entrants: dict[int, tuple[socket.socket, SocketAddress]] = {}
        self.failure: OSError = TimeoutError("no connection in time")
        self._poll = select.poll()

    def enter(self, address: SocketAddress) -> bool:
        """False if it fails at once."""
        try:
            stream = socket.socket(address.family)
        except OSError as failure:
            self.failure = failure
            return False
        self.entrants[stream.fileno()] = stream, address
        self._poll.register(stream, select.POLLOUT)
        stream.setblocking(False)
        code = stream.connect_ex(address.place)
        if code not in (0, errno.EINPROGRESS):
            self._drop(stream, code)
        return code in (0, errno.EINPROGRESS)

    def winner(self, seconds: float) -> tuple[socket.socket, SocketAddress] | None:
        """Waits until a connect ends, for that long at most."""
        for descriptor, _ in self._poll.poll(max(0.0, seconds) * 1000):
            stream = self.entrants[descriptor][0]
            code = stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if code == 0:
                return self.entrants.pop(descriptor)
            self._drop(stream, code)
        return None

    def close(self) -> None:
        for stream, _ in self.entrants.values():
            stream.close()

    def _drop(self, stream: socket.socket, code: int) -> None:
        self.failure = OSError(code, os.strerror(code))
        self._poll.unregister(stream)
        del self.entrants[stream.fileno()]
        stream.close()


def _connect_to_any(addresses: Sequence[SocketAddress],
                    seconds: float) -> tuple[socket.socket, SocketAddress]:
    deadline = time.monotonic() + seconds
    stagger = min(STAGGER_SECONDS, seconds / len(addresses))
    untried, race = deque(addresses), Race()
    try:
        while untried or race.entrants:
            if untried and not race.enter(untried.popleft()):
                continue
            left = deadline - time.monotonic()
            if winner := race.winner(min(stagger, left) if untried else left):
                return winner
            if race.entrants and not untried and time.monotonic() >= deadline:
                raise TimeoutError("no connection in time")
        raise race.failure
    finally:
        race.close()


def _tune(stream: socket.socket) -> None:
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in KEEPALIVE_OPTIONS.items():
        if hasattr(socket, name):
            stream.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _shake_hands(stream: ssl.SSLSocket, patience: Patience) -> None:
    poll = select.poll()
    while awaited := _advance_handshake(stream):
        poll.register(stream, awaited)
        seconds = patience.next_wait()
        if seconds <= 0 or not poll.poll(seconds * 1000):
            raise TimeoutError("no answer to the TLS handshake in time")


def _advance_handshake(stream: ssl.SSLSocket) -> int:
    """The event to poll for, or 0 when it is through."""
    try:
        stream.do_handshake()
    except ssl.SSLWantReadError:
        return select.POLLIN
    except ssl.SSLWantWriteError:
        return select.POLLOUT
    except (ssl.SSLEOFError, ssl.SSLZeroReturnError, ConnectionError) as failure:
        raise ConnectionError("the node closed the connection in the TLS handshake; if it does "
                              f"not speak TLS, {PLAIN_REMEDY}") from failure
    except ssl.SSLError as failure:
        if failure.reason in NOT_TLS_REASONS:
            raise ConnectionError(f"this port does not speak TLS; {PLAIN_REMEDY}") from failure
        raise
    return 0
