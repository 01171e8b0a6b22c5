"""Clients of the JSON gateway: an ordinary one, and one that writes HTTP's bytes itself."""

import base64
import contextlib
import http.client
import json
import socket

from wire import PATIENCE_SECONDS


def b64(data):
    return base64.b64encode(data.encode() if isinstance(data, str) else data).decode()


class Gateway:
    """One connection, which is kept alive."""

    def __init__(self, node, token=None, tls=None):
        self.connection = (
            http.client.HTTPSConnection(node.etcd, timeout=PATIENCE_SECONDS, context=tls) if tls
            else http.client.HTTPConnection(node.etcd, timeout=PATIENCE_SECONDS))
        self.headers = {"Authorization": token} if token else {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.close()

    def begin(self, method, path, body=None, headers=()):
        self.connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body,
                                {**self.headers, **dict(headers)})
        return self.connection.getresponse()

    def request(self, *arguments, **options):
        """The status, and the body as text or as what its JSON says."""
        response = self.begin(*arguments, **options)
        body = response.read().decode()
        is_json = response.getheader("Content-Type") == "application/json"
        return response.status, json.loads(body) if is_json else body

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def post(self, route, body=None, **options):
        return self.request("POST", f"/v3/{route}", body, **options)

    def ok(self, route, **fields):
        status, reply = self.post(route, fields)
        assert status == 200, reply
        return reply


class Raw(contextlib.AbstractContextManager):
    def __init__(self, node, receive_bytes=None):
        self.socket = socket.socket()
        self.socket.settimeout(PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if receive_bytes:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_bytes)
        self.socket.connect(("127.0.0.1", node.etcd_port))
        self.input = self.socket.makefile("rb")
        self.send = self.socket.sendall

    def __exit__(self, *_):
        self.input.close()
        self.socket.close()

    def head(self):
        return int(self.input.readline().split()[1]), http.client.parse_headers(self.input)

    def chunk(self):
        data = self.input.read(int(self.input.readline(), 16))
        assert self.input.read(2) == b"\r\n"
        return data

    def response(self):
        status, headers = self.head()
        if headers["Transfer-Encoding"] == "chunked":
            return status, json.loads(b"".join(iter(self.chunk, b"")))
        return status, json.loads(self.input.read(int(headers["Content-Length"])))

    def is_at_end(self):
        return self.input.read(1) == b""


def head_of(route, *headers):
    return "\r\n".join([f"POST /v3/{route} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def request_of(route, *headers, **fields):
    body = json.dumps(fields).encode()
    return head_of(route, f"Content-Length: {len(body)}", *headers) + body


def chunk_of(data):
    return b"%x\r\n%s\r\n" % (len(data), data)
