"""How far a connection gets before it leaves. Each `at_` method takes a new one to its stage."""

import json
import struct
from abc import ABC, abstractmethod
from base64 import b64encode
from collections.abc import Callable
from typing import Any, ClassVar

from jepsen.harness.network import CLIENT_PORT, ETCD_PORT, HTTP_PORT, PEER_PORT
from tidemark._codec import pack, unpack

from .visitor import Visitor

Stage = Callable[[Visitor], None]

CLIENT_GREETING = b"\x00SP\x00\x00\x30\x00\x00"
HEADER = struct.Struct(">QI")
REQUEST_BIT = 0x80000000
# As in node/runtime/peers/greeting.h.
FRAME_GREETING, FRAME_PING, FRAME_MESSAGE, FRAME_KEEPALIVE = range(1, 5)
HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, RST_STREAM, SETTINGS, WINDOW_UPDATE = 0, 1, 3, 4, 8
END_STREAM, END_HEADERS = 1, 4
HTTP2_FRAME_BYTES = 16384

SMALL_KEY, LARGE_KEY = "small", "large"
LARGE_VALUE = bytes(1 << 20)
# More than the kernel holds for a connection, so that the node is left with the rest.
LARGE_REPLIES = 8
SMALL_REPLIES = 10
# Only the connection's end can end such a wait within a run.
WAITING = {"timeout_ms": 3_600_000}
FAR_COMMIT = 1 << 40


class Listener(ABC):
    port: ClassVar[int]

    def __init__(self, token: str) -> None:
        self._token = token

    def stages(self, tls: bool) -> dict[str, Stage]:
        """Those with "large" in their names move a megabyte or more."""
        return {name.removeprefix("at_").replace("_", " "): getattr(self, name)
                for name in dir(self) if name.startswith("at_") and (tls or "_tls_" not in name)}

    @abstractmethod
    def at_an_answered_request(self, visitor: Visitor) -> None:
        """Raises OSError unless the node serves it. The connection may then stay."""

    def at_no_byte(self, visitor: Visitor) -> None:
        """It only connects."""

    def at_another_protocol(self, visitor: Visitor) -> None:
        visitor.socket.sendall(b"\xff\xfd\x03 is how telnet begins\r\n\r\n")

    def at_half_a_tls_hello(self, visitor: Visitor) -> None:
        visitor.socket.sendall(_half(visitor.next_flight()))

    def at_a_tls_hello(self, visitor: Visitor) -> None:
        visitor.socket.sendall(visitor.next_flight())

    def at_half_the_second_tls_flight(self, visitor: Visitor) -> None:
        self.at_a_tls_hello(visitor)
        visitor.socket.sendall(_half(visitor.next_flight()))

    def at_half_a_tls_record(self, visitor: Visitor) -> None:
        visitor.socket.sendall(_half(visitor.seal(bytes(100))))


class Framed(Listener):
    def at_half_a_greeting(self, visitor: Visitor) -> None:
        visitor.send(_half(CLIENT_GREETING))

    def at_a_greeting(self, visitor: Visitor) -> None:
        visitor.send(CLIENT_GREETING)
        visitor.receive(len(CLIENT_GREETING))

    def at_half_a_header(self, visitor: Visitor) -> None:
        visitor.send(CLIENT_GREETING + bytes(HEADER.size // 2))

    def _ask(self, visitor: Visitor, frames: bytes) -> None:
        """Greets, sends them, and waits for one reply, which must be no error."""
        visitor.send(CLIENT_GREETING + frames)
        visitor.receive(len(CLIENT_GREETING))
        length, _ = HEADER.unpack(visitor.receive(HEADER.size))
        reply = unpack(visitor.receive(length - 4))
        if "error" in reply:
            raise ConnectionError(reply["message"])


class Native(Framed):
    port = CLIENT_PORT

    def at_an_answered_request(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("get", key=SMALL_KEY))

    def at_half_a_request(self, visitor: Visitor) -> None:
        self.at_a_greeting(visitor)
        visitor.send(_half(self._request("put", key=SMALL_KEY, value=bytes(1000))))

    def at_a_wrong_token(self, visitor: Visitor) -> None:
        visitor.send(CLIENT_GREETING + self._request("status", token="wrong"))

    def at_a_put(self, visitor: Visitor) -> None:
        self.at_a_greeting(visitor)
        visitor.send(self._request("put", key=SMALL_KEY, value=1))

    def at_half_a_large_put(self, visitor: Visitor) -> None:
        self.at_a_greeting(visitor)
        visitor.send(_half(self._request("put", key=LARGE_KEY, value=LARGE_VALUE)))

    def at_a_large_put(self, visitor: Visitor) -> None:
        self.at_a_greeting(visitor)
        visitor.send(self._request("put", key=LARGE_KEY, value=LARGE_VALUE))

    def at_unread_replies(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("get", key=SMALL_KEY) * SMALL_REPLIES)

    def at_large_unread_replies(self, visitor: Visitor) -> None:
        visitor.send(CLIENT_GREETING + self._request("get", key=LARGE_KEY) * LARGE_REPLIES)
        visitor.receive(len(CLIENT_GREETING) + HEADER.size)

    def at_a_waiting_read(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("get", key=SMALL_KEY, at_least=FAR_COMMIT, **WAITING)
                  + self._request("get", key=SMALL_KEY))

    def at_a_waiting_feed(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("changes", prefix="quiet/", **WAITING)
                  + self._request("get", key=SMALL_KEY))

    def _request(self, op: str, **fields: Any) -> bytes:
        token = {"token": self._token} if self._token else {}
        return _frame(1, pack({"op": op, **token, **fields}))


class Peer(Framed):
    """It greets as a node that is no member, so nothing that it says can change the cluster."""

    port = PEER_PORT

    def at_an_answered_request(self, visitor: Visitor) -> None:
        self._ask(visitor, self._greeting(to=1))

    def at_half_a_request(self, visitor: Visitor) -> None:
        visitor.send(CLIENT_GREETING + _half(self._greeting(to=1)))

    def at_a_refusal(self, visitor: Visitor) -> None:
        visitor.send(CLIENT_GREETING + self._greeting(to=3))
        visitor.receive(len(CLIENT_GREETING) + HEADER.size)

    def at_a_message(self, visitor: Visitor) -> None:
        self._say(visitor, _frame(FRAME_MESSAGE, bytes(100)))

    def at_half_a_message(self, visitor: Visitor) -> None:
        self._say(visitor, _half(_frame(FRAME_MESSAGE, bytes(1000))))

    def at_a_large_message(self, visitor: Visitor) -> None:
        self._say(visitor, _frame(FRAME_MESSAGE, LARGE_VALUE))

    def at_half_a_large_message(self, visitor: Visitor) -> None:
        self._say(visitor, _half(_frame(FRAME_MESSAGE, LARGE_VALUE)))

    def at_unread_replies(self, visitor: Visitor) -> None:
        self._say(visitor, (_frame(FRAME_PING, bytes(8)) + _frame(FRAME_KEEPALIVE, b""))
                  * SMALL_REPLIES)

    def _say(self, visitor: Visitor, frames: bytes) -> None:
        self.at_an_answered_request(visitor)
        visitor.send(frames)

    def _greeting(self, to: int) -> bytes:
        return _frame(FRAME_GREETING, pack({"op": "peer_greeting", "format": 1, "from": 2,
                                            "to": to}))


class Http(Listener):
    port = HTTP_PORT

    def at_an_answered_request(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("GET", f"kv/{SMALL_KEY}"))
        visitor.receive_through(b"}}")

    def at_half_the_headers(self, visitor: Visitor) -> None:
        visitor.send(_half(self._request("GET", f"kv/{SMALL_KEY}")))

    def at_half_a_body(self, visitor: Visitor) -> None:
        visitor.send(_half(self._request("POST", "commit", b" " * 1000 + b"{}")))

    def at_half_a_chunk(self, visitor: Visitor) -> None:
        visitor.send(self._head("PUT", f"kv/{SMALL_KEY}", "Transfer-Encoding: chunked",
                                "Content-Type: application/json") + b'100\r\n{"a": [1, "tw')

    def at_a_continue(self, visitor: Visitor) -> None:
        self._ask(visitor, self._head("PUT", f"kv/{SMALL_KEY}", "Content-Length: 1000",
                                      "Expect: 100-continue"), b"100")

    def at_a_wrong_token(self, visitor: Visitor) -> None:
        visitor.send(Http("wrong")._request("POST", "status", b"{}"))

    def at_a_put(self, visitor: Visitor) -> None:
        write = {"op": "put", "key": SMALL_KEY, "value": 1}
        visitor.send(self._request("POST", "commit", json.dumps({"writes": [write]}).encode()))

    def at_half_a_large_put(self, visitor: Visitor) -> None:
        visitor.send(_half(self._request("PUT", f"kv/{LARGE_KEY}", LARGE_VALUE)))

    def at_a_large_put(self, visitor: Visitor) -> None:
        visitor.send(self._request("PUT", f"kv/{LARGE_KEY}", LARGE_VALUE))

    def at_unread_replies(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("GET", f"kv/{SMALL_KEY}") * SMALL_REPLIES)

    def at_large_unread_replies(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("GET", f"kv/{LARGE_KEY}?raw") * LARGE_REPLIES)

    def at_a_waiting_read(self, visitor: Visitor) -> None:
        query = f"at_least={FAR_COMMIT}&timeout_ms={WAITING['timeout_ms']}"
        visitor.send(self._request("GET", f"kv/{SMALL_KEY}?{query}"))

    def at_a_waiting_feed(self, visitor: Visitor) -> None:
        self._ask(visitor, self._request("GET", "changes?prefix=quiet/"))
        visitor.receive_through(b"id: ")

    def _ask(self, visitor: Visitor, requests: bytes, status: bytes = b"200") -> None:
        visitor.send(requests)
        head = visitor.receive_through(b"\r\n\r\n")
        if head.split()[1] != status:
            raise ConnectionError(f"the node answered {head.splitlines()[0]!r}")

    def _head(self, method: str, route: str, *headers: str) -> bytes:
        bearer = [f"Authorization: Bearer {self._token}"] if self._token else []
        return "\r\n".join([f"{method} /v1/{route} HTTP/1.1", "Host: localhost", *bearer, *headers,
                            "", ""]).encode()

    def _request(self, method: str, route: str, body: bytes = b"") -> bytes:
        headers = ["Content-Type: application/octet-stream", f"Content-Length: {len(body)}"]
        return self._head(method, route, *(headers if body else [])) + body


class Etcd(Listener):
    """gRPC, and then the gateway's HTTP/1.1."""

    port = ETCD_PORT

    def at_an_answered_request(self, visitor: Visitor) -> None:
        self._ask(visitor, self._call(1, "KV/Range", _field(1, SMALL_KEY.encode())))

    def at_half_a_preface(self, visitor: Visitor) -> None:
        visitor.send(_half(HTTP2_PREFACE))

    def at_half_the_headers(self, visitor: Visitor) -> None:
        visitor.send(self._preface() + _half(self._head(1, "KV/Range")))

    def at_a_wrong_token(self, visitor: Visitor) -> None:
        visitor.send(self._preface() + Etcd("wrong")._put(SMALL_KEY, b"1"))

    def at_a_put(self, visitor: Visitor) -> None:
        visitor.send(self._preface() + self._put(SMALL_KEY, b"1"))

    def at_a_reset(self, visitor: Visitor) -> None:
        visitor.send(self._preface() + self._put(SMALL_KEY, b"1"))
        visitor.send(_http2_frame(RST_STREAM, 0, 1, bytes(4)))

    def at_half_a_large_put(self, visitor: Visitor) -> None:
        self.at_an_answered_request(visitor)
        visitor.send(_half(self._put(LARGE_KEY, LARGE_VALUE, stream=3)))

    def at_a_large_put(self, visitor: Visitor) -> None:
        self.at_an_answered_request(visitor)
        visitor.send(self._put(LARGE_KEY, LARGE_VALUE, stream=3))

    def at_many_open_streams(self, visitor: Visitor) -> None:
        visitor.send(self._preface() + b"".join(self._head(each, "KV/Range")
                                                for each in range(1, 100, 2)))

    def at_large_unread_replies(self, visitor: Visitor) -> None:
        self._ask(visitor, self._large_gets())

    def at_large_replies_behind_a_window(self, visitor: Visitor) -> None:
        self._ask(visitor, self._large_gets(), window=1000)

    def at_a_waiting_watch(self, visitor: Visitor) -> None:
        self._ask(visitor, self._call(1, "Watch/Watch", _field(1, _field(1, b"quiet")), end=False))

    def at_a_busy_watch(self, visitor: Visitor) -> None:
        create = _field(1, _field(1, SMALL_KEY.encode()))
        self._ask(visitor, self._call(1, "Watch/Watch", create, end=False), window=20)

    def at_a_keepalive(self, visitor: Visitor) -> None:
        self._ask(visitor, self._call(1, "Lease/LeaseKeepAlive", b"\x08\x07", end=False))

    def at_half_a_json_body(self, visitor: Visitor) -> None:
        visitor.send(_half(self._post("kv/put", b" " * 1000 + b"{}")))

    def at_a_json_put(self, visitor: Visitor) -> None:
        visitor.send(self._post("kv/put", b'{"key": "%s"}' % b64encode(SMALL_KEY.encode())))

    def at_large_unread_json(self, visitor: Visitor) -> None:
        get = self._post("kv/range", b'{"key": "%s"}' % b64encode(LARGE_KEY.encode()))
        visitor.send(get * LARGE_REPLIES)
        visitor.receive_through(b'"header"')

    def at_a_waiting_json_watch(self, visitor: Visitor) -> None:
        visitor.send(self._post("watch", b'{"create_request": {"key": "cXVpZXQ="}}'))
        visitor.receive_through(b'"created"')

    def _ask(self, visitor: Visitor, frames: bytes, window: int = 1 << 30) -> None:
        """Waits for the first bytes of a message. A refusal has none."""
        visitor.send(self._preface(window) + frames)
        while (head := visitor.receive(9))[3] != DATA:
            visitor.receive(int.from_bytes(head[:3], "big"))
            if head[3] == HEADERS and head[4] & END_STREAM:
                raise ConnectionError("the node refused the call")

    def _preface(self, window: int = 1 << 30) -> bytes:
        return (HTTP2_PREFACE + _http2_frame(SETTINGS, 0, 0, struct.pack(">HI", 4, window))
                + _http2_frame(WINDOW_UPDATE, 0, 0, struct.pack(">I", 1 << 30)))

    def _head(self, stream: int, method: str) -> bytes:
        fields = {":method": "POST", ":scheme": "http", ":authority": "localhost",
                  ":path": f"/etcdserverpb.{method}", "content-type": "application/grpc",
                  "grpc-timeout": "1H", "token": self._token}
        block = "".join(f"\0{len(name):c}{name}{len(value):c}{value}"
                        for name, value in fields.items())
        return _http2_frame(HEADERS, END_HEADERS, stream, block.encode())

    def _call(self, stream: int, method: str, message: bytes, end: bool = True) -> bytes:
        body = struct.pack(">BI", 0, len(message)) + message
        frames = [_http2_frame(DATA, 0, stream, body[at:at + HTTP2_FRAME_BYTES])
                  for at in range(0, len(body), HTTP2_FRAME_BYTES)]
        ending = _http2_frame(DATA, END_STREAM, stream, b"") if end else b""
        return b"".join([self._head(stream, method), *frames, ending])

    def _put(self, key: str, value: bytes, stream: int = 1) -> bytes:
        return self._call(stream, "KV/Put", _field(1, key.encode()) + _field(2, value))

    def _large_gets(self) -> bytes:
        return b"".join(self._call(2 * number + 1, "KV/Range", _field(1, LARGE_KEY.encode()))
                        for number in range(LARGE_REPLIES))

    def _post(self, route: str, body: bytes) -> bytes:
        token = [f"Authorization: {self._token}"] if self._token else []
        return "\r\n".join([f"POST /v3/{route} HTTP/1.1", "Host: localhost", *token,
                            f"Content-Length: {len(body)}", "", ""]).encode() + body


LISTENERS: dict[str, Callable[[str], Listener]] = {"native": Native, "http": Http, "etcd": Etcd,
                                                   "peer": Peer}


def _http2_frame(kind: int, flags: int, stream: int, payload: bytes) -> bytes:
    return struct.pack(">IBI", len(payload) << 8 | kind, flags, stream) + payload


def _field(number: int, content: bytes) -> bytes:
    """Of protobuf, with its length in three bytes."""
    size = len(content)
    return bytes([number << 3 | 2, size & 127 | 128, size >> 7 & 127 | 128, size >> 14]) + content


def _frame(number: int, body: bytes) -> bytes:
    return HEADER.pack(len(body) + 4, REQUEST_BIT | number) + body


def _half(data: bytes) -> bytes:
    return data[:len(data) // 2]
