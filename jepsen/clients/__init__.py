"""The ways to reach a cluster, by the names that `--client` takes."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import tidemark
from jepsen.harness.failure import PATIENCE_SECONDS
from jepsen.harness.node import Node
from jepsen.harness.workload import Workload

from . import c_library, http_api
from .etcd import Etcd

Connect = Callable[[Sequence[Node]], tidemark.Database | Etcd]


def _connect_python(nodes: Sequence[Node]) -> tidemark.Database:
    security = nodes[0].security
    return tidemark.connect([node.endpoint for node in nodes], timeout=PATIENCE_SECONDS,
                            token=security.token, ca=security.ca)


def _connect_etcd(module: str, nodes: Sequence[Node]) -> Etcd:
    """Imported late, so that no other run loads gRPC or compiles etcd's messages."""
    etcd: Etcd = importlib.import_module(module, __name__).connect(nodes)
    return etcd


CLIENTS: dict[str, Connect] = {
    "python": _connect_python,
    "http": http_api.connect,
    "c": c_library.connect,
}
ETCD_CLIENTS: dict[str, Connect] = {
    "grpc": partial(_connect_etcd, ".etcd_grpc"),
    "gateway": partial(_connect_etcd, ".etcd_gateway"),
}


def clients_for(workload: Workload[Any]) -> Mapping[str, Connect]:
    return ETCD_CLIENTS if workload.uses_etcd else CLIENTS
