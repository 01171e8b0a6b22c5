import pytest

from secured import SecuredCluster, Secrets
from web import Web


@pytest.fixture
def leader(cluster):
    """Of the shared cluster, rid of the readers that other tests have left."""
    for node in cluster.nodes:
        for reader in node.ok("readers")["readers"]:
            node.call("release", pin=reader["pin"])
    return cluster.leader()


@pytest.fixture
def web(leader):
    """A connection to the leader of the shared cluster."""
    with Web(leader) as connection:
        yield connection


@pytest.fixture
def alone(make_cluster):
    """A cluster of one, for this test only."""
    return make_cluster(size=1).nodes[0]


@pytest.fixture
def secure(tmp_path):
    """The same, with TLS and tokens."""
    with SecuredCluster(tmp_path / "secure", Secrets(tmp_path), size=1) as made:
        yield made.nodes[0]
