import pytest

from cluster import free_port
from cluster_fixtures import *  # noqa: F401, F403
from ops.tests.command_line import CommandLine


@pytest.fixture
def tidemark(cluster):
    """The command, aimed at the shared cluster."""
    return CommandLine(cluster.endpoints)


@pytest.fixture
def offline():
    """The command, aimed at a port where nothing listens."""
    return CommandLine(f"127.0.0.1:{free_port()}", flags=())
