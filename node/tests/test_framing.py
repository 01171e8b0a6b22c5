"""Connections and frames: stock clients work, and broken ones harm nobody else."""

import contextlib
import socket
import struct
import subprocess

import msgpack
import pytest

from wire import CLIENT_GREETING, PATIENCE_SECONDS, REQUEST_BIT, frame

STATUS = msgpack.packb({"op": "status"})


def test_nngcat_gets_an_answer(cluster, wire):
    wire.ok("put", key="greeting", value="hello")
    done = subprocess.run(["nngcat", "--req", "--dial", cluster.nodes[0].endpoint, "--raw",
                           "--file", "-"], input=msgpack.packb({"op": "get", "key": "greeting"}),
                          capture_output=True, check=True, timeout=PATIENCE_SECONDS)
    assert msgpack.unpackb(done.stdout)["entry"]["value"] == "hello"


def test_a_frame_may_arrive_a_byte_at_a_time(wire):
    for byte in frame(0xFFFFFFFF, STATUS):
        wire.socket.sendall(bytes([byte]))
    assert wire.receive(0xFFFFFFFF)["role"] == "leader"


@pytest.mark.parametrize("opening", [
    b"GET / HTTP/1.1\r\n\r\n",
    b"\x00SP\x00\x00\x10\x00\x00",
    CLIENT_GREETING + struct.pack(">Q", 0) + bytes(4),
    CLIENT_GREETING + struct.pack(">Q", 3) + bytes(4),
], ids=["HTTP", "another nng protocol", "no length", "no room for an id"])
@pytest.mark.parametrize("port", ["client_port", "peer_port"])
def test_a_stream_that_makes_no_sense_is_closed(cluster, wire, opening, port):
    address = ("127.0.0.1", getattr(cluster.leader(), port))
    with socket.create_connection(address, PATIENCE_SECONDS) as stream:
        stream.sendall(opening)
        with contextlib.suppress(ConnectionResetError):
            while stream.recv(4096):
                pass
    wire.ok("put", key="key", value=1)


def test_an_oversize_frame_is_refused_before_its_body_comes(cluster, wire):
    with cluster.leader().connect() as greedy:
        greedy.socket.sendall(struct.pack(">QI", 1 << 62, REQUEST_BIT))
        assert greedy.receive(REQUEST_BIT)["error"] == "too_large"
    wire.ok("put", key="key", value=1)


def test_clients_that_vanish_at_any_point_leave_the_listener_working(cluster, wire):
    leader = cluster.leader()
    waiting = msgpack.packb({"op": "changes", "timeout_ms": 3600000})
    conversation = CLIENT_GREETING + frame(REQUEST_BIT, waiting)
    for length in range(len(conversation) + 1):
        with socket.create_connection(("127.0.0.1", leader.client_port)) as stream:
            stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            stream.sendall(conversation[:length])
            if length % 2:
                stream.shutdown(socket.SHUT_WR)
    leader.ok("put", key="key", value=1)


def test_a_client_that_reads_no_reply_holds_up_nobody(cluster, wire):
    wire.ok("put", key="large", value=bytes(1 << 20))
    with cluster.leader().connect() as slow:
        sent = [slow.send("get", key="large", timeout_ms=60000) for _ in range(60)]
        wire.ok("put", key="key", value=1)
        assert all(len(slow.receive(request)["entry"]["value"]) == 1 << 20 for request in sent)
