"""HTTP/2 frame by frame, for what a well-behaved client would not send or could not see."""

import contextlib
import socket
import struct
from collections import defaultdict
from dataclasses import dataclass, field
from urllib.parse import unquote

import hpack

from etcd_client import MESSAGES
from wire import PATIENCE_SECONDS

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS, _, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = (
    range(10))
END_STREAM = ACK = 1
END_HEADERS = 4
NO_ERROR, PROTOCOL_ERROR, REFUSED_STREAM, CANCEL, ENHANCE_YOUR_CALM = 0, 1, 7, 8, 11
MAX_CONCURRENT_STREAMS, INITIAL_WINDOW_SIZE = 3, 4
FRAME_BYTES = 16384
FIRST_WINDOW, WINDOW_MAX = 65535, 2**31 - 1


def frame(kind, flags=0, stream=0, payload=b""):
    return len(payload).to_bytes(3, "big") + struct.pack(">BBI", kind, flags, stream) + payload


def number_frame(kind, stream, number):
    """RST_STREAM or WINDOW_UPDATE."""
    return frame(kind, 0, stream, number.to_bytes(4, "big"))


def data_frames(stream, body, end=True, size=FRAME_BYTES):
    return b"".join(frame(DATA, END_STREAM * (end and at + size >= len(body)), stream,
                          body[at:at + size]) for at in range(0, len(body) or 1, size))


def prefixed(encoded, flag=0):
    return struct.pack(">BI", flag, len(encoded)) + encoded


def message(kind, **fields):
    return prefixed(MESSAGES[kind](**fields).SerializeToString())


def head_block(method, **headers):
    """With no use of HPACK's table, so that it can be sent any number of times."""
    fields = {":method": "POST", ":scheme": "http", ":path": f"/etcdserverpb.{method}",
              ":authority": "localhost", "content-type": "application/grpc",
              **{name.replace("_", "-"): value for name, value in headers.items()}}
    return hpack.Encoder().encode([(*each, True) for each in fields.items()], huffman=False)


@dataclass
class Response:
    heads: list = field(default_factory=list)
    body: bytearray = field(default_factory=bytearray)
    ended: bool = False
    reset: int | None = None

    @property
    def status(self):
        return int(self.heads[-1]["grpc-status"]), unquote(self.heads[-1].get("grpc-message", ""))

    def message(self, kind):
        assert self.status == (0, "") and self.body[:5] == prefixed(self.body[5:])[:5]
        return MESSAGES[kind].FromString(bytes(self.body[5:]))


class Frames:
    """One connection. It opens its windows to `window` at the start, and never again unasked."""

    def __init__(self, node, window=WINDOW_MAX, tls=None, greet=True):
        self.socket = socket.create_connection(("127.0.0.1", node.etcd_port), PATIENCE_SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self.responses = defaultdict(Response)
        self.settings, self.pongs, self.goaway, self.closed = {}, [], None, False
        self._file = self.socket.makefile("rb")
        self._decoder = hpack.Decoder()
        self._last_stream = -1
        self.greeting = (PREFACE
                         + frame(SETTINGS, payload=struct.pack(">HI", INITIAL_WINDOW_SIZE, window))
                         + number_frame(WINDOW_UPDATE, 0, WINDOW_MAX - FIRST_WINDOW))
        if greet:
            self.send(self.greeting)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def send_until_closed(self, data):
        with contextlib.suppress(ConnectionError):
            self.send(data)
        self.read_until(lambda: self.closed)

    def next_stream(self):
        self._last_stream += 2
        return self._last_stream

    def request(self, block, body=None, end=True):
        """A new stream's id, and its frames."""
        stream = self.next_stream()
        parts = [block[at:at + FRAME_BYTES] for at in range(0, len(block), FRAME_BYTES)]
        head = b"".join(frame(CONTINUATION if at else HEADERS, END_HEADERS * (at == len(parts) - 1),
                              stream, part) for at, part in enumerate(parts))
        return stream, head + (b"" if body is None else data_frames(stream, body, end))

    def begin(self, method, body=None, end=True, **headers):
        stream, frames = self.request(head_block(method, **headers), body, end)
        self.send(frames)
        return stream

    def finish(self, stream):
        response = self.responses[stream]
        self.read_until(lambda: response.ended or response.reset is not None)
        return response

    def call(self, method, body, **options):
        return self.finish(self.begin(method, body, **options))

    def ping(self):
        """Returns once the node has taken in all that was sent before."""
        count = len(self.pongs)
        self.send(frame(PING, payload=bytes(8)))
        self.read_until(lambda: len(self.pongs) > count)

    def read_until(self, condition):
        while not condition():
            assert not self.closed, f"the node closed the connection, with GOAWAY {self.goaway}"
            self._read_frame()

    def _read_frame(self):
        try:
            head = self._file.read(9)
            payload = self._file.read(int.from_bytes(head[:3], "big"))
        except ConnectionError:
            head = b""
        if len(head) < 9:
            self.closed = True
        else:
            self._take(*struct.unpack(">BBI", head[3:]), payload)

    def _take(self, kind, flags, stream, payload):
        if kind == HEADERS:
            self.responses[stream].heads.append(dict(self._decoder.decode(payload)))
        elif kind == DATA:
            self.responses[stream].body += payload
        elif kind == RST_STREAM:
            self.responses[stream].reset = int.from_bytes(payload, "big")
        elif kind == SETTINGS:
            self.settings.update(struct.iter_unpack(">HI", payload))
        elif kind == PING:
            self.pongs.append(payload)
        elif kind == GOAWAY:
            self.goaway = int.from_bytes(payload[4:8], "big"), payload[8:].decode()
        if kind in (HEADERS, DATA) and flags & END_STREAM:
            self.responses[stream].ended = True
