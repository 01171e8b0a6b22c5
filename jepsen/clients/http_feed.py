"""The change feed as server-sent events, resumed on the next node with Last-Event-ID."""

import http.client
import time
from urllib.parse import quote, urlencode

from tidemark import Change, Error
from tidemark._results import entry_of

from .carrier import Fields, failure
from .http_carrier import BROKEN, HttpCarrier, decode, reply_of

# A poll ends only at an event, so this is how much longer than its timeout it may take.
HEARTBEAT_MS = 100
SILENCE_SECONDS = 1.0
PASSING_ERRORS = ("unavailable", "not_caught_up", "overloaded")


class HttpFeed:
    """A carrier has one feed at a time: a new one ends the last."""

    def __init__(self, carrier: HttpCarrier, timeout: float, keys: Fields, after: int) -> None:
        self.position = after
        self._carrier = carrier
        self._timeout = timeout
        query = urlencode({**keys, "heartbeat_ms": HEARTBEAT_MS}, quote_via=quote)
        self._path = f"/v1/changes?{query}"
        self._node = carrier.node
        self._events: http.client.HTTPResponse | None = None
        self._backlog_end: int | None = None
        carrier.close_feed()

    def poll(self, timeout: float) -> Change | None:
        if timeout == 0 and not self._has_backlog():
            return None
        deadline = time.monotonic() + timeout
        while True:
            try:
                change = self._next_change()
                if change is not None or time.monotonic() >= deadline:
                    return change
            except (*BROKEN, Error) as error:
                self._events = None
                self._carrier.close_feed()
                if isinstance(error, Error) and error.code not in PASSING_ERRORS:
                    raise
                self._carrier.leave(self._node)
                if time.monotonic() >= deadline + self._timeout:
                    raise failure("unavailable", repr(error)) from None

    def _has_backlog(self) -> bool:
        """The stream itself cannot say, since a busy one has no heartbeats."""
        if self._backlog_end is None:
            self._backlog_end = self._carrier.read({"op": "status"}, self._timeout)["commit"]
        return self.position < self._backlog_end

    def _next_change(self) -> Change | None:
        """None at a heartbeat."""
        event = _read_event(self._events or self._open())
        self.position = int(event[b"id"])
        if b"data" not in event:
            return None
        change = decode(event[b"data"])
        return Change(change["commit"], list(map(entry_of, change["entries"])))

    def _open(self) -> http.client.HTTPResponse:
        self._node = self._carrier.node
        connection = self._carrier.feed = self._carrier.dial(self._node, SILENCE_SECONDS)
        connection.request("GET", self._path,
                           headers={**self._carrier.headers, "Last-Event-ID": str(self.position)})
        response = connection.getresponse()
        if response.status != 200:
            raise _error_in(reply_of(response))
        self.position = int(_read_event(response)[b"id"])
        self._events = response
        return response


def _read_event(stream: http.client.HTTPResponse) -> dict[bytes, bytes]:
    event = {}
    while (line := stream.readline()) != b"\n":
        if not line.endswith(b"\n"):
            raise ConnectionError("the feed has ended")
        name, _, value = line[:-1].partition(b": ")
        event[name] = value
    if event.get(b"event") == b"error":
        raise _error_in(decode(event[b"data"]))
    return event


def _error_in(reply: Fields) -> Error:
    return failure(reply.pop("error"), **reply)
