import pytest

from etcd_client import Etcd


@pytest.fixture(scope="module")
def cluster_options():
    return {"etcd": True}


@pytest.fixture
def cluster(cluster):
    """A watch begins at its own node's newest commit, so each node must have been emptied."""
    cluster.converge()
    return cluster


@pytest.fixture
def etcd(cluster):
    """A connection to a follower of the shared cluster, which has the longer way to go."""
    with Etcd(cluster.followers()[0]) as connection:
        yield connection
