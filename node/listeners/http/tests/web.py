"""HTTP with nothing on top: no retry, no redirect, and no header that was not asked for."""

import http.client
import json
import re
import socket
import time
from dataclasses import dataclass
from pathlib import Path

from wire import PATIENCE_SECONDS

LONG_MS = PATIENCE_SECONDS * 1000


@dataclass
class Response:
    code: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        assert self.headers["Content-Type"] == "application/json"
        return json.loads(self.body)

    def ok(self):
        assert self.code == 200, self.body[:1000]
        return self.json

    def refused(self, code, error, saying=""):
        assert (self.code, self.json.get("error")) == (code, error), self.body[:1000]
        assert saying in self.json["message"]
        return self.json


class Web:
    """One connection to one node, which is kept alive."""

    def __init__(self, node):
        self.connection = http.client.HTTPConnection(node.http, timeout=PATIENCE_SECONDS)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.close()

    def send(self, method, path, body=None, **headers):
        """An underscore in a header's name stands for a hyphen. An iterator is sent in chunks."""
        body = body.encode() if isinstance(body, str) else body
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        self.connection.request(method, path, body, named)

    def receive(self):
        response = self.connection.getresponse()
        return Response(response.status, response.headers, response.read())

    def __call__(self, method, path, body=None, **headers):
        self.send(method, path, body, **headers)
        return self.receive()

    def post(self, op, **fields):
        """A trailing underscore is dropped from a field's name, as in `if_`."""
        request = {name.removesuffix("_"): value for name, value in fields.items()}
        return self("POST", f"/v1/{op}", json.dumps(request))


def fetch(node, path, method="GET", body=None, **headers):
    """One request on a connection of its own."""
    with Web(node) as web:
        return web(method, path, body, **headers)


def memory_bytes(node, field):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+) kB", status)[1]) * 1024


def open_plain_socket(node):
    return socket.create_connection(("127.0.0.1", node.http_port), PATIENCE_SECONDS)


def open_socket(node, request=b""):
    """A socket that has sent these bytes, through TLS if the node has it."""
    opened = open_plain_socket(node)
    if hasattr(node, "secrets"):
        opened = node.secrets.tls.wrap_socket(opened, server_hostname="127.0.0.1")
    opened.sendall(request)
    return opened


def read_to_end(opened):
    with opened, opened.makefile("rb") as stream:
        return stream.read()


class Feed(Web):
    """Server-sent events, read as an EventSource reads them."""

    def __init__(self, node, query="", **headers):
        super().__init__(node)
        self.send("GET", f"/v1/changes?{query}", **headers)
        self.stream = self.connection.getresponse()
        assert self.stream.status == 200, self.stream.read()
        assert self.stream.headers["Content-Type"] == "text/event-stream"
        self.last_id = None
        assert "data" not in self.block()

    def __exit__(self, *_):
        self.stream.close()
        self.connection.close()

    def block(self):
        """The fields up to the next blank line; None if the stream ends first."""
        fields = {}
        while (line := self.stream.readline()) != b"\n":
            if not line:
                return None
            name, _, value = line.decode().removesuffix("\n").partition(": ")
            assert name not in fields
            fields[name] = value
        self.last_id = int(fields["id"]) if "id" in fields else self.last_id
        return fields

    def event(self):
        """The next event's name and data; None at the end."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while (fields := self.block()) is not None:
            assert time.monotonic() < deadline, "the feed has nothing but heartbeats"
            if "data" in fields:
                return fields.get("event", "message"), json.loads(fields["data"])
        return None

    def commit(self):
        name, data = self.event()
        assert name == "message" and data["commit"] == self.last_id, data
        return data
