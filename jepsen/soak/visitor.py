"""One connection, which can stop at any byte of a TLS handshake or record."""

import contextlib
import socket
import ssl
import struct

IP_BIND_ADDRESS_NO_PORT = 24
RECEIVE_BYTES = 1 << 16
# Below the node's own limits on silence, which would otherwise end what it had failed to notice.
PATIENCE_SECONDS = 30.0


class Visitor:
    """A failure is an OSError."""

    def __init__(self, source: str, address: tuple[str, int], tls: ssl.SSLContext | None) -> None:
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = tls.wrap_bio(self._incoming, self._outgoing) if tls else None
        self._is_open = False
        self._received = b""
        self.socket = socket.socket()
        try:
            self.socket.settimeout(PATIENCE_SECONDS)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.socket.setsockopt(socket.IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1)
            self.socket.bind((source, 0))
            self.socket.connect(address)
        except OSError:
            self.socket.close()
            raise

    def next_flight(self) -> bytes:
        """Waits for what the TLS handshake needs, and returns what this side would send next."""
        assert self._tls is not None
        while not self._is_open and not self._outgoing.pending:
            try:
                self._tls.do_handshake()
                self._is_open = True
            except ssl.SSLWantReadError:
                if not self._outgoing.pending:
                    self._incoming.write(self._receive_raw())
        return self._outgoing.read()

    def seal(self, data: bytes) -> bytes:
        """As it goes on the wire. The first call makes the TLS handshake."""
        if self._tls is None:
            return data
        while not self._is_open:
            self.socket.sendall(self.next_flight())
        self._tls.write(data)
        return self._outgoing.read()

    def send(self, data: bytes) -> None:
        self.socket.sendall(self.seal(data))

    def receive(self, count: int) -> bytes:
        while len(self._received) < count:
            self._received += self._receive_some()
        data, self._received = self._received[:count], self._received[count:]
        return data

    def receive_through(self, mark: bytes) -> bytes:
        while mark not in self._received:
            self._received += self._receive_some()
        return self.receive(self._received.index(mark) + len(mark))

    def close(self) -> None:
        self.socket.close()

    def close_politely(self) -> None:
        """With TLS's close_notify, if there is a session to close."""
        if self._tls is not None and self._is_open:
            with contextlib.suppress(OSError):
                self._tls.unwrap()
            with contextlib.suppress(OSError):
                self.socket.sendall(self._outgoing.read())
        self.close()

    def reset(self) -> None:
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def half_close(self) -> None:
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)

    def await_end(self) -> None:
        """Raises TimeoutError if the node keeps its side open."""
        with self.socket, contextlib.suppress(ConnectionError):
            while self.socket.recv(RECEIVE_BYTES):
                pass

    def _receive_some(self) -> bytes:
        while self._tls is not None:
            try:
                return _unless_ended(self._tls.read(RECEIVE_BYTES))
            except ssl.SSLWantReadError:
                self._incoming.write(self._receive_raw())
        return self._receive_raw()

    def _receive_raw(self) -> bytes:
        return _unless_ended(self.socket.recv(RECEIVE_BYTES))


def _unless_ended(data: bytes) -> bytes:
    if not data:
        raise ConnectionError("the node closed the connection")
    return data
