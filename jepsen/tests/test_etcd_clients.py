"""Each client of etcd's API, over TLS, sends a write once and judges its outcome rightly."""

import contextlib
import dataclasses
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidemark
from jepsen.clients import ETCD_CLIENTS
from jepsen.harness.cluster import open_cluster
from jepsen.harness.failure import wait_for
from jepsen.harness.node import Build
from jepsen.nemeses.connections import break_connections
from jepsen.tests.test_clients import BRIEFLY, hung_disks

pytestmark = pytest.mark.parametrize("kind", ETCD_CLIENTS)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """On loopback, since gRPC's threads stay in the namespace in which they began."""
    with open_cluster(tmp_path_factory.mktemp("clients"), Build.find(), network_kind="proxies",
                      flags=["--disk-stall-timeout", "60s"], tls=True, etcd=True) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.start()
    shared.await_health()
    return shared


def connect(kind, node):
    return contextlib.closing(ETCD_CLIENTS[kind]([node]))


def test_a_client_needs_the_token(cluster, kind, monkeypatch):
    node = cluster.nodes[0]
    monkeypatch.setattr(node, "security", dataclasses.replace(node.security, token=""))
    with pytest.raises(tidemark.BadRequestError, match="user name is empty"):
        connect(kind, node)


def test_a_refusal_is_definite(cluster, kind):
    with connect(kind, cluster.nodes[0]) as etcd:
        with pytest.raises(tidemark.NotFoundError):
            etcd.write("KV/Put", key=b"refused", lease=1)
        with pytest.raises(tidemark.NotFoundError):
            etcd.keep_alive(1)


def test_a_write_that_was_never_sent_is_definite(cluster, kind):
    node = cluster.others(cluster.await_health())[0]
    with connect(kind, node) as etcd:
        node.kill()
        # Once this has failed, the client knows that its connection has gone.
        with pytest.raises(tidemark.UnavailableError):
            etcd.read("KV/Range", key=b"unsent")
        with pytest.raises(tidemark.UnavailableError):
            etcd.with_timeout(BRIEFLY).write("KV/Put", key=b"unsent")


def test_a_write_whose_connection_breaks_is_unknown_and_is_not_sent_again(cluster, kind):
    key = f"once/{kind}".encode()
    with connect(kind, cluster.await_health()) as etcd, ThreadPoolExecutor(1) as pool:
        with hung_disks(cluster, b"once/") as await_write:
            written = pool.submit(etcd.write, "KV/Put", key=key)
            await_write()
            assert break_connections(cluster) > 0
            assert isinstance(written.exception(), tidemark.UnknownOutcomeError)
        kvs = wait_for(lambda: etcd.read("KV/Range", key=key).kvs, "the write to commit")
        assert kvs[0].version == 1
