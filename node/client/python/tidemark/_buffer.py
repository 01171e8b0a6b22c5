"""A transaction's writes, and what they make of the committed data under them."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

from ._codec import Fields, as_stored
from ._document import ABSENT, add_to, patch
from ._errors import BadRequestError
from ._keys import KeyRange, key_as_returned, key_bytes
from ._results import Entry

DELETE: Fields = {"op": "delete"}


def range_of(fields: Fields) -> KeyRange:
    return KeyRange(fields.get("from", b""), fields.get("to", b""))


def needs_committed(writes: Sequence[Fields]) -> bool:
    """Whether the outcome of a key's writes depends on what the key holds."""
    return not writes or writes[0]["op"] in ("add", "patch")


def apply(key: bytes, entry: Entry | None, writes: Sequence[Fields]) -> Entry | None:
    """The caller may change the value that this returns, and no write changes with it."""
    if not writes:
        return entry
    value, lease = (ABSENT, None) if entry is None else (entry.value, entry.lease)
    try:
        for write in writes:
            if write["op"] == "put":
                value, lease = as_stored(write["value"]), write.get("lease")
            elif write["op"] == "add":
                value = add_to(value, write.get("field"), write["by"])
            elif write["op"] == "patch":
                value = patch(value, as_stored(write["set"]), write["unset"])
            else:
                value, lease = ABSENT, None
    except ValueError as cause:
        shown = key_as_returned(key)
        raise BadRequestError(f"this transaction's write to {shown!r} cannot be applied: {cause}",
                              key=shown) from None
    return None if value is ABSENT else Entry(key_as_returned(key), value, lease=lease)


class WriteBuffer:
    """The writes in order, as the server takes them, with their places listed by key."""

    def __init__(self) -> None:
        self.writes: list[Fields] = []
        self._places: dict[bytes, list[int]] = {}
        self.deleted_ranges: list[tuple[int, KeyRange]] = []

    def append(self, write: Fields) -> None:
        write = as_stored(write)
        if write["op"] == "delete_range":
            self.deleted_ranges.append((len(self.writes), range_of(write)))
        else:
            self._places.setdefault(write["key"], []).append(len(self.writes))
        self.writes.append(write)

    def truncate(self, count: int) -> None:
        while len(self.writes) > count:
            key = self.writes.pop().get("key")
            if key is None:
                self.deleted_ranges.pop()
            else:
                self._places[key].pop()
                if not self._places[key]:
                    del self._places[key]

    def writes_to(self, key: bytes) -> list[Fields]:
        """Those that still matter: from the last one that replaced the key outright."""
        deleted_at = max((place for place, keys in self.deleted_ranges if key in keys), default=-1)
        newest_first = []
        for place in reversed(self._places.get(key, ())):
            if place < deleted_at:
                break
            newest_first.append(self.writes[place])
            if not needs_committed(newest_first[-1:]):
                return newest_first[::-1]
        return [DELETE] * (deleted_at >= 0) + newest_first[::-1]

    def overlay(self, keys: KeyRange) -> "Overlay":
        return Overlay({key: self.writes_to(key) for key in self._places if key in keys},
                       [deleted for _, deleted in self.deleted_ranges])


class Overlay:
    """The writes to a range as they stood at one moment. Later ones do not show in it."""

    def __init__(self, writes: dict[bytes, list[Fields]], deleted: list[KeyRange]) -> None:
        self._writes = writes
        self._deleted = deleted

    def needs_values(self) -> bool:
        return any(map(needs_committed, self._writes.values()))

    def hides(self, entry: Entry) -> bool:
        key = key_bytes(entry.key)
        return key in self._writes or any(key in keys for keys in self._deleted)

    def entries(self, fetch: Callable[[bytes], Entry | None]) -> Iterator[Entry]:
        """What the written keys now hold, in no order. `fetch` gets a committed entry."""
        for key, writes in self._writes.items():
            entry = apply(key, fetch(key) if needs_committed(writes) else None, writes)
            if entry is not None:
                yield entry

    def over_scan(self, committed: Iterable[Entry], reverse: bool) -> Iterator[Entry]:
        stored = ((key_bytes(entry.key), entry) for entry in committed)
        written = ((key, None) for key in sorted(self._writes, reverse=reverse))
        # The merge is stable, so a key's committed entry, if it has one, comes first.
        merged: Iterable[tuple[bytes, Entry | None]] = heapq.merge(
            stored, written, key=lambda pair: pair[0], reverse=reverse)
        for key, pairs in itertools.groupby(merged, key=lambda pair: pair[0]):
            _, entry = next(pairs)
            if key in self._writes:
                entry = apply(key, entry, self._writes[key])
            elif entry is not None and self.hides(entry):
                entry = None
            if entry is not None:
                yield entry
