import contextlib
import itertools

import pytest

from machines import Machine
from pki import Pki
from secured import Secrets, SecuredCluster


@pytest.fixture
def wire(cluster):
    """A connection to the leader of the shared cluster."""
    with cluster.leader().connect() as connection:
        yield connection


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path)


@pytest.fixture(scope="session")
def secrets(tmp_path_factory):
    return Secrets(tmp_path_factory.mktemp("secrets"))


@pytest.fixture(scope="module")
def secured(tmp_path_factory, secrets):
    """Three nodes with TLS and tokens, which log all that they can. Tests leave them running."""
    flags = ["--log-level=debug", "--election-timeout=2s"]
    with SecuredCluster(tmp_path_factory.mktemp("secured"), secrets, flags=flags) as cluster:
        yield cluster


@pytest.fixture
def make_machine(tmp_path):
    """make_machine() gives namespaces that end with the test."""
    numbers = itertools.count(1)
    with contextlib.ExitStack() as stack:
        yield lambda: Machine(stack, tmp_path / f"machine{next(numbers)}")


@pytest.fixture
def machine(make_machine):
    return make_machine()
