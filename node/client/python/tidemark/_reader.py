"""Reading: the calls that a database, a view and a transaction share."""

import abc
import contextlib
import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ._client import Client
from ._codec import Fields, present
from ._errors import Error, NotFoundError, UsageError
from ._keys import Key, KeyRange, key_bytes
from ._request import Request
from ._results import CommitInfo, Digest, Entry, Index, entry_of, found_entry, result_of
from ._writes import OMITTED

PAGE_ENTRIES = 1000
RELEASE_SECONDS = 2.0


@dataclass(frozen=True)
class Walk:
    """A scan or a query, as it was asked for."""

    request: Fields
    limit: int | None
    reverse: bool
    keys_only: bool


class Entries(Iterator[Entry]):
    """The entries of one view, fetched a page at a time. For one thread at a time."""

    def __init__(self, view: int, entries: Iterator[Entry]) -> None:
        self.view = view
        self._entries = entries
        self._failure: BaseException | None = None

    def __next__(self) -> Entry:
        # A generator that has raised looks finished, which would pass a part off as the whole.
        if self._failure is not None:
            raise self._failure
        try:
            return next(self._entries)
        except StopIteration:
            raise
        except BaseException as failure:
            self._failure = failure
            raise


class Reader(abc.ABC):
    """What a function may take to work on a Database, a View or a Transaction alike."""

    def get(self, key: Key, default: Any = None) -> Any:
        """The key's value, or `default` if the key is absent."""
        entry = self.get_entry(key)
        return default if entry is None else entry.value

    @abc.abstractmethod
    def get_entry(self, key: Key) -> Entry | None:
        """The key's value with its commit and version, or None if the key is absent."""

    def scan(self, prefix: Key | None = None, *, start: Key | None = None, end: Key | None = None,
             limit: int | None = None, reverse: bool = False, keys_only: bool = False) -> Entries:
        """In key order: the keys with a prefix, or from `start` up to but not including `end`."""
        keys = KeyRange.of(prefix, start, end)
        return self._walk(Walk({"op": "scan", **keys.fields()}, limit, reverse, keys_only))

    def query(self, index: str, equals: Any = OMITTED, *, start: Any = None, end: Any = None,
              limit: int | None = None, reverse: bool = False, keys_only: bool = False) -> Entries:
        """By field value and then key: the documents whose indexed field equals a value, or lies
        from `start` up to but not including `end`."""
        request = {"op": "query", "index": index, **present(**{"from": start, "to": end})}
        if equals is not OMITTED:
            request["equals"] = equals
        return self._walk(Walk(request, limit, reverse, keys_only))

    @abc.abstractmethod
    def _walk(self, walk: Walk) -> Entries:
        """Fetches the first page before it returns."""


class View(Reader):
    """Reads of committed data, from Database.at or Database.at_least. Threads may share it."""

    def __init__(self, client: Client, timeout: float, view: Fields) -> None:
        self._client = client
        self._timeout = timeout
        self._view = view

    def get_entry(self, key: Key) -> Entry | None:
        return found_entry(self._read({"op": "get", "key": key_bytes(key)}))

    def count(self, prefix: Key | None = None, *, start: Key | None = None,
              end: Key | None = None) -> int:
        keys = KeyRange.of(prefix, start, end)
        return int(self._read({"op": "scan", **keys.fields(), "count_only": True})["count"])

    def history(self, key: Key, *, limit: int | None = None) -> Entries:
        """The key's versions and deletions, newest first, back to the horizon."""
        return self._entries({"op": "history", "key": key_bytes(key)}, limit)

    def log(self, *, until_ms: int | None = None, limit: int | None = None) -> Iterator[CommitInfo]:
        """The commits, newest first, without those whose wall time is later than `until_ms`."""
        _, commits = self._pages({"op": "log", **present(until_ms=until_ms)}, "commits", limit)
        return (result_of(CommitInfo, each) for each in itertools.islice(commits, limit))

    def digest(self) -> Digest:
        """Of everything visible. Equal views have equal digests on every node."""
        return result_of(Digest, self._read({"op": "digest"}))

    def indexes(self) -> dict[str, Index]:
        listed = self._read({"op": "index_list"})["indexes"]
        return {index["name"]: result_of(Index, index) for index in listed}

    def pins(self) -> dict[str, int]:
        """The named pins, each with its view."""
        return {pin["name"]: pin["view"] for pin in self._read({"op": "pin_list"})["pins"]}

    def pin(self) -> "PinnedView":
        """Fixes the view, and keeps it from vacuum until the PinnedView is released."""
        return PinnedView(self._client, self._timeout, self._view)

    def _read(self, request: Fields) -> Fields:
        return self._client.read({**request, **self._view}, self._timeout)

    def _walk(self, walk: Walk) -> Entries:
        options = present(reverse=walk.reverse or None, keys_only=walk.keys_only or None)
        return self._entries({**walk.request, **options}, walk.limit)

    def _entries(self, request: Fields, limit: int | None) -> Entries:
        view, entries = self._pages(request, "entries", limit)
        return Entries(view, map(entry_of, itertools.islice(entries, limit)))

    def _pages(self, request: Fields, items: str,
               limit: int | None) -> tuple[int, Iterator[Fields]]:
        """The first page is fetched now, and fixes the view. `limit` only sizes the pages."""
        if limit is not None and limit < 0:
            raise ValueError("the limit is negative; give None for no limit")
        request = {**request, "limit": PAGE_ENTRIES if limit is None else
                   min(max(limit, 1), PAGE_ENTRIES)}

        def follow(page: Fields) -> Iterator[Fields]:
            yield from page[items]
            while "cursor" in page:
                page = self._read({**request, "cursor": page["cursor"]})
                yield from page[items]

        first = self._read(request)
        return first["view"], follow(first)


class PinnedView(View):
    """The view `commit`, held on one node. Without that node or its pin, reads go on elsewhere
    for as long as vacuum leaves the view alone. As a context manager it is released at the end."""

    def __init__(self, client: Client, timeout: float, view: Fields) -> None:
        request = Request({"op": "begin", **view})
        self._holder = client.settle([request], timeout)
        reply = request.outcome()
        self.commit: int = reply["view"]
        self._pin: int | None = reply["pin"]
        self._released = False
        self._owner = os.getpid()
        super().__init__(client, timeout, {"at": self.commit})

    def __enter__(self) -> "PinnedView":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        """Never fails: a pin that cannot be released lapses by itself. A forked child leaves the
        pin to its parent."""
        pin, self._pin, self._released = self._pin, None, True
        if pin is not None and self._owner == os.getpid():
            with contextlib.suppress(OSError, Error):
                self._client.call_once(self._holder, {"op": "release", "pin": pin}, RELEASE_SECONDS)

    def _read(self, request: Fields) -> Fields:
        if self._released:
            raise UsageError("the view has been released; finish reading before that")
        pin = self._pin
        if pin is None:
            return super()._read(request)
        try:
            reply = self._client.call_once(self._holder, {**request, "pin": pin}, self._timeout)
            # After a restart the node may have given the same number to another's pin.
            if reply["view"] == self.commit:
                return reply
        except NotFoundError:
            # If it is an index that is missing, this raises, and the pin is kept.
            reply = super()._read(request)
            self._pin = None
            return reply
        except Error:
            return super()._read(request)
        except OSError:
            pass
        self._pin = None
        return super()._read(request)
