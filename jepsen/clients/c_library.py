"""A Database on the C library: its gets, scans, transactions, feeds, locks and renewals, and
tide_call for the rest."""

import ctypes
import operator
from collections.abc import Sequence
from typing import Any, SupportsIndex

import tidemark
from jepsen.harness.failure import PATIENCE_SECONDS
from jepsen.harness.node import Node
from tidemark import Change, Database, Entries, Entry, Isolation, Key
from tidemark._codec import milliseconds

from . import c_header as c
from .c_carrier import CCarrier, bytes_of, entry_of, range_of, value_of
from .carrier import CarriedDatabase


def connect(nodes: Sequence[Node]) -> Database:
    db = CDatabase(CCarrier(nodes), PATIENCE_SECONDS)
    db.status()
    return db


class CDatabase(CarriedDatabase[CCarrier]):
    """Feeds, locks and renewals take no timeout, and so have the library's default."""

    def get_entry(self, key: Key) -> Entry | None:
        return self.carrier.fetch(self.carrier.library.tide_get, self.carrier.client, bytes_of(key),
                                  c.ReadOptions(timeout_ms=milliseconds(self._timeout)))

    def scan(self, prefix: Key | None = None, *, start: Key | None = None, end: Key | None = None,
             limit: int | None = None, reverse: bool = False, keys_only: bool = False) -> Entries:
        options = c.ReadOptions(timeout_ms=milliseconds(self._timeout), limit=limit or 0,
                                reverse=reverse, keys_only=keys_only)
        return self.carrier.iterate(self.carrier.library.tide_scan, self.carrier.client,
                                    range_of(prefix, start, end), options)

    def transaction(self, isolation: Isolation = "snapshot", *,
                    read_own_writes: bool = True) -> Any:
        return _Transaction(self.carrier, c.TransactionOptions(
            isolation=c.ISOLATIONS[isolation], timeout_ms=milliseconds(self._timeout),
            hide_own_writes=not read_own_writes))

    def changes(self, prefix: Key | None = None, *, start: Key | None = None,
                end: Key | None = None, after: int | None = None) -> Any:
        assert after is not None
        return _Feed(self.carrier, range_of(prefix, start, end), after)

    def renew_lease(self, lease: SupportsIndex) -> None:
        self.carrier.check(self.carrier.library.tide_lease_renew(self.carrier.client,
                                                                 operator.index(lease)))

    def lock(self, key: Key, *, ttl: float = 10.0, value: Any = None) -> Any:
        return _Lock(self.carrier, key, ttl)


class _Transaction:
    def __init__(self, carrier: CCarrier, options: c.TransactionOptions) -> None:
        self._carrier, self._library, self._handle = carrier, carrier.library, c.Handle()
        carrier.check(self._library.tide_begin(carrier.client, options, self._handle))
        self.view: int = self._library.tide_transaction_view(self._handle)

    def __enter__(self) -> "_Transaction":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._handle and failure is None:
            self.commit()
        elif self._handle:
            self._library.tide_transaction_rollback(self._handle)

    def get(self, key: Key, default: Any = None) -> Any:
        entry = self._carrier.fetch(self._library.tide_transaction_get, self._handle, bytes_of(key))
        return default if entry is None else entry.value

    def scan(self, prefix: Key) -> Entries:
        return self._carrier.iterate(self._library.tide_transaction_scan, self._handle,
                                     range_of(prefix), None)

    def put(self, key: Key, value: Any) -> None:
        self._carrier.check(self._library.tide_transaction_put(self._handle, bytes_of(key),
                                                               value_of(value)))

    def add(self, key: Key) -> None:
        self._carrier.check(self._library.tide_transaction_add(self._handle, bytes_of(key), None,
                                                               value_of(1)))

    def commit(self) -> int:
        handle, self._handle, commit = self._handle, c.Handle(), ctypes.c_uint64()
        self._carrier.check(self._library.tide_transaction_commit(handle, commit))
        return commit.value


class _Feed:
    """A carrier has one feed at a time: a new one ends the last."""

    def __init__(self, carrier: CCarrier, keys: c.Range, after: int) -> None:
        self.position = after
        self._carrier = carrier
        carrier.close_feed()
        carrier.check(carrier.library.tide_feed_open(carrier.client, keys, ctypes.c_uint64(after),
                                                     carrier.feed))

    def poll(self, timeout: float) -> Change | None:
        carrier, found = self._carrier, ctypes.POINTER(c.Change)()
        status = carrier.library.tide_feed_next(carrier.feed, round(timeout * 1000), found)
        self.position = carrier.library.tide_feed_position(carrier.feed)
        carrier.check(status)
        if not found:
            return None
        change = found.contents
        return Change(change.commit,
                      [entry_of(entry.contents) for entry in change.entries[:change.count]])


class _Lock:
    def __init__(self, carrier: CCarrier, key: Key, ttl: float) -> None:
        self.token = self._handle = 0
        self._carrier, self._key, self._ttl = carrier, key, ttl

    def acquire(self, timeout: float) -> bool:
        carrier, handle = self._carrier, c.Handle()
        try:
            carrier.check(carrier.library.tide_lock_acquire(
                carrier.client, bytes_of(self._key), round(timeout * 1000),
                c.LockOptions(ttl_ms=milliseconds(self._ttl)), handle))
        except tidemark.ConditionFailedError:
            return False
        assert handle.value is not None
        self._handle, self.token = handle.value, carrier.library.tide_lock_token(handle)
        carrier.locks.add(self._handle)
        return True

    def release(self) -> None:
        self._carrier.release_lock(self._handle)
