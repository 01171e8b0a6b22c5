import contextlib

import pytest

import tidemark
from wire import PATIENCE_SECONDS


@pytest.fixture
def connect():
    """connect(node, ...) gives a Database that knows those nodes, in that order."""
    with contextlib.ExitStack() as stack:
        yield lambda *nodes, timeout=PATIENCE_SECONDS: stack.enter_context(
            tidemark.connect([node.endpoint for node in nodes], timeout=timeout))


@pytest.fixture
def db(cluster, connect):
    return connect(*cluster.nodes)
