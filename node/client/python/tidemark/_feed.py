"""The change feed."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Iterator

from ._client import Client
from ._codec import Fields, present
from ._errors import Error
from ._keys import KeyRange
from ._request import Request
from ._results import Change, entry_of

# Asking again this often is what shows that a node has gone silent.
WAIT_SECONDS = 2.0


class Feed(Iterator[Change]):
    """From Database.changes: whole commits in order, with no gap and no repeat, through any
    failover. Iterating waits for ever. After an error it may be asked again. For one thread at a
    time. `position` is the `after` with which a new feed would go on from here."""

    def __init__(self, client: Client, timeout: float, keys: KeyRange, after: int) -> None:
        self.position = after
        self._client = client
        self._timeout = timeout
        self._keys = keys
        self._fetched = after
        self._ready: deque[Change] = deque()

    def __next__(self) -> Change:
        change = self.poll(math.inf)
        assert change is not None
        return change

    def poll(self, timeout: float) -> Change | None:
        """The next commit, or None if none comes in about `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not self._ready:
            self._fetch(max(0.0, min(WAIT_SECONDS, deadline - time.monotonic())))
            if not self._ready and time.monotonic() >= deadline:
                self.position = self._fetched
                return None
        change = self._ready.popleft()
        self.position = change.commit if self._ready else self._fetched
        return change

    def _fetch(self, wait: float) -> None:
        """Changes nothing unless it gets every part of a commit that comes in parts."""
        changes: dict[int, Change] = {}
        page: Fields = {}
        while not page or "cursor" in page:
            page = self._page(page.get("cursor"), wait)
            for part in page["commits"]:
                change = changes.setdefault(part["commit"], Change(part["commit"], []))
                change.entries.extend(map(entry_of, part["entries"]))
        self._ready.extend(changes.values())
        self._fetched = max(self._fetched, page["view"])

    def _page(self, cursor: str | None, wait: float) -> Fields:
        request = Request({"op": "changes", **self._keys.fields(), "after": self._fetched,
                           **present(cursor=cursor)})
        endpoint = self._client.settle([request], self._timeout, None if cursor else wait)
        page = request.outcome()
        if not page["commits"]:
            # A node that is cut off from the leader would report no news for ever.
            with contextlib.suppress(OSError, Error):
                status = self._client.call_once(endpoint, {"op": "status"}, self._timeout)
                if status["leader"] is None:
                    self._client.leave(endpoint)
        return page
