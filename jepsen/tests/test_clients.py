"""Each kind of client, over TLS, tells a definite outcome from an unknown one."""

import contextlib
import dataclasses
import http.client
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidemark
from jepsen.clients import CLIENTS
from jepsen.harness.cluster import open_cluster
from jepsen.harness.failure import PATIENCE_SECONDS, wait_for
from jepsen.harness.network import CLIENT_PORT, HTTP_PORT, PEER_PORT
from jepsen.harness.node import Build
from jepsen.nemeses.connections import break_connections

BRIEFLY = 0.5
each_client = pytest.mark.parametrize("kind", CLIENTS)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """On loopback, since the C library's threads would outlive a namespace."""
    with open_cluster(tmp_path_factory.mktemp("clients"), Build.find(), network_kind="proxies",
                      flags=["--disk-stall-timeout", "60s"], tls=True) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.start()
    shared.await_health()
    return shared


@contextlib.contextmanager
def hung_disks(cluster, marker):
    """No write with the marker commits until the block ends. Gives a wait for one to arrive."""
    controls = [node.disk.controls for node in cluster.nodes]
    for each in controls:
        each.hang_once_written(marker)
    try:
        yield lambda: wait_for(lambda: any(each.hung for each in controls), "the write")
    finally:
        for each in controls:
            each.hang_marker = each.hung = 0


@pytest.mark.parametrize("port, authority", [
    (CLIENT_PORT, "ca.crt"), (HTTP_PORT, "ca.crt"), (PEER_PORT, "peer-ca.crt")])
def test_every_listener_speaks_tls(cluster, port, authority):
    for node in cluster.nodes:
        files = node.security.directory
        context = ssl.create_default_context(cafile=files / authority)
        context.load_cert_chain(files / node.host / "peer.crt", files / node.host / "peer.key")
        name = "tidemark-peer" if port == PEER_PORT else node.host
        with socket.create_connection((node.host, port), PATIENCE_SECONDS) as plain:
            with context.wrap_socket(plain, server_hostname=name) as stream:
                assert stream.version() in ("TLSv1.2", "TLSv1.3")


@each_client
def test_a_client_needs_the_token(cluster, kind, monkeypatch):
    node = cluster.nodes[0]
    monkeypatch.setattr(node, "security", dataclasses.replace(node.security, token="wrong"))
    with pytest.raises(tidemark.UnauthorizedError):
        CLIENTS[kind]([node])


def test_each_client_goes_its_own_way(cluster, monkeypatch):
    def users_of(owner, name):
        def refuse(*_, **__):
            raise LookupError

        users = set()
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, refuse)
            for kind, connect in CLIENTS.items():
                try:
                    connect(cluster.nodes[:1]).close()
                except LookupError:
                    users.add(kind)
        return users

    assert users_of(http.client.HTTPConnection, "request") == {"http"}
    assert users_of(ssl.SSLContext, "wrap_socket") == {"http", "python"}


@each_client
def test_a_refused_write_is_definite(cluster, kind):
    with CLIENTS[kind](cluster.nodes) as db:
        with pytest.raises(tidemark.ConditionFailedError):
            db.put("refused", 1, conditions=[tidemark.Condition("refused", exists=True)])
        assert db.get_entry("refused") is None
        db.put(kind, 1, conditions=[tidemark.Condition(kind, exists=False)])
        with pytest.raises(tidemark.ConditionFailedError):
            db.put(kind, 2, conditions=[tidemark.Condition(kind, exists=False)])
        assert db.get(kind) == 1


@each_client
def test_a_write_that_was_never_sent_is_definite(cluster, kind):
    node = cluster.others(cluster.await_health())[0]
    with CLIENTS[kind]([node]) as db:
        node.kill()
        # Once this has failed, the client knows that its connection has gone.
        with pytest.raises(tidemark.UnavailableError):
            db.with_timeout(BRIEFLY).get("unsent")
        with pytest.raises(tidemark.UnavailableError):
            db.with_timeout(BRIEFLY).put("unsent", 1)


@each_client
def test_a_write_that_gets_no_answer_is_unknown_and_may_commit(cluster, kind):
    key = f"late/{kind}"
    with CLIENTS[kind]([cluster.await_health()]) as db:
        with hung_disks(cluster, b"late/") as await_write:
            with pytest.raises(tidemark.UnknownOutcomeError):
                db.with_timeout(2 * BRIEFLY).put(key, 1)
            await_write()
        wait_for(lambda: db.get(key) == 1, "the write to commit")


@each_client
def test_a_write_whose_connection_breaks_is_sent_again_and_counts_once(cluster, kind):
    key = f"once/{kind}"
    with CLIENTS[kind](cluster.nodes) as db, ThreadPoolExecutor(1) as pool:
        with hung_disks(cluster, b"once/") as await_write:
            added = pool.submit(db.add, key)
            await_write()
            assert break_connections(cluster) > 0
        assert added.result() == db.get(key) == 1


@each_client
def test_a_feed_that_vacuum_has_passed_says_so_and_keeps_its_position(cluster, kind):
    leader = cluster.await_health()
    with CLIENTS[kind]([leader]) as db:
        first, _, horizon, last = (db.put("feed", number) for number in range(4))
        wait_for(lambda: leader.ask("vacuum", to=horizon).get("horizon") == horizon, "the vacuum")
        passed = db.changes("feed", after=first)
        with pytest.raises(tidemark.SnapshotTooOldError) as refusal:
            passed.poll(PATIENCE_SECONDS)
        resumed = db.changes("feed", after=refusal.value.fields["horizon"])
        assert resumed.poll(PATIENCE_SECONDS).commit == last
        assert (passed.position, resumed.position) == (first, last)
