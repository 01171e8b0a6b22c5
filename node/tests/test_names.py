"""Host names, through the system's resolver and a name server of the test's own."""

import http.client
import time

import pytest

from machines import PlainNode, cluster_of
from wire import PATIENCE_SECONDS

CLIENTS = ["command", "python"]
LOOKUP_SECONDS = 5
# Drops its packets once the machine is told to.
BLACK_HOLE = "127.0.0.2"


def named_cluster(machine, size=3):
    """Node N listens at 127.0.1.N, and the others know it as nN.test."""
    nodes = [PlainNode(number, machine.directory).place(machine, f"127.0.1.{number}")
             for number in range(1, size + 1)]
    machine.names.update({f"n{node.id}.test": [node.host] for node in nodes})
    return cluster_of(nodes, [f"tcp://n{node.id}.test:{node.peer_port}" for node in nodes])


def named_endpoints(cluster):
    return ",".join(f"n{node.id}.test:{node.client_port}" for node in cluster.nodes)


def assert_all_take_a_commit(cluster):
    cluster.leader().ok("put", key="a", value=1, timeout_ms=PATIENCE_SECONDS * 1000)
    cluster.converge()


def assert_puts(machine, client, endpoints, node):
    done = machine.put(client, endpoints)
    assert done.returncode == 0, done.stderr
    assert node.ok("get", key=client)["entry"]["value"] == "v"


def test_peers_meet_and_meet_again_though_each_lookup_takes_5_s(machine):
    machine.lose_first_name_server()
    cluster = named_cluster(machine)
    began = time.monotonic()
    cluster.start()
    assert time.monotonic() - began >= LOOKUP_SECONDS
    assert_all_take_a_commit(cluster)
    cluster.leader().restart()
    assert_all_take_a_commit(cluster)


@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("size", [1, 3])
def test_a_client_works_though_each_lookup_takes_5_s(machine, client, size):
    cluster = named_cluster(machine, size).start()
    machine.lose_first_name_server()
    assert_puts(machine, client, named_endpoints(cluster), cluster.leader())


@pytest.mark.parametrize("client", CLIENTS)
def test_a_lookup_that_takes_minutes_holds_up_neither_a_timeout_nor_another_endpoint(
        machine, client):
    (node,) = named_cluster(machine, 1).start().nodes
    machine.name_server.fault = "silent"
    with open(machine.directory / "resolv.conf", "a") as settings:
        settings.write("options timeout:30 attempts:5\n")
    done = machine.put(client, f"n1.test:{node.client_port}", timeout=1)
    assert done.returncode != 0 and "n1.test" in done.stderr
    assert_puts(machine, client, f"n1.test:{node.client_port},{node.endpoint}", node)


@pytest.mark.parametrize("fault", ["silent", "failing"])
def test_peers_reconnect_by_the_last_good_answer(machine, fault):
    """The one that restarts has no answer to remember, so it is given numbers."""
    cluster = named_cluster(machine)
    restarted = cluster.nodes[2]
    restarted.cluster_flag = ",".join(f"{node.id}={node.peer}" for node in cluster.nodes)
    cluster.start()
    assert_all_take_a_commit(cluster)
    machine.name_server.fault = fault
    for _ in range(2):
        restarted.restart()
        assert_all_take_a_commit(cluster)


@pytest.mark.parametrize("old_address", ["refuses", "drops packets"])
def test_peers_follow_a_name_that_moves(machine, old_address):
    cluster = named_cluster(machine).start()
    moved = cluster.followers()[0]
    if old_address == "drops packets":
        machine.drop_packets(f"ip daddr {moved.host}")
    moved.kill()
    moved.place(machine, "127.0.2.1").start()
    machine.names[f"n{moved.id}.test"] = [moved.host]
    assert_all_take_a_commit(cluster)


def node_on_unknown_name(machine, setting):
    node = PlainNode(1, machine.directory).place(machine)
    cluster_of([node])
    setattr(node, setting, getattr(node, setting).replace(node.host, "own.test"))
    node.cluster_flag = None
    node.spawn()
    node.await_log("own.test")
    return node


@pytest.mark.parametrize("setting", ["endpoint", "peer", "http"])
def test_a_node_waits_for_its_own_name_and_says_why(machine, setting):
    node = node_on_unknown_name(machine, setting)
    assert any("own.test" in line and "wait" in line for line in node.log().splitlines())
    machine.names["own.test"] = [node.host]
    node.start()
    node.ok("put", key="a", value=1)
    node.await_log("listening for peers")
    with machine.entered():
        web = http.client.HTTPConnection(node.host, node.http_port, PATIENCE_SECONDS)
        web.request("GET", "/healthz")
    assert web.getresponse().status == 200
    web.close()


def test_sigterm_ends_the_wait_for_a_nodes_own_name(machine):
    node = node_on_unknown_name(machine, "endpoint")
    node.stop()
    assert "stopping on SIGTERM" in node.log() and "listening" not in node.log()


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_localhost_is_reached_at_whichever_of_its_addresses_listens(machine, host):
    machine.write("hosts", "::1 localhost", "127.0.0.1 localhost")
    found = machine.run("getent", "ahosts", "localhost")
    assert "::1" in found and "127.0.0.1" in found
    nodes = [PlainNode(number, machine.directory).place(machine, host) for number in (1, 2)]
    cluster = cluster_of(nodes, [f"tcp://localhost:{node.peer_port}" for node in nodes]).start()
    assert_all_take_a_commit(cluster)
    for client in CLIENTS:
        assert_puts(machine, client, f"localhost:{nodes[0].client_port}", nodes[0])


def test_a_node_listens_on_localhost_where_only_loopback_has_ipv6(machine):
    """As in most containers."""
    machine.write("hosts", "::1 localhost", "127.0.0.1 localhost")
    machine.run("ip", "address", "add", "10.0.0.1/32", "dev", "lo")
    nodes = [PlainNode(number, machine.directory).place(machine) for number in (1, 2)]
    for node in nodes:
        for setting in ("endpoint", "peer", "http"):
            setattr(node, setting, getattr(node, setting).replace(node.host, "localhost"))
    assert_all_take_a_commit(cluster_of(nodes).start())


def test_an_address_that_drops_packets_does_not_hide_the_next(machine):
    cluster = named_cluster(machine, 2)
    machine.drop_packets(f"ip daddr {BLACK_HOLE}")
    for addresses in machine.names.values():
        addresses.insert(0, BLACK_HOLE)
    assert machine.run("getent", "ahosts", "n1.test").startswith(BLACK_HOLE)
    assert_all_take_a_commit(cluster.start())
    for client in CLIENTS:
        assert_puts(machine, client, f"n1.test:{cluster.nodes[0].client_port}", cluster.nodes[0])
