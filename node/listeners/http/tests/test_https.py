"""Handshakes: what they agree on, and what they may cost the other clients."""

import contextlib
import os
import socket
import ssl
import struct
from pathlib import Path

import pytest

from cluster import wait_for
from web import open_plain_socket, open_socket, read_to_end
from wire import PATIENCE_SECONDS

SO_TIMESTAMPNS = 35
PROBE = b"HEAD / HTTP/1.1\r\nHost: localhost\r\n\r\n"


def client_hello(node):
    outgoing = ssl.MemoryBIO()
    with pytest.raises(ssl.SSLWantReadError):
        node.secrets.tls.wrap_bio(ssl.MemoryBIO(), outgoing, False, "127.0.0.1").do_handshake()
    return outgoing.read()


def arrival(opened):
    """When the kernel got the next byte."""
    [(_, _, stamp)] = opened.recvmsg(1, 64)[1]
    return struct.unpack("ll", stamp)


def listener_sleeps(node):
    """Whether its thread was asleep on each of many looks, as one that spins never is."""
    tasks = Path(f"/proc/{node.process.pid}/task").iterdir()
    task = next(each for each in tasks if (each / "comm").read_text() == "http\n")
    return all(") S " in (task / "stat").read_text() for _ in range(100))


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_both_versions_are_spoken_and_the_protocol_is_agreed(secure, version):
    secure.secrets.tls.maximum_version = version
    secure.secrets.tls.set_alpn_protocols(["h2", "http/1.1"])
    with open_socket(secure, PROBE) as opened:
        assert opened.recv(12) == b"HTTP/1.1 200"
        assert opened.version() == version.name.replace("_", ".")
        assert opened.selected_alpn_protocol() == "http/1.1"


def test_a_plain_request_is_told_of_tls(secure):
    opened = open_plain_socket(secure)
    opened.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
    answer = read_to_end(opened)
    assert answer.startswith(b"HTTP/1.1 400") and b"speaks TLS; use https://" in answer


def test_a_stalled_handshake_costs_nothing_and_is_given_up(secure):
    hello = client_hello(secure)
    stalled = {sent: open_plain_socket(secure) for sent in (b"", hello[:20], hello)}
    for sent, opened in stalled.items():
        opened.sendall(sent)
    assert stalled[hello].recv(1) == b"\x16"
    wait_for(lambda: listener_sleeps(secure), "the listener to rest", timeout=8)
    for opened in stalled.values():
        opened.settimeout(45)
        read_to_end(opened)


def test_a_crowd_of_handshakes_does_not_go_ahead_of_a_request(secure):
    """All reach the node at one moment, and the kernel stamps each answer with its time."""
    hello = client_hello(secure)
    with contextlib.ExitStack() as stack:
        crowd = [stack.enter_context(open_plain_socket(secure)) for _ in range(400)]
        for opened in crowd:
            opened.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        known = stack.enter_context(open_socket(secure, PROBE))
        assert known.recv(9999).startswith(b"HTTP/1.1 200")
        beneath = stack.enter_context(socket.socket(fileno=os.dup(known.fileno())))
        beneath.settimeout(PATIENCE_SECONDS)
        beneath.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        secure.pause()
        for opened in crowd:
            opened.sendall(hello)
        known.sendall(PROBE)
        secure.resume()
        answered = arrival(beneath)
        assert sum(arrival(opened) < answered for opened in crowd) < 40


def test_a_node_stops_in_the_middle_of_handshakes(secure):
    with open_plain_socket(secure), open_plain_socket(secure) as begun:
        begun.sendall(client_hello(secure))
        assert begun.recv(1) == b"\x16"
        secure.stop()
