import contextlib
import threading

import pytest

import tidemark
from stand_ins import StandIn
from wire import PATIENCE_SECONDS


@pytest.fixture
def connect():
    """connect(node, ...) gives a Database that knows those nodes, in that order."""
    with contextlib.ExitStack() as stack:
        yield lambda *nodes, timeout=PATIENCE_SECONDS, **options: stack.enter_context(
            tidemark.connect([node.endpoint for node in nodes], timeout=timeout, **options))


@pytest.fixture
def db(cluster, connect):
    return connect(*cluster.nodes)


@pytest.fixture
def stand_in():
    made = []

    def make(*script):
        made.append(StandIn(len(made) + 1, script))
        threading.Thread(target=made[-1].serve_forever, args=(0.01,)).start()
        return made[-1]

    yield make
    for server in made:
        server.shutdown()
        server.server_close()


@pytest.fixture
def warnings(caplog):
    """warnings() gives what the library has logged so far."""
    return lambda: [record.getMessage() for record in caplog.records
                    if (record.name, record.levelname) == ("tidemark", "WARNING")]
