"""The change feed."""

import math
import time
from collections import deque
from collections.abc import Iterator

from ._client import Client, Endpoint
from ._codec import Fields, present
from ._errors import Error, NotCaughtUpError, UnavailableError, UsageError
from ._keys import KEY_BYTES_MAX, KeyRange, key_as_returned
from ._log import logger
from ._request import Request
from ._results import Change, entry_of

# Asking again this often is what shows that a node has gone silent or stale.
WAIT_SECONDS = 1.0
OUTAGE_PAUSE_SECONDS = 0.1


class Feed(Iterator[Change]):
    """From Database.changes: whole commits in order, with no gap and no repeat, through any
    failover. Iterating waits for ever. After an error it may be asked again. For one thread at a
    time. `position` is the `after` with which a new feed would go on from here.

    `confirmed` is false from when the feed finds that its node may lack commits until it finds one
    that has them all. Meanwhile no news does not mean that nothing happened."""

    def __init__(self, client: Client, timeout: float, keys: KeyRange, after: int) -> None:
        self.position = after
        self.confirmed = True
        self._client = client
        self._timeout = timeout
        self._keys = keys
        self._fetched = after
        self._ready: deque[Change] = deque()
        self._stale: list[Endpoint] = []  # since it was last confirmed; the latest is last
        self._warned = False

    def __next__(self) -> Change:
        change = self.poll(math.inf)
        assert change is not None
        return change

    def poll(self, timeout: float) -> Change | None:
        """The next commit, or None if none comes in about `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not self._ready:
            wait = max(0.0, min(WAIT_SECONDS, deadline - time.monotonic()))
            if self._warned:
                time.sleep(min(wait, OUTAGE_PAUSE_SECONDS))
            self._fetch(wait if self.confirmed else 0.0)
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
            endpoint, page = self._page(page.get("cursor"), wait)
            for part in page["commits"]:
                change = changes.setdefault(part["commit"], Change(part["commit"], []))
                change.entries.extend(map(entry_of, part["entries"]))
        if not changes or not self.confirmed:
            if page.get("confirmed") or self._is_current(endpoint):
                self._note_current(endpoint)
            else:
                self._note_stale(endpoint)
        self._ready.extend(changes.values())
        self._fetched = max(self._fetched, page["view"])

    def _page(self, cursor: str | None, wait: float) -> tuple[Endpoint, Fields]:
        fields = {"op": "changes", **self._keys.fields(), "after": self._fetched,
                  **present(cursor=cursor)}

        def ask(first: Endpoint | None) -> tuple[Endpoint, Fields]:
            request = Request(fields)
            endpoint = self._client.settle([request], self._timeout, None if cursor else wait,
                                           first=first)
            return endpoint, request.outcome()

        try:
            return ask(None)
        except (UnavailableError, NotCaughtUpError):
            self.confirmed = False
            if not self._stale:
                raise
        # The search for a better node used up the time. The one that was left may still answer.
        return ask(self._stale[-1])

    def _is_current(self, endpoint: Endpoint) -> bool:
        """Makes a linearizable read there: within the range, which the token must allow."""
        key = self._keys.start or b"\0"
        request: Fields = {"op": "get", "key": key}
        if key not in self._keys or len(key) > KEY_BYTES_MAX:
            request = {"op": "scan", **self._keys.fields(), "limit": 1, "keys_only": True}
        try:
            self._client.call_once(endpoint, request, self._timeout)
        except UsageError:
            raise
        except (OSError, Error):
            return False
        return True

    def _note_current(self, endpoint: Endpoint) -> None:
        if self._warned:
            logger.warning("%s is current again, at %s", self._title(), endpoint.name)
        self.confirmed, self._warned = True, False
        self._stale.clear()

    def _note_stale(self, endpoint: Endpoint) -> None:
        self.confirmed = False
        self._client.leave(endpoint)
        came_round = endpoint in self._stale
        self._stale = [each for each in self._stale if each is not endpoint] + [endpoint]
        if not self._warned and (came_round or len(self._stale) == len(self._client.endpoints)):
            self._warned = True
            logger.warning("%s may be missing commits after %d: no endpoint can confirm with a "
                           "leader and a majority that it is current (%s); still trying",
                           self._title(), self._fetched,
                           ", ".join(each.name for each in self._client.endpoints))

    def _title(self) -> str:
        start = key_as_returned(self._keys.start)
        return f"the feed of the keys from {start!r}" if start else "the feed"
