"""A transaction: a view, and writes that stay in this process until the commit."""

import dataclasses
import heapq
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, SupportsIndex, get_args

from ._buffer import Overlay, WriteBuffer, apply, needs_committed, range_of
from ._codec import Fields, as_stored, present
from ._coverage import Coverage
from ._document import field_of, query_matches, rank
from ._errors import ConditionFailedError, ConflictError, UsageError
from ._keys import Key, KeyRange, key_bytes
from ._reader import Entries, Reader, View, Walk
from ._results import Committed, Entry, Index, committed_of, entry_of, found_entry
from ._writes import Add, Condition, Delete, DeleteRange, Patch, Put, Write

Isolation = Literal["snapshot", "serializable", "read_committed"]


class Transaction(Reader):
    """From Database.transaction. As a context manager it commits at the end of the block, or rolls
    back if the block raises. A child that was forked in the block commits nothing by leaving it.
    For one thread at a time."""

    def __init__(self, newest: View, isolation: Isolation, read_own_writes: bool) -> None:
        if isolation not in get_args(Isolation):
            raise ValueError(f"{isolation!r} is no isolation level; there are "
                             + ", ".join(get_args(Isolation)))
        self.isolation = isolation
        self.read_own_writes = read_own_writes
        self.committed: Committed | None = None
        self._pinned = None if isolation == "read_committed" else newest.pin()
        self._source = self._pinned or newest
        self._newest_read = self.view or 0
        self._ended = False
        self._buffer = WriteBuffer()
        self._savepoints: list[Savepoint] = []
        self._conditions: list[Fields] = []
        self._guarded: dict[bytes, int] = {}  # keys that must not change, with the commit seen
        self._coverages: list[Coverage] = []
        self._indexes: dict[str, Index] = {}
        self._entered_by = self._written_by = os.getpid()

    def __enter__(self) -> "Transaction":
        self._entered_by = os.getpid()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        commits = failure is None and not self._ended
        if commits and self._entered_by == os.getpid():
            self.commit()
            return
        self.rollback()
        if commits and self._written_by == os.getpid():
            raise UsageError("a forked child wrote in its parent's transaction, and nothing was "
                             "committed; begin a transaction in the child")

    @property
    def view(self) -> int | None:
        """The commit that it reads; None under read_committed."""
        return None if self._pinned is None else self._pinned.commit

    def get_entry(self, key: Key) -> Entry | None:
        return self._get(key_bytes(key), for_update=False)

    def get_for_update(self, key: Key, default: Any = None) -> Any:
        """As `get`, and the commit fails with ConflictError if the key has changed since."""
        entry = self._get(key_bytes(key), for_update=True)
        return default if entry is None else entry.value

    def put(self, key: Key, value: Any, *, lease: SupportsIndex | None = None) -> None:
        self._write(Put(key, value, lease=lease))

    def delete(self, key: Key) -> None:
        self._write(Delete(key))

    def delete_range(self, prefix: Key | None = None, *, start: Key | None = None,
                     end: Key | None = None) -> None:
        self._write(DeleteRange(prefix, start=start, end=end))

    def add(self, key: Key, by: int | float = 1, *, field: str | None = None) -> None:
        self._write(Add(key, by, field=field))

    def patch(self, key: Key, set: Mapping[str, Any] | None = None, *,
              unset: Sequence[str] = ()) -> None:
        self._write(Patch(key, set, unset=unset))

    def require(self, condition: Condition) -> None:
        """Judged at the commit, on the newest data. Like a read, it outlasts savepoints."""
        self._check_open()
        self._conditions.append(as_stored(condition._fields()))

    def savepoint(self) -> "Savepoint":
        self._check_open()
        self._savepoints.append(Savepoint(self, len(self._buffer.writes)))
        return self._savepoints[-1]

    def commit(self) -> int:
        """Ends the transaction, whatever happens, and returns the commit id. With no writes it
        never conflicts, and returns the newest view that it read."""
        self._check_open()
        try:
            if self._buffer.writes or self._conditions:
                reply = self._source._client.write(self._request(), self._source._timeout)
                self.committed = committed_of(reply)
            else:
                self.committed = Committed(self._newest_read, [])
        except ConditionFailedError as error:
            if error.fields["condition"] < len(self._conditions):
                raise
            raise ConflictError(f"{error.key!r} changed after it was read for update; run the "
                                "transaction again", key=error.key) from None
        finally:
            self.rollback()
        return self.committed.commit

    def rollback(self) -> None:
        """Does nothing if the transaction has ended."""
        self._ended = True
        if self._pinned is not None:
            self._pinned.release()

    def _request(self) -> Fields:
        writes, conditions, checks = self._buffer.writes, list(self._conditions), {}
        if writes and self.view is None:
            conditions += [{"key": key, "commit": seen} for key, seen in self._guarded.items()]
        elif writes:
            reads = [{"key": key} for key in self._guarded]
            reads += [read for coverage in self._coverages for read in coverage.reads()]
            checks = present(snapshot=self.view, reads=reads or None)
        return {"op": "commit", "writes": writes, **checks, **present(**{"if": conditions or None})}

    def _check_open(self) -> None:
        if self._ended:
            raise UsageError("the transaction has ended; begin another")

    def _write(self, write: Write) -> None:
        self._check_open()
        self._buffer.append(write._fields())
        self._written_by = os.getpid()

    def _get(self, key: bytes, for_update: bool) -> Entry | None:
        self._check_open()
        writes = self._buffer.writes_to(key) if self.read_own_writes else []
        needed = for_update or needs_committed(writes)
        return apply(key, self._fetch(self._source, key, for_update) if needed else None, writes)

    def _fetch(self, source: View, key: bytes, for_update: bool = False) -> Entry | None:
        reply = source._read({"op": "get", "key": key})
        self._newest_read = max(self._newest_read, reply["view"])
        entry = found_entry(reply)
        if for_update or self.isolation == "serializable":
            self._guarded.setdefault(key, 0 if entry is None else entry.commit)
        return entry

    def _walk(self, walk: Walk) -> Entries:
        self._check_open()
        view, entries, field = (self._scan if walk.request["op"] == "scan" else self._query)(walk)
        self._newest_read = max(self._newest_read, view)
        if self.isolation == "serializable":
            self._coverages.append(Coverage(walk, field))
            entries = self._coverages[-1].track(entries)
        return Entries(view, self._hand_out(itertools.islice(entries, walk.limit), walk.keys_only))

    def _hand_out(self, entries: Iterator[Entry], keys_only: bool) -> Iterator[Entry]:
        self._check_open()
        for entry in entries:
            yield dataclasses.replace(entry, value=None) if keys_only else entry
            self._check_open()

    def _overlay(self, keys: KeyRange) -> Overlay:
        return (self._buffer if self.read_own_writes else WriteBuffer()).overlay(keys)

    def _committed(self, walk: Walk, with_values: bool) -> tuple[int, Iterator[Entry]]:
        """Goes on past the walk's limit, since own writes may hide what comes first."""
        request = {**walk.request, "reverse": walk.reverse,
                   "keys_only": walk.keys_only and not with_values}
        size = walk.limit and walk.limit + len(self._buffer.writes)
        if self._buffer.deleted_ranges:
            size = None
        view, entries = self._source._pages(request, "entries", size)
        return view, map(entry_of, entries)

    def _scan(self, walk: Walk) -> tuple[int, Iterator[Entry], str | None]:
        overlay = self._overlay(range_of(walk.request))
        view, committed = self._committed(walk, overlay.needs_values())
        return view, overlay.over_scan(committed, walk.reverse), None

    def _query(self, walk: Walk) -> tuple[int, Iterator[Entry], str | None]:
        needs_field = bool(self._buffer.writes) or self.isolation == "serializable"
        view, committed = self._committed(walk, needs_field)
        if not needs_field:
            return view, committed, None
        source = self._pinned or View(self._source._client, self._source._timeout, {"at": view})
        if self._pinned is None or not self._indexes:
            self._indexes = source.indexes()
        index, query = self._indexes[walk.request["index"]], as_stored(walk.request)

        def order(entry: Entry) -> tuple[Any, bytes]:
            return rank(field_of(entry.value, index.field)), key_bytes(entry.key)

        overlay = self._overlay(KeyRange.of(index.prefix))
        own = [entry for entry in overlay.entries(lambda key: self._fetch(source, key))
               if query_matches(query, field_of(entry.value, index.field))]
        own.sort(key=order, reverse=walk.reverse)
        kept = itertools.filterfalse(overlay.hides, committed)
        return view, iter(heapq.merge(kept, own, key=order, reverse=walk.reverse)), index.field


class Savepoint:
    """From Transaction.savepoint. As a context manager it rolls back if the block raises."""

    def __init__(self, transaction: Transaction, write_count: int) -> None:
        self._transaction = transaction
        self._write_count = write_count
        self._depth = len(transaction._savepoints)

    def __enter__(self) -> "Savepoint":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is not None and self._exists() and not self._transaction._ended:
            self.rollback()

    def rollback(self) -> None:
        """Drops the later writes and savepoints. Keeps the reads, and this savepoint."""
        self._transaction._check_open()
        if not self._exists():
            raise UsageError("the savepoint went with a rollback to an earlier one")
        del self._transaction._savepoints[self._depth + 1:]
        self._transaction._buffer.truncate(self._write_count)

    def _exists(self) -> bool:
        return self._transaction._savepoints[self._depth:self._depth + 1] == [self]
