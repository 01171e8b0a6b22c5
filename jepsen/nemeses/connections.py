"""Faults between the clients and their nodes."""

import contextlib
import os
import random
import socket
import stat
from collections.abc import Collection, Iterator

from jepsen.harness.cluster import Cluster
from jepsen.harness.network import CLIENT_PORT, ETCD_PORT, HTTP_PORT

BURST = 60
PAUSE_SECONDS_MAX = 0.03


def hang_up(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    """A write whose answer is lost must be sent again, which is where it could count twice."""
    broken = 0
    for _ in range(BURST):
        broken += break_connections(cluster)
        cluster.watch(dice.uniform(0, PAUSE_SECONDS_MAX))
    yield f"broke {broken} connections of clients"


def break_connections(cluster: Cluster) -> int:
    """The clients are threads of this process, so their sockets are within reach, whichever library
    made them. Returns how many there were."""
    addresses = {(node.host, port) for node in cluster.nodes
                 for port in (CLIENT_PORT, HTTP_PORT, ETCD_PORT)}
    return sum(_shut_if_connected(int(name), addresses) for name in os.listdir("/proc/self/fd"))


def _shut_if_connected(descriptor: int, addresses: Collection[tuple[str, int]]) -> bool:
    """Works on a copy, since the number may meanwhile be closed and given to another file."""
    with contextlib.suppress(OSError):
        copy = os.dup(descriptor)
        if not stat.S_ISSOCK(os.fstat(copy).st_mode):
            os.close(copy)
            return False
        with socket.socket(fileno=copy) as stream:
            if _peer_of(stream) in addresses:
                stream.shutdown(socket.SHUT_RDWR)
                return True
    return False


def _peer_of(stream: socket.socket) -> object:
    """gRPC reaches an IPv4 address through an IPv6 socket."""
    peer = stream.getpeername()
    return (peer[0].removeprefix("::ffff:"), peer[1]) if stream.family == socket.AF_INET6 else peer
