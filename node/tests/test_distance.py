"""Machines that are far apart, and one that vanishes."""

import contextlib
import copy
import os
import socket
import time
from pathlib import Path

import pytest

from cluster import wait_for
from machines import Cable, PlainNode, TlsNode, cluster_of
from secured import command
from wire import PATIENCE_SECONDS

ROUND_TRIP_SECONDS = 0.34
NOTICE_SECONDS = 120
LARGE = "x" * 1_000_000
LONG_MS = PATIENCE_SECONDS * 1000


def tls_node(node_id, machine, host, secrets, flags=()):
    secrets = copy.copy(secrets)
    secrets.own = secrets.certs / host
    if not secrets.own.exists():
        command("certs", secrets.certs, host)
    return TlsNode(node_id, machine.directory, secrets, flags).place(machine, host)


@pytest.fixture
def far_apart(make_machine):
    machines = make_machine(), make_machine()
    Cable(machines, ROUND_TRIP_SECONDS)
    return machines


def test_tls_peers_340_ms_apart_form_a_cluster_and_commit(far_apart, secrets):
    flags = ["--election-timeout=3400ms", "--heartbeat-interval=340ms"]
    cluster = cluster_of([tls_node(number, machine, host, secrets, flags) for number, machine, host
                          in zip((1, 2), far_apart, Cable.ADDRESSES)]).start()
    leader, began = cluster.leader(), time.monotonic()
    leader.ok("put", key="a", value=1, timeout_ms=LONG_MS)
    assert time.monotonic() - began >= ROUND_TRIP_SECONDS
    cluster.converge()


@pytest.mark.parametrize("client", ["command", "python"])
def test_a_tls_client_340_ms_away_commits(far_apart, secrets, client):
    node = tls_node(1, far_apart[0], Cable.ADDRESSES[0], secrets)
    cluster_of([node]).start()
    done = far_apart[1].put(client, node.endpoint, TIDEMARK_CA=str(secrets.ca),
                            TIDEMARK_TOKEN=secrets.tokens["write"])
    assert done.returncode == 0, done.stderr
    assert node.ok("get", key=client)["entry"]["value"] == "v"


def http_get(node, machine, path):
    """The socket, once the answer has begun."""
    with machine.entered():
        stream = socket.create_connection((node.host, node.http_port), PATIENCE_SECONDS)
    token = ""
    if isinstance(node, TlsNode):
        stream = node.secrets.tls.wrap_socket(stream, server_hostname=node.host)
        token = f"Authorization: Bearer {node.secrets.tokens['read']}\r\n"
    machine.stack.enter_context(stream)
    stream.sendall(f"GET {path} HTTP/1.1\r\nHost: {node.http}\r\n{token}\r\n".encode())
    assert stream.recv(4096).startswith(b"HTTP/1.1 200")
    return stream


def connect_in_every_state(node, machine):
    """Sockets by what they do. The next commit, to the key "news", makes the late replies."""
    commit = node.ok("put", key="large", value=LARGE)["commit"]
    idle, unread, late = (machine.stack.enter_context(node.connect(machine)) for _ in range(3))
    idle.ok("status")
    unread.send("get", key="large")
    late.send("get", key="news", at_least=commit + 1, timeout_ms=LONG_MS)
    late.ok("status")
    return {"native, idle": idle.socket,
            "native, reply unread": unread.socket,
            "native, late reply": late.socket,
            "HTTP, idle": http_get(node, machine, "/healthz"),
            "HTTP, idle feed": http_get(node, machine, "/v1/changes?prefix=quiet"),
            "HTTP, reply unread": http_get(node, machine, "/v1/kv/large"),
            "HTTP, late reply": http_get(node, machine, "/v1/changes?prefix=news")}


def far_end(node, stream):
    """The node's descriptor for the connection, as /proc names it, and the bytes it has to send."""
    ports = [f"{port:04X}" for port in (stream.getpeername()[1], stream.getsockname()[1])]
    rows = map(str.split, Path(f"/proc/{node.process.pid}/net/tcp").read_text().splitlines())
    row = next(row for row in rows if [row[1][-4:], row[2][-4:]] == ports)
    return f"socket:[{row[9]}]", int(row[4].partition(":")[0], 16)


def descriptors(node):
    held = set()
    for path in Path(f"/proc/{node.process.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            held.add(os.readlink(path))
    return held


def test_a_vanished_client_is_noticed_within_two_minutes(make_machine, secrets):
    server, client = machines = make_machine(), make_machine()
    Cable(machines)
    for machine in machines:
        with machine.entered():
            for name in "tcp_rmem", "tcp_wmem":
                Path("/proc/sys/net/ipv4", name).write_text("4096 65536 65536")
    nodes = {"plain": PlainNode(1, server.directory).place(server, Cable.ADDRESSES[0]),
             "TLS": tls_node(2, server, Cable.ADDRESSES[0], secrets)}
    ends, bystanders = {}, []
    for kind, node in nodes.items():
        cluster_of([node]).start()
        bystanders.append(server.stack.enter_context(node.connect()))
        bystanders[-1].ok("status")
        for state, stream in connect_in_every_state(node, client).items():
            if "unread" in state:
                wait_for(lambda: far_end(node, stream)[1], "the reply to back up")
            ends[f"{kind} {state}"] = node, far_end(node, stream)[0]

    def still_held():
        return [name for name, (node, end) in ends.items() if end in descriptors(node)]

    assert still_held() == list(ends)
    client.drop_packets()
    deadline = time.monotonic() + NOTICE_SECONDS
    for node in nodes.values():
        node.ok("put", key="news", value=1)
    while still_held() and time.monotonic() < deadline:
        time.sleep(1)
    assert still_held() == []
    for wire in bystanders:
        wire.ok("status")
