"""A network that needs no privilege: each node dials each other through a relay on loopback.

A relay sees bytes, not packets. So it does what TCP would make of the fault: a cut link holds its
bytes until it is healed, and a lost packet is a delay.
"""

import contextlib
import itertools
import random
import socket
import threading
from collections.abc import Callable

from .network import PEER_PORT, Link, Network

RELAY_PORT_BASE = 9410
RETRANSMISSION_SECONDS = 0.2
CHUNK_BYTES = 1 << 16


class Proxies(Network):
    name = "loopback proxies"

    def __init__(self, size: int) -> None:
        super().__init__()
        self._changed = threading.Condition()
        self._closed = False
        self._sockets: set[socket.socket] = set()
        self._dice = random.Random()
        self._claim, self._subnet = claim_subnet()
        for source, target in itertools.permutations(range(1, size + 1), 2):
            listener = socket.create_server((self.host(target), RELAY_PORT_BASE + source))
            self._sockets.add(listener)
            _start(self._accept, listener, (source, target))

    def host(self, node: int) -> str:
        return f"{self._subnet}.{node}"

    def dial_address(self, source: int, target: int) -> str:
        if source == target:
            return self.peer_address(target)
        return f"tcp://{self.host(target)}:{RELAY_PORT_BASE + source}"

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            for each in self._sockets:
                _shut(each)
        self._claim.close()

    def _apply(self) -> None:
        with self._changed:
            self._changed.notify_all()

    def _accept(self, listener: socket.socket, link: Link) -> None:
        with listener, contextlib.suppress(OSError):
            while True:
                _start(self._relay, listener.accept()[0], link)

    def _relay(self, near: socket.socket, link: Link) -> None:
        with near, socket.socket() as far, contextlib.suppress(OSError):
            self._await_passage(link)
            far.connect((self.host(link[1]), PEER_PORT))
            for each in (near, far):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._changed:
                if self._closed:
                    return
                self._sockets |= {near, far}
            back = _start(self._pump, far, near, (link[1], link[0]))
            self._pump(near, far, link)
            back.join()
            with self._changed:
                self._sockets -= {near, far}

    def _pump(self, source: socket.socket, target: socket.socket, link: Link) -> None:
        with contextlib.suppress(OSError):
            while chunk := source.recv(CHUNK_BYTES):
                self._await_passage(link)
                target.sendall(chunk)
        # The news that a connection has closed does not cross a cut either.
        self._await_passage(link)
        _shut(target)

    def _await_passage(self, link: Link) -> None:
        with self._changed:
            if self._dice.randrange(100) < self._loss_percent:
                self._changed.wait(RETRANSMISSION_SECONDS)
            self._changed.wait_for(lambda: self._closed or link not in self._cut)


def claim_subnet() -> tuple[socket.socket, str]:
    """A part of 127.0.0.0/8 that no other run takes while the socket is open."""
    dice = random.SystemRandom()
    claim = socket.socket(socket.AF_UNIX)
    while True:
        subnet = f"127.{dice.randrange(1, 255)}.{dice.randrange(256)}"
        with contextlib.suppress(OSError):
            claim.bind(f"\0tidemark-jepsen-{subnet}")
            return claim, subnet


def _start(function: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _shut(stream: socket.socket) -> None:
    with contextlib.suppress(OSError):
        stream.shutdown(socket.SHUT_RDWR)
