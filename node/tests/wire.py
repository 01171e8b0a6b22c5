"""The wire protocol with nothing on top: no retry, no failover, no check of what is sent."""

import socket
import struct

import msgpack

CLIENT_GREETING = b"\x00SP\x00\x00\x30\x00\x00"
SERVER_GREETING = b"\x00SP\x00\x00\x31\x00\x00"
REQUEST_BIT = 0x80000000
PATIENCE_SECONDS = 60


def frame(request_id, body):
    return struct.pack(">QI", len(body) + 4, request_id) + body


class Wire:
    """One connection to one node. A closed connection raises ConnectionError.

    `tls` is an SSLContext. `token` goes in each request that has no `token` of its own; None
    leaves the field out.
    """

    def __init__(self, port, greeting=CLIENT_GREETING, timeout=PATIENCE_SECONDS, host="127.0.0.1",
                 tls=None, token=None):
        self.socket = socket.create_connection((host, port), timeout)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=host)
        self.token = token
        self._stream = self.socket.makefile("rb")
        self._last_id = REQUEST_BIT
        self._early = {}
        try:
            self.socket.sendall(greeting)
            assert self._read(8) == SERVER_GREETING
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._stream.close()
        self.socket.close()

    def send_bytes(self, body):
        """Sends any bytes as the body of a frame, and returns its request id."""
        self._last_id += 1
        self.socket.sendall(frame(self._last_id, body))
        return self._last_id

    def send(self, op, **fields):
        """A trailing underscore is dropped from a field's name, as in `if_` and `from_`."""
        request = {name.removesuffix("_"): value for name, value in fields.items()}
        if request.setdefault("token", self.token) is None:
            del request["token"]
        return self.send_bytes(msgpack.packb({"op": op, **request}))

    def receive_bytes(self):
        """The next reply's request id and body."""
        length, request_id = struct.unpack(">QI", self._read(12))
        return request_id, self._read(length - 4)

    def receive(self, request_id):
        """The reply to one request. Replies that come before it are kept."""
        while request_id not in self._early:
            answered, body = self.receive_bytes()
            self._early[answered] = body
        return msgpack.unpackb(self._early.pop(request_id), strict_map_key=False)

    def call(self, op, **fields):
        """The reply, whether or not it is an error."""
        return self.receive(self.send(op, **fields))

    def ok(self, op, **fields):
        """The reply, which must not be an error."""
        reply = self.call(op, **fields)
        assert "error" not in reply, reply
        return reply

    def refused(self, error, /, op, **fields):
        """The reply, which must be this error."""
        reply = self.call(op, **fields)
        assert reply.get("error") == error and reply["message"], reply
        return reply

    def _read(self, count):
        data = self._stream.read(count)
        if len(data) < count:
            raise ConnectionError("the node closed the connection")
        return data
