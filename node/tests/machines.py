"""Machines that are network, mount and UTS namespaces, with names and links of their own.

They have no link to the real network. A process that waits on a pipe keeps each alive, so the
kernel removes it however the run ends.
"""

import contextlib
import ctypes
import fcntl
import os
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import deque

import pytest

from cluster import BINARY, ROOT, Cluster, Node, environment
from secured import SecuredNode
from wire import PATIENCE_SECONDS

CLONE_NEWNET = 0x40000000
TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
TOOL_PATH = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
DEAD_SERVER, LIVE_SERVER = "127.0.53.1", "127.0.53.2"
HOST_NAME = "own"
# nscd would take lookups to the real network.
SET_UP = """
for name in resolv.conf hosts nsswitch.conf; do mount --bind "$0/$name" "/etc/$name"; done
[ ! -d /run/nscd ] || mount -t tmpfs none /run/nscd
hostname "$1"
ip link set lo up
echo ready
exec cat
"""
PUT_IN_PYTHON = """
import sys, tidemark
tidemark.connect(sys.argv[1], timeout=float(sys.argv[2])).put(sys.argv[3], "v")
"""

_libc = ctypes.CDLL(None, use_errno=True)


def _enter(namespace):
    assert _libc.setns(namespace.fileno(), CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())


class Machine:
    """Its name server knows `names`, and nothing else. `stack` ends all that it starts."""

    def __init__(self, stack, directory):
        self.stack, self.directory = stack, directory
        directory.mkdir()
        self.write("hosts", "127.0.0.1 localhost")
        self.write("nsswitch.conf", "hosts: files dns")
        self.write("resolv.conf", f"nameserver {LIVE_SERVER}")
        self._holder = stack.enter_context(subprocess.Popen(
            ["unshare", "--net", "--mount", "--uts", "--propagation=private", "sh", "-ec", SET_UP,
             directory, HOST_NAME], env=environment(PATH=TOOL_PATH), text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT))
        said = self._holder.stdout.readline()
        if said.startswith("unshare: "):
            pytest.skip(f"namespaces are not allowed here: {said}")
        assert said == "ready\n", said
        self.launcher = ["nsenter", f"--target={self._holder.pid}", "--net", "--mount", "--uts"]
        self.name_server = NameServer(stack, self._bind_dns(LIVE_SERVER))
        self.names = self.name_server.names

    def write(self, name, *lines):
        """A file of its /etc."""
        (self.directory / name).write_text("".join(f"{line}\n" for line in lines))

    def lose_first_name_server(self):
        """A lookup then takes the resolver's default timeout, 5 s."""
        self._bind_dns(DEAD_SERVER)
        self.write("resolv.conf", f"nameserver {DEAD_SERVER}", f"nameserver {LIVE_SERVER}")

    @contextlib.contextmanager
    def entered(self):
        """Sockets that this thread makes meanwhile are the machine's. Start no thread in here."""
        with open("/proc/thread-self/ns/net") as home, \
                open(f"/proc/{self._holder.pid}/ns/net") as own:
            _enter(own)
            try:
                yield
            finally:
                _enter(home)

    def attempt(self, *command, **variables):
        return subprocess.run([*self.launcher, *map(str, command)], capture_output=True, text=True,
                              env=environment(PATH=TOOL_PATH, **variables),
                              timeout=2 * PATIENCE_SECONDS)

    def run(self, *command, **variables):
        done = self.attempt(*command, **variables)
        assert done.returncode == 0, f"{command} failed: {done.stderr}"
        return done.stdout

    def put(self, client, endpoints, timeout=PATIENCE_SECONDS, **variables):
        """With "command" or "python", under that word as the key. Returns a CompletedProcess."""
        if client == "command":
            return self.attempt(BINARY, "put", client, "v", f"--endpoints={endpoints}",
                                f"--timeout={timeout}s", **variables)
        return self.attempt(sys.executable, "-c", PUT_IN_PYTHON, endpoints, timeout, client,
                            PYTHONPATH=str(ROOT / "node/client/python"), **variables)

    def drop_packets(self, match=""):
        """Those that come in, so that no sender on this machine is told."""
        self.run("nft", "add table inet faults; "
                 "add chain inet faults in { type filter hook input priority 0; }; "
                 f"add rule inet faults in {match} drop")

    def _bind_dns(self, address):
        with self.entered():
            server = self.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        server.bind((address, 53))
        return server


def _repeat(stack, step):
    """On a thread, until the stack ends. A step is short."""
    over = threading.Event()

    def run():
        while not over.is_set():
            step()

    thread = threading.Thread(target=run)
    thread.start()
    stack.callback(thread.join)
    stack.callback(over.set)


class NameServer:
    """`names` gives each name its IPv4 addresses. `fault` is None, "silent" or "failing"."""

    TYPE_A, SERVER_FAILURE, NO_SUCH_NAME = 1, 2, 3
    HEADER_BYTES = 12

    def __init__(self, stack, server):
        self.names, self.fault, self._server = {}, None, server
        server.settimeout(0.05)
        _repeat(stack, self._serve)

    def _serve(self):
        with contextlib.suppress(TimeoutError):
            query, asker = self._server.recvfrom(512)
            if self.fault != "silent":
                self._server.sendto(self._answer(query), asker)

    def _answer(self, query):
        labels, at = [], self.HEADER_BYTES
        while size := query[at]:
            labels.append(query[at + 1:at + 1 + size].decode())
            at += 1 + size
        addresses = self.names.get(".".join(labels), [])
        code = self.SERVER_FAILURE if self.fault else 0 if addresses else self.NO_SUCH_NAME
        if code or struct.unpack_from(">H", query, at + 1)[0] != self.TYPE_A:
            addresses = []
        records = (struct.pack(">HHHIH", 0xC000 | self.HEADER_BYTES, self.TYPE_A, 1, 0, 4)
                   + socket.inet_aton(address) for address in addresses)
        return (query[:2] + struct.pack(">5H", 0x8180 | code, 1, len(addresses), 0, 0)
                + query[self.HEADER_BYTES:at + 5] + b"".join(records))


class Cable:
    """Joins two machines, at ADDRESSES, and holds every packet for half of the round trip."""

    ADDRESSES = ("10.0.0.1", "10.0.0.2")

    def __init__(self, machines, round_trip_seconds=0):
        self._ends = [self._plug(*each) for each in zip(machines, self.ADDRESSES)]
        self._delay = round_trip_seconds / 2
        self._packets = deque()
        self._poll = select.poll()
        for end in self._ends:
            self._poll.register(end, select.POLLIN)
        _repeat(machines[0].stack, self._carry)

    @staticmethod
    def _plug(machine, address):
        if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
            pytest.skip("/dev/net/tun cannot be opened")
        with machine.entered():
            end = os.open("/dev/net/tun", os.O_RDWR)
        machine.stack.callback(os.close, end)
        fcntl.ioctl(end, TUNSETIFF, struct.pack("16sH22x", b"cable", IFF_TUN | IFF_NO_PI))
        machine.run("ip", "address", "add", f"{address}/24", "dev", "cable")
        machine.run("ip", "link", "set", "cable", "up")
        return end

    def _carry(self):
        seconds = self._packets[0][0] - time.monotonic() if self._packets else 0.05
        for end, _ in self._poll.poll(max(0, seconds) * 1000):
            other = self._ends[1 - self._ends.index(end)]
            self._packets.append((time.monotonic() + self._delay, other, os.read(end, 65536)))
        while self._packets and self._packets[0][0] <= time.monotonic():
            os.write(*self._packets.popleft()[1:])


class Placed:
    """A node on a machine. It listens at `host`, where the test finds it."""

    def place(self, machine, host="127.0.0.1"):
        scheme = self.endpoint.partition("//")[0]
        self.machine, self.launcher, self.host = machine, machine.launcher, host
        spelt = f"[{host}]" if ":" in host else host
        self.endpoint = f"{scheme}//{spelt}:{self.client_port}"
        self.peer = f"{scheme}//{spelt}:{self.peer_port}"
        self.http = f"{spelt}:{self.http_port}"
        self.etcd = self.etcd_port and f"{spelt}:{self.etcd_port}"
        return self

    def connect(self, via=None, **options):
        with (via or self.machine).entered():
            return super().connect(host=self.host, **options)


class PlainNode(Placed, Node):
    def __init__(self, node_id, directory, flags=(), etcd=False):
        super().__init__(node_id, directory, ["--insecure", "--segment-bytes=1MiB", *flags], etcd)


class TlsNode(Placed, SecuredNode):
    def __init__(self, node_id, directory, secrets, flags=()):
        super().__init__(node_id, directory, secrets, ["--segment-bytes=1MiB", *flags])


def cluster_of(nodes, peers=None):
    """Not started, and ended with the nodes' machines. `peers` are the addresses to list."""
    cluster = Cluster(nodes[0].data.parent, size=0)
    cluster.nodes = nodes
    for node in nodes:
        node.cluster_flag = ",".join(f"{each.id}={peer}" for each, peer in zip(
            nodes, peers or [each.peer for each in nodes]))
    nodes[0].machine.stack.callback(cluster.close)
    return cluster
