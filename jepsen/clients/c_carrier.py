"""One TideClient of libtidemark.so. Every outcome is the status that the library returned."""

import contextlib
import ctypes
import math
from collections.abc import Sequence
from typing import Any

import tidemark
from jepsen.harness.node import Node
from tidemark import Entries, Entry, Key
from tidemark._codec import milliseconds, pack, unpack
from tidemark._keys import KeyRange, key_as_returned, key_bytes

from . import c_header as c
from .carrier import Carrier, Fields, failure


class CCarrier(Carrier):
    """`feed` and `locks` are the handles that must be released before the client is closed."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        security = nodes[0].security
        self.library = c.load(nodes[0].build.library())
        self.client = c.Handle()
        self.feed = c.Handle()
        self.locks: set[int] = set()
        options = c.ClientOptions(endpoints=",".join(node.endpoint for node in nodes).encode(),
                                  token=security.token.encode(), ca=security.ca.encode(),
                                  cluster_id=b"")
        self.check(self.library.tide_open(options, self.client))

    def read(self, request: Fields, timeout: float) -> Fields:
        return self._call(request, timeout, c.CALL_READ)

    def write(self, request: Fields, timeout: float, *, ttl: float = math.inf) -> Fields:
        return self._call(request, timeout, c.CALL_WRITE)

    def close(self) -> None:
        self.close_feed()
        for lock in list(self.locks):
            with contextlib.suppress(tidemark.Error):
                self.release_lock(lock)
        self.library.tide_close(self.client)
        self.client = c.Handle()

    def close_feed(self) -> None:
        self.library.tide_feed_free(self.feed)
        self.feed = c.Handle()

    def release_lock(self, lock: int) -> None:
        self.locks.remove(lock)
        self.check(self.library.tide_lock_release(lock))

    def check(self, status: int) -> None:
        if status != 0:
            fields = unpack(_copy(self.library.tide_last_error().contents.reply))
            del fields["error"]
            raise failure(self.library.tide_status_name(status).decode(), **fields)

    def fetch(self, function: Any, *arguments: Any) -> Entry | None:
        """Calls a function whose last parameter receives an entry."""
        found = ctypes.POINTER(c.Entry)()
        self.check(function(*arguments, found))
        entry = entry_of(found.contents) if found else None
        self.library.tide_entry_free(found)
        return entry

    def iterate(self, function: Any, *arguments: Any) -> Entries:
        """Calls a function whose last parameter receives an iterator, and reads that to its end."""
        iterator, found = c.Handle(), ctypes.POINTER(c.Entry)()
        entries: list[Entry] = []
        self.check(function(*arguments, iterator))
        try:
            while True:
                self.check(self.library.tide_next(iterator, found))
                if not found:
                    return Entries(self.library.tide_iterator_view(iterator), iter(entries))
                entries.append(entry_of(found.contents))
        finally:
            self.library.tide_iterator_free(iterator)

    def _call(self, request: Fields, timeout: float, kind: int) -> Fields:
        options, reply = c.CallOptions(timeout_ms=milliseconds(timeout), kind=kind), c.Value()
        self.check(self.library.tide_call(self.client, value_of(request), options, reply))
        fields: Fields = unpack(_copy(reply))
        self.library.tide_reply_free(reply)
        return fields


def _pointer(data: bytes) -> ctypes.c_void_p:
    """A struct that is given it keeps the bytes alive."""
    return ctypes.cast(ctypes.create_string_buffer(data), ctypes.c_void_p)


def _copy(source: c.Bytes | c.Value) -> bytes:
    return ctypes.string_at(source.data, source.size)


def bytes_of(key: Key) -> c.Bytes:
    data = key_bytes(key)
    return c.Bytes(_pointer(data), len(data))


def value_of(value: Any) -> c.Value:
    data = pack(value)
    return c.Value(_pointer(data), len(data))


def range_of(prefix: Key | None, start: Key | None = None, end: Key | None = None) -> c.Range:
    keys = KeyRange.of(prefix, start, end)
    return c.Range(start=bytes_of(keys.start), end=bytes_of(keys.end))


def entry_of(entry: c.Entry) -> Entry:
    value = unpack(_copy(entry.value)) if entry.value.size else None
    return Entry(key_as_returned(_copy(entry.key)), value, entry.commit, entry.created,
                 entry.version, entry.lease or None, entry.deleted)
