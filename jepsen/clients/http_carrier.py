"""Requests over HTTP, retried and judged as docs/http.md tells its readers to."""

import base64
import contextlib
import http.client
import itertools
import json
import math
import select
import time
import uuid
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

from jepsen.harness.network import HTTP_PORT
from jepsen.harness.node import Node

from .carrier import Carrier, Fields, failure

ERRORS = {200: {""}, 400: {"bad_request"}, 401: {"unauthorized"}, 403: {"forbidden"},
          404: {"not_found"}, 409: {"conflict", "unique_violation"}, 410: {"snapshot_too_old"},
          412: {"condition_failed"}, 413: {"too_large"}, 429: {"overloaded"},
          503: {"not_caught_up", "unavailable"}, 504: {"unknown_outcome"}, 507: {"no_space"}}
NOTHING_DONE = (429, 503)
UNKNOWN = 504
BROKEN = (OSError, http.client.HTTPException)
# A node may keep an attempt waiting for this share of the call's time, and is silent after twice.
PATIENCE_SHARE = 0.25
PAUSE_SECONDS = 0.02


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    query: Fields = field(default_factory=dict)
    body: Fields | None = None
    value: bytes | None = None
    preconditions: Mapping[str, str] = field(default_factory=dict)

    def send(self, connection: http.client.HTTPConnection, headers: Mapping[str, str],
             timeout_ms: int) -> None:
        if self.body is not None:
            connection.request(self.method, self.path,
                               encode({**self.body, "timeout_ms": timeout_ms}), headers)
        else:
            query = urlencode({**self.query, "timeout_ms": timeout_ms})
            headers = {**headers, **self.preconditions, "Content-Type": "application/json"}
            connection.request(self.method, f"{self.path}?{query}", self.value, headers)


def route_of(request: Fields) -> Route:
    """A key's own route wherever that can say it all."""
    fields = dict(request)
    op, writes = fields.pop("op"), fields.get("writes", ())
    if op == "get":
        return Route("GET", "/v1/kv/" + quote(fields.pop("key")), fields)
    if len(writes) == 1 and set(writes[0]) == {"op", "key", "value"}:
        key, value = writes[0]["key"], encode(writes[0]["value"])
        if fields == {"writes": writes}:
            return Route("PUT", "/v1/kv/" + quote(key), value=value)
        if fields == {"writes": writes, "if": [{"key": key, "exists": False}]}:
            return Route("PUT", "/v1/kv/" + quote(key), value=value,
                         preconditions={"If-None-Match": "*"})
    return Route("POST", f"/v1/{op}", body=fields)


def encode(value: Any) -> bytes:
    return json.dumps(value, default=lambda raw: {"$base64": base64.b64encode(raw).decode()}
                      ).encode()


def decode(text: bytes) -> Fields:
    reply: Fields = json.loads(text, object_hook=lambda each: (
        base64.b64decode(each["$base64"]) if list(each) == ["$base64"] else each))
    return reply


def reply_of(response: http.client.HTTPResponse) -> Fields:
    reply = decode(response.read())
    if reply.get("error", "") not in ERRORS.get(response.status, ()):
        raise ValueError(f"the status {response.status} came with {reply}")
    return reply


class HttpCarrier(Carrier):
    """Stays with a node, on kept-alive connections, until an attempt there fails."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        security = nodes[0].security
        self.node = nodes[0]
        self.headers = {"Authorization": f"Bearer {security.token}"} if security.token else {}
        self.feed: http.client.HTTPConnection | None = None
        self._nodes = list(nodes)
        self._tls = security.client_context()
        self._idle: dict[Node, deque[http.client.HTTPConnection]] = {
            node: deque() for node in nodes}

    def read(self, request: Fields, timeout: float) -> Fields:
        return self._call(route_of(request), timeout, None, 0)[0]

    def write(self, request: Fields, timeout: float, *, ttl: float = math.inf) -> Fields:
        return self.write_forgetfully(request, timeout, 0)[0]

    def write_forgetfully(self, request: Fields, timeout: float,
                          losses: int) -> tuple[Fields, list[Fields]]:
        return self._call(route_of(request), timeout, str(uuid.uuid4()), losses)

    def close(self) -> None:
        self.close_feed()
        for idle in self._idle.values():
            while idle:
                idle.pop().close()

    def close_feed(self) -> None:
        if self.feed is not None:
            self.feed.close()
        self.feed = None

    def leave(self, node: Node) -> None:
        self.node = self._nodes[(self._nodes.index(node) + 1) % len(self._nodes)]
        time.sleep(PAUSE_SECONDS)

    def dial(self, node: Node, seconds: float) -> http.client.HTTPConnection:
        connection = (http.client.HTTPSConnection(node.host, HTTP_PORT, timeout=seconds,
                                                  context=self._tls) if self._tls
                      else http.client.HTTPConnection(node.host, HTTP_PORT, timeout=seconds))
        connection.connect()
        return connection

    def _call(self, route: Route, timeout: float, idempotency_key: str | None,
              losses: int) -> tuple[Fields, list[Fields]]:
        headers = self.headers | ({"Idempotency-Key": idempotency_key} if idempotency_key else {})
        last_start = time.monotonic() + timeout * (1 - PATIENCE_SHARE)
        lost: list[Fields] = []
        in_doubt = False
        for attempts in itertools.count():
            if attempts and time.monotonic() >= last_start:
                break
            node = self.node
            status, reply = self._attempt(node, route, headers, timeout * PATIENCE_SHARE)
            if status not in (*NOTHING_DONE, UNKNOWN):
                if len(lost) == losses:
                    return _result(route, reply), lost
                lost.append(reply)
            in_doubt |= status not in NOTHING_DONE
            self.leave(node)
        if in_doubt:
            raise failure("unknown_outcome" if idempotency_key else "unavailable", str(reply))
        raise failure(reply["error"], reply["message"])

    def _attempt(self, node: Node, route: Route, headers: Mapping[str, str],
                 patience: float) -> tuple[int, Fields]:
        """A connection that was never made counts as a 503, and one that broke as a 504."""
        try:
            connection = self._take_idle(node) or self.dial(node, 2 * patience)
        except BROKEN as error:
            return 503, {"error": "unavailable", "message": repr(error)}
        try:
            connection.sock.settimeout(2 * patience)
            route.send(connection, headers, math.ceil(patience * 1000))
            response = connection.getresponse()
            reply = reply_of(response)
        except BROKEN as error:
            connection.close()
            return UNKNOWN, {"error": "unknown_outcome", "message": repr(error)}
        if not response.will_close:
            self._idle[node].append(connection)
        return response.status, reply

    def _take_idle(self, node: Node) -> http.client.HTTPConnection | None:
        with contextlib.suppress(IndexError):
            while has_ended(connection := self._idle[node].pop()):
                connection.close()
            return connection
        return None


def has_ended(idle: http.client.HTTPConnection) -> bool:
    poller = select.poll()
    poller.register(idle.sock, select.POLLIN)
    return bool(poller.poll(0))


def _result(route: Route, reply: Fields) -> Fields:
    if route.method == "GET" and reply.get("error") == "not_found" and "view" in reply:
        return {"view": reply["view"], "entry": None}
    if "error" in reply:
        raise failure(reply.pop("error"), **reply)
    return reply
