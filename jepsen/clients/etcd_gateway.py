"""etcd's API through its JSON gateway, on HTTP/1.1."""

import contextlib
import http.client
import json
import socket
import weakref
from collections.abc import Iterator, Sequence
from functools import partial

from etcd_client import MESSAGES, METHODS  # type: ignore[import]
from google.protobuf import json_format  # type: ignore[import]

from jepsen.harness.network import ETCD_PORT
from jepsen.harness.node import Node

from .carrier import Fields, failure
from .etcd import UNAVAILABLE, Etcd, Message, Status, Stream, Transport
from .http_carrier import BROKEN, has_ended

PATHS = {
    "KV/Range": "kv/range", "KV/Put": "kv/put", "KV/DeleteRange": "kv/deleterange",
    "KV/Txn": "kv/txn", "KV/Compact": "kv/compaction", "Watch/Watch": "watch",
    "Lease/LeaseGrant": "lease/grant", "Lease/LeaseRevoke": "lease/revoke",
    "Lease/LeaseKeepAlive": "lease/keepalive", "Auth/Authenticate": "auth/authenticate",
}


def connect(nodes: Sequence[Node]) -> Etcd:
    return Etcd.connect(Gateway(nodes[0]), nodes[0].security.token)


class Gateway(Transport):
    """Calls share a kept-alive connection, and each stream has its own."""

    def __init__(self, node: Node) -> None:
        self._host = node.host
        self._tls = node.security.client_context()
        self._idle: http.client.HTTPConnection | None = None
        self._streams: weakref.WeakSet[socket.socket] = weakref.WeakSet()

    def call(self, method: str, request: Fields, seconds: float) -> Message:
        connection = self._take_idle() or self._dial(seconds)
        try:
            connection.sock.settimeout(seconds)
            response = self._post(connection, method, [request])
            body = response.read()
        except BROKEN as error:
            connection.close()
            raise Status(UNAVAILABLE, repr(error)) from None
        self._idle = None if response.will_close else connection
        if response.status != 200:
            raise _status_of(json.loads(body))
        return _reply_of(method, json.loads(body))

    def stream(self, method: str, requests: Sequence[Fields], seconds: float) -> Stream:
        connection = self._dial(seconds)
        connection.sock.settimeout(None)
        self._streams.add(connection.sock)
        close = partial(_shut, connection.sock)
        return Stream(self._replies(connection, method, requests), close)

    def close(self) -> None:
        if idle := self._take_idle():
            idle.close()
        for each in self._streams:
            _shut(each)

    def _take_idle(self) -> http.client.HTTPConnection | None:
        idle, self._idle = self._idle, None
        if idle is not None and has_ended(idle):
            idle.close()
            return None
        return idle

    def _dial(self, seconds: float) -> http.client.HTTPConnection:
        connection = (http.client.HTTPSConnection(self._host, ETCD_PORT, timeout=seconds,
                                                  context=self._tls) if self._tls
                      else http.client.HTTPConnection(self._host, ETCD_PORT, timeout=seconds))
        try:
            connection.connect()
        except BROKEN as error:
            connection.close()
            raise failure("unavailable", repr(error)) from None
        return connection

    def _post(self, connection: http.client.HTTPConnection, method: str,
              requests: Sequence[Fields]) -> http.client.HTTPResponse:
        kind = MESSAGES[METHODS[method][0]]
        lines = (json.dumps(json_format.MessageToDict(kind(**each),
                                                      preserving_proto_field_name=True))
                 for each in requests)
        connection.request("POST", f"/v3/{PATHS[method]}", "\n".join(lines).encode(),
                           {"Authorization": self.token} if self.token else {})
        return connection.getresponse()

    def _replies(self, connection: http.client.HTTPConnection, method: str,
                 requests: Sequence[Fields]) -> Iterator[Message]:
        try:
            with contextlib.closing(connection), self._post(connection, method, requests) as lines:
                if lines.status != 200:
                    raise _status_of(json.loads(lines.read()))
                while (line := lines.readline()).endswith(b"\n"):
                    if "result" not in (fields := json.loads(line)):
                        raise _status_of(fields)
                    yield _reply_of(method, fields["result"])
        except BROKEN as error:
            raise Status(UNAVAILABLE, repr(error)) from None


def _reply_of(method: str, fields: Fields) -> Message:
    return json_format.ParseDict(fields, MESSAGES[METHODS[method][1]]())


def _status_of(fields: Fields) -> Status:
    """That of a stream is one level down."""
    error = fields["error"] if isinstance(fields.get("error"), dict) else fields
    return Status(error.get("code") or error["grpc_code"], error["message"])


def _shut(stream: socket.socket) -> None:
    """Below TLS, whose state belongs to the thread that reads."""
    with contextlib.suppress(OSError):
        socket.socket.shutdown(stream, socket.SHUT_RDWR)
