import pytest


@pytest.fixture
def wire(cluster):
    """A connection to the leader of the shared cluster."""
    with cluster.leader().connect() as connection:
        yield connection
