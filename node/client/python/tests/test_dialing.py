"""Lookups, addresses and handshakes. The resolver is a stand-in here; node/tests/test_names.py has
the system's."""

import contextlib
import os
import signal
import socket
import threading

import pytest

import tidemark
from cluster import Cluster, free_port, wait_for
from release import find_release
from secured import Secrets, SecuredCluster
from wire import PATIENCE_SECONDS

BRIEF_SECONDS = 1


class Names:
    """`ports` gives each name its addresses, as ports of 127.0.0.1. No answer comes while `up` is
    clear."""

    def __init__(self):
        self.ports, self.asked, self.up = {}, [], threading.Event()
        self.up.set()
        self._system = socket.getaddrinfo

    def getaddrinfo(self, host, port, family=0, type=0, proto=0, flags=0):
        if flags & socket.AI_NUMERICHOST or not host.endswith(".test"):
            return self._system(host, port, family, type, proto, flags | socket.AI_NUMERICHOST)
        self.asked.append(host)
        assert self.up.wait(2 * PATIENCE_SECONDS)
        if host not in self.ports:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", each))
                for each in self.ports[host]]


@pytest.fixture
def names(monkeypatch):
    names = Names()
    monkeypatch.setattr(socket, "getaddrinfo", names.getaddrinfo)
    yield names
    names.up.set()


@pytest.fixture
def node(cluster):
    return cluster.leader()


def connect(endpoints, timeout=PATIENCE_SECONDS, **options):
    return tidemark.connect(endpoints, timeout=timeout, **options)


def test_a_call_ends_at_its_timeout_while_its_one_lookup_goes_on(names):
    names.up.clear()
    with pytest.raises(tidemark.UnavailableError, match="still looking up db.test"):
        connect("db.test:1", timeout=BRIEF_SECONDS)
    assert names.asked == ["db.test"]


@pytest.mark.parametrize("endpoints", ["a.test:1", "a.test:1,b.test:1"])
@pytest.mark.parametrize("expects_cluster", [False, True])
def test_a_lookup_that_outlasts_an_attempt_still_serves_the_call(
        names, node, endpoints, expects_cluster):
    names.ports = {"a.test": [node.client_port], "b.test": [node.client_port]}
    names.up.clear()
    threading.Timer(2, names.up.set).start()
    with connect(endpoints, cluster_id=node.status()["cluster"] if expects_cluster else "") as db:
        assert db.put("a", 1)


@pytest.mark.parametrize("expects_cluster", [False, True])
def test_lookups_that_never_end_leave_the_time_to_the_other_endpoint(names, node, expects_cluster):
    """If each had its turn of 1.5 s, they would use the timeout up."""
    names.up.clear()
    endpoints = [*(f"n{number}.test:1" for number in range(12)), node.endpoint]
    cluster_id = node.status()["cluster"] if expects_cluster else ""
    with connect(endpoints, timeout=15, cluster_id=cluster_id) as db:
        assert db.put("a", 1)


@pytest.mark.parametrize("fault", ["fails", "hangs"])
def test_the_last_good_answer_outlives_the_name_server(names, cluster, node, fault):
    names.ports["db.test"] = [node.client_port]
    with connect("db.test:1") as db:
        names.ports.clear()
        if fault == "hangs":
            names.up.clear()
        node.restart()
        assert db.put("a", 1)
    assert len(names.asked) > 1


def test_a_name_is_followed_when_it_moves(names, cluster):
    first, second = cluster.followers()
    names.ports["db.test"] = [first.client_port]
    with connect("db.test:1") as db:
        names.ports["db.test"] = [second.client_port]
        first.kill()
        assert db.status().id == second.id


@contextlib.contextmanager
def bad_address(kind):
    """Linux drops the SYNs for a listener whose backlog is full."""
    with socket.socket() as listener, socket.socket() as filler:
        listener.bind(("127.0.0.1", 0))
        if kind != "refuses":
            listener.listen(0 if kind == "drops packets" else 100)
            filler.connect(listener.getsockname())
        yield listener.getsockname()[1]


@pytest.mark.parametrize("kind", ["refuses", "drops packets", "accepts and is silent"])
def test_every_address_of_a_name_is_tried(names, node, kind):
    with bad_address(kind) as first, bad_address(kind) as second:
        names.ports["db.test"] = [first, second, node.client_port]
        with connect("db.test:1") as db:
            assert db.put("a", 1)


def test_a_dial_that_fails_leaves_no_descriptor(names):
    with bad_address("drops packets") as first, bad_address("refuses") as second:
        names.ports["db.test"] = [first, second]
        before = set(os.listdir("/proc/self/fd"))
        with pytest.raises(tidemark.UnavailableError) as failure:
            connect("db.test:1", timeout=BRIEF_SECONDS)
        assert len(os.listdir("/proc/self/fd")) <= len(before), failure


@pytest.mark.parametrize("name", ["absent.test", "a" * 64 + ".invalid"])
def test_a_name_with_no_address_is_named_in_the_error(names, name):
    with pytest.raises(tidemark.UnavailableError, match=f"cannot look up {name}"):
        connect(f"{name}:1", timeout=BRIEF_SECONDS)


def test_a_forked_child_does_not_wait_for_its_parents_lookup(names, node):
    names.ports["db.test"] = [node.client_port]
    names.up.clear()
    with connect(["db.test:1", node.endpoint]) as db:
        wait_for(lambda: names.asked, "the parent's lookup")
        child = os.fork()
        if child == 0:
            try:
                signal.alarm(PATIENCE_SECONDS)
                names.up = threading.Event()
                names.up.set()
                wait_for(lambda: answers_by_name(db))
                os._exit(0)
            finally:
                os._exit(1)
        assert os.waitpid(child, 0)[1] == 0


def answers_by_name(db):
    with contextlib.suppress(OSError):
        return db._client.call_once(db._client.endpoints[0], {"op": "status"}, PATIENCE_SECONDS)


def test_an_idle_connection_has_keepalives(node):
    with connect(node.endpoint) as db:
        stream = db._client.endpoints[0].idle[0]._socket
        idle, interval, count = (stream.getsockopt(socket.IPPROTO_TCP, option) for option in (
            socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT))
        assert stream.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert idle + interval * count <= 60


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    return Secrets(tmp_path_factory.mktemp("secrets"))


def failure_of(cluster, released, **options):
    (node,) = cluster.nodes
    if released:
        node.binary = find_release().binary
    with cluster, pytest.raises(tidemark.UnavailableError) as failure:
        connect(f"127.0.0.1:{node.client_port}", timeout=2 * BRIEF_SECONDS, **options)
    return str(failure.value)


@pytest.mark.parametrize("released, fact", [(False, "this port speaks TLS"),
                                            (True, "if it speaks TLS")])
def test_a_client_without_a_ca_is_told_of_tls(tmp_path, secrets, released, fact):
    cluster = SecuredCluster(tmp_path, secrets, size=1)
    assert f"{fact}{',' if released else ';'} pass ca" in failure_of(cluster, released, ca="")


@pytest.mark.parametrize("released", [False, True])
def test_a_client_with_a_ca_is_told_of_a_plain_port(tmp_path, secrets, released):
    failure = failure_of(Cluster(tmp_path, size=1), released, ca=secrets.ca)
    assert "does not speak TLS" in failure and "leave out ca" in failure


def test_a_port_with_no_listener_is_not_blamed_on_tls(secrets):
    for ca in "", secrets.ca:
        with pytest.raises(tidemark.UnavailableError, match="refused") as failure:
            connect(f"127.0.0.1:{free_port()}", timeout=BRIEF_SECONDS / 4, ca=ca)
        assert "TLS" not in str(failure.value)
