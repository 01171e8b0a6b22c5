"""One socket to one node, used by one thread at a time. Every failure is an OSError."""

import contextlib
import ipaddress
import os
import re
import select
import ssl
import struct
import time
from collections.abc import Iterable, Iterator, Sequence

from ._codec import Fields, pack, unpack
from ._credentials import Credentials
from ._dial import Address, Host, Patience, dial

DEFAULT_ENDPOINTS = "127.0.0.1:7400,127.0.0.1:7410,127.0.0.1:7420"
CLIENT_GREETING = b"\x00SP\x00\x00\x30\x00\x00"
SERVER_GREETING = b"\x00SP\x00\x00\x31\x00\x00"
TLS_ALERT = b"\x15"
TLS_REMEDY = "pass ca or set TIDEMARK_CA, and do not start the endpoint with tcp://"
IPC_FRAME_MARK = b"\x01"  # nng starts each frame with this on ipc://, and with nothing on TCP
HEADER = struct.Struct(">QI")
ID_BYTES = 4
ID_BIT = 0x80000000
REPLY_BYTES_MAX = 16 << 20
RECEIVE_BYTES = 1 << 16  # over a TLS record, so that nothing is left where poll cannot see it
WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
TCP_ADDRESS = re.compile(r"(tcp://|tls\+tcp://)?(?:\[([^\]]+)\]|([^\s:/\[\]]+)):([0-9]{1,5})")


def parse_endpoints(endpoints: str | Iterable[str] | None,
                    credentials: Credentials) -> dict[str, Address]:
    if endpoints is None:
        endpoints = os.environ.get("TIDEMARK_ENDPOINTS") or DEFAULT_ENDPOINTS
    listed = endpoints.split(",") if isinstance(endpoints, str) else endpoints
    names = [name.strip() for name in listed if name.strip()]
    if not names:
        raise ValueError('no endpoint was given; list some, as in "127.0.0.1:7400,127.0.0.1:7410"')
    return {name: _address(name, credentials) for name in names}


def _address(name: str, credentials: Credentials) -> Address:
    if name.startswith("ipc://") and name != "ipc://":
        return name.removeprefix("ipc://")
    match = TCP_ADDRESS.fullmatch(name)
    if not match or not 0 < int(match[4]) < 65536:
        raise ValueError(f"{name!r} is no endpoint; write host:port, tcp://host:port, "
                         "tls+tcp://host:port or ipc://path")
    scheme, host = match[1], match[2] or match[3]
    if scheme == "tls+tcp://" and not credentials.tls:
        raise ValueError(f"{name} needs a CA to trust; pass ca, or set TIDEMARK_CA")
    if not scheme and credentials.fields and not credentials.tls and not _is_loopback(host):
        raise ValueError("the token would cross the network unencrypted; pass ca or set "
                         f"TIDEMARK_CA, or on a network that you trust write tcp://{name}")
    return Host(host, int(match[4]), None if scheme == "tcp://" else credentials.tls)


def location_of(name: str) -> str:
    """Where an endpoint is, however it is spoken to."""
    return name.removeprefix("tls+").removeprefix("tcp://").lower()


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


class Connection:
    """`status` is what the node said of itself when the connection was made."""

    def __init__(self, address: Address, credentials: Credentials, patience: Patience) -> None:
        self._poll = select.poll()
        self._received = bytearray()
        self._greeted = False
        self._mark = b"" if isinstance(address, Host) else IPC_FRAME_MARK
        self._is_plain_tcp = isinstance(address, Host) and not address.tls
        with dial(address, patience) as self._socket:
            self._poll.register(self._socket, select.POLLIN)
            self.status = self._greet(credentials, patience)

    def close(self) -> None:
        self._socket.close()

    def is_sound(self) -> bool:
        """Of an idle connection: false if the node has closed it."""
        return not self._poll.poll(0)

    def exchange(self, bodies: Sequence[bytes], silence: float,
                 deadline: float) -> Iterator[tuple[int, Fields]]:
        """Sends the requests and yields each reply, with its request's place. Gives up when no
        byte has moved for `silence` seconds. Unless it ran to its end, close the connection."""
        unsent = memoryview(b"".join(
            self._mark + HEADER.pack(len(body) + ID_BYTES, ID_BIT | place) + body
            for place, body in enumerate(bodies)))
        awaited = set(range(len(bodies)))
        while awaited:
            # A node stops reading while its replies go unread, so both directions must move.
            unsent = self._send_some(unsent)
            self._poll.modify(self._socket, select.POLLIN | (select.POLLOUT if unsent else 0))
            seconds = min(silence, deadline - time.monotonic())
            if seconds <= 0 or not self._poll.poll(seconds * 1000):
                raise TimeoutError("no answer in time")
            self._receive_some()
            for place, reply in self._replies():
                if place not in awaited:
                    raise ConnectionError("a reply matches no request")
                awaited.remove(place)
                yield place, reply

    def _greet(self, credentials: Credentials, patience: Patience) -> Fields:
        asking = pack({"op": "status", **credentials.fields})
        try:
            self._socket.sendall(CLIENT_GREETING)
            return dict(self.exchange([asking], patience.seconds, patience.deadline))[0]
        except ConnectionError as failure:
            if not self._is_plain_tcp or self._greeted:
                raise
            # A send can fail on the reset that follows an alert which is still to be read.
            with contextlib.suppress(OSError):
                self._received += self._socket.recv(RECEIVE_BYTES)
            if self._received.startswith(TLS_ALERT):
                raise ConnectionError(f"this port speaks TLS; {TLS_REMEDY}") from failure
            if not self._received:
                raise ConnectionError("the node closed the connection without a greeting; if it "
                                      f"speaks TLS, {TLS_REMEDY}") from failure
            raise

    def _send_some(self, unsent: memoryview) -> memoryview:
        try:
            return unsent[self._socket.send(unsent):] if unsent else unsent
        except WOULD_BLOCK:
            return unsent

    def _receive_some(self) -> None:
        try:
            data = self._socket.recv(RECEIVE_BYTES)
        except WOULD_BLOCK:
            return
        if not data:
            raise ConnectionError("the node closed the connection")
        self._received += data
        if not self._greeted and len(self._received) >= len(SERVER_GREETING):
            if not self._received.startswith(SERVER_GREETING):
                raise ConnectionError("this is not the client port of a Tidemark node")
            del self._received[:len(SERVER_GREETING)]
            self._greeted = True

    def _replies(self) -> Iterator[tuple[int, Fields]]:
        start = len(self._mark) + HEADER.size
        while len(self._received) >= start:
            length, request_id = HEADER.unpack_from(self._received, len(self._mark))
            if not ID_BYTES < length <= ID_BYTES + REPLY_BYTES_MAX:
                raise ConnectionError(f"a reply claims to be {length} bytes long")
            end = start + length - ID_BYTES
            if len(self._received) < end:
                return
            try:
                reply = unpack(self._received[start:end])
            except ValueError as error:
                raise ConnectionError(f"a reply cannot be decoded: {error!r}") from error
            if not isinstance(reply, dict):
                raise ConnectionError("a reply is not a map")
            del self._received[:end]
            yield request_id ^ ID_BIT, reply
