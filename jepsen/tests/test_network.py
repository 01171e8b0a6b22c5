"""Both kinds of network carry what they should, and nothing else."""

import contextlib
import os
import subprocess
import sys

import pytest

from cluster import is_readable
from jepsen.harness.cluster import open_network
from jepsen.harness.failure import SetupError
from jepsen.harness.network import between

# Listens at its first argument and prints what arrives. A line of input is "ADDRESS TEXT" to send.
POST_OFFICE = """
import socket, sys, threading

def parse(address):
    host, port = address.removeprefix("tcp://").split(":")
    return host, int(port)

def receive(listener):
    while True:
        print(listener.accept()[0].recv(100).decode(), flush=True)

def send(address, text):
    socket.create_connection(parse(address)).sendall(text.encode())

listener = socket.create_server(parse(sys.argv[1]))
threading.Thread(target=receive, args=[listener], daemon=True).start()
print("ready", flush=True)
for line in sys.stdin:
    threading.Thread(target=send, args=line.split(), daemon=True).start()
"""


class Post:
    def __init__(self, network, stack):
        self.network = network
        office = [sys.executable, "-Sc", POST_OFFICE]
        self.offices = {node: stack.enter_context(subprocess.Popen(
            [*network.launcher(node), *office, network.peer_address(node)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)) for node in (1, 2, 3)}
        assert [self.arrival(node) for node in self.offices] == ["ready"] * 3

    def send(self, source, target, text):
        address = self.network.dial_address(source, target)
        self.offices[source].stdin.write(f"{address} {text}\n".encode())

    def arrival(self, node, seconds=60):
        output = self.offices[node].stdout
        if is_readable(output, seconds):
            return output.readline().decode().strip()
        return None


def network_or_skip(kind):
    try:
        return open_network(3, kind)
    except SetupError as error:
        if os.geteuid() == 0 and "cannot make a network namespace" not in str(error):
            raise
        pytest.skip(str(error))


@pytest.mark.parametrize("kind", ["namespaces", "proxies"])
def test_a_cut_link_carries_nothing_until_it_is_healed(kind):
    with contextlib.closing(network_or_skip(kind)) as network, contextlib.ExitStack() as stack:
        post = Post(network, stack)
        network.cut(between([1], [2]))
        post.send(1, 2, "held")
        post.send(3, 2, "passed")
        assert post.arrival(2) == "passed"
        assert post.arrival(2, seconds=0.3) is None
        network.cut(())
        assert post.arrival(2) == "held"


def test_total_loss_lets_no_packet_through():
    with contextlib.closing(network_or_skip("namespaces")) as network, \
            contextlib.ExitStack() as stack:
        post = Post(network, stack)
        network.lose(100)
        post.send(1, 2, "late")
        assert post.arrival(2, seconds=0.3) is None
        network.lose(0)
        assert post.arrival(2) == "late"


def test_closing_leaves_the_thread_where_it_was_and_holds_no_namespace():
    def state():
        return os.readlink("/proc/thread-self/ns/net"), sorted(os.listdir("/proc/self/fd"))

    home, handles = state()
    with contextlib.closing(network_or_skip("namespaces")):
        assert state()[0] != home
    assert state()[0] == home
    assert set(state()[1]) <= set(handles)
