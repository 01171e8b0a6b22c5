"""The ways to reach a cluster, by the names that `--client` takes."""

from collections.abc import Callable, Sequence

import tidemark
from jepsen.harness.failure import PATIENCE_SECONDS
from jepsen.harness.node import Node

from . import c_library, http_api


def _connect_python(nodes: Sequence[Node]) -> tidemark.Database:
    security = nodes[0].security
    return tidemark.connect([node.endpoint for node in nodes], timeout=PATIENCE_SECONDS,
                            token=security.token, ca=security.ca)


CLIENTS: dict[str, Callable[[Sequence[Node]], tidemark.Database]] = {
    "python": _connect_python,
    "http": http_api.connect,
    "c": c_library.connect,
}
