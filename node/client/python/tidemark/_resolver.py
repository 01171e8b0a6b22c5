"""Looks names up on threads of their own, since the system's resolver takes no timeout."""

import contextlib
import socket
import threading
import time
from typing import Any, NamedTuple

from ._forks import tell_of_forks
from ._threads import start_thread

# How long after its start a lookup is waited for by those who have another way to go on.
HEAD_START_SECONDS = 0.25


class SocketAddress(NamedTuple):
    family: int
    place: tuple[Any, ...]


class LookupPending(TimeoutError):
    """The lookup goes on, and a later attempt gets its answer."""


class Lookup:
    def __init__(self) -> None:
        self.head_start_ends = time.monotonic() + HEAD_START_SECONDS
        self.done = threading.Event()


class Resolver:
    """For one host and port. It has one lookup in flight at most, and keeps the last good answer,
    also one that came after every caller had given up. Threads may share it."""

    def __init__(self, name: str, port: int) -> None:
        self._name = name
        self._port = port
        self._addresses: list[SocketAddress] = []
        self._first: SocketAddress | None = None
        self._failure: str | None = None
        self._lock = threading.Lock()
        self._lookup: Lookup | None = None
        with contextlib.suppress(OSError, UnicodeError):
            self._addresses = self._ask_system(socket.AI_NUMERICHOST)
        self._is_numeric = bool(self._addresses)
        tell_of_forks(self)

    def _after_fork(self) -> None:
        self._lock = threading.Lock()
        self._lookup = None

    def begin(self) -> Lookup | None:
        """The lookup in flight, which may be new; None if there is nothing to wait for."""
        if self._is_numeric:
            return None
        with self._lock:
            if self._lookup is not None and not self._lookup.done.is_set():
                return self._lookup
            lookup = Lookup()
            try:
                start_thread(f"lookup of {self._name}", lambda: self._look_up(lookup))
            except RuntimeError:  # an interpreter that is exiting starts no threads
                self._look_up(lookup)
            self._lookup = lookup
            return lookup

    def addresses(self, seconds: float, *, patient: bool) -> list[SocketAddress]:
        """In the order to try them. Only a patient caller of a name that has never had an answer
        waits for all of `seconds`."""
        lookup = self.begin()
        if lookup is not None:
            if self._addresses or not patient:
                seconds = min(seconds / 2, lookup.head_start_ends - time.monotonic())
            if not lookup.done.wait(max(0.0, seconds)) and not self._addresses:
                raise LookupPending(self._failure or f"still looking up {self._name}")
        addresses, first = self._addresses, self._first
        if not addresses:
            raise OSError(self._failure)
        start = addresses.index(first) if first and first in addresses else 0
        return addresses[start:] + addresses[:start]

    def start_with(self, address: SocketAddress) -> None:
        self._first = address

    def _look_up(self, lookup: Lookup) -> None:
        try:
            self._addresses = self._ask_system(0)
        except (OSError, UnicodeError) as failure:  # the latter for a name that DNS cannot hold
            self._failure = f"cannot look up {self._name}: {failure}"
        finally:
            lookup.done.set()

    def _ask_system(self, flags: int) -> list[SocketAddress]:
        found = socket.getaddrinfo(self._name, self._port, type=socket.SOCK_STREAM, flags=flags)
        return list(dict.fromkeys(SocketAddress(each[0], each[4]) for each in found))
