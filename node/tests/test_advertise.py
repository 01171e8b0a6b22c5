"""The addresses that members tell each other, on two machines that both call themselves "own"."""

import pytest

from cluster import BINARY, wait_for
from machines import HOST_NAME, Cable, PlainNode, cluster_of
from release import find_release

A, B = Cable.ADDRESSES


@pytest.fixture
def nodes(make_machine):
    """Not started, and listed with their hosts. They listen on 0.0.0.0."""
    machines = make_machine(), make_machine()
    Cable(machines)
    nodes = [PlainNode(number, machine.directory, etcd=True).place(machine, host)
             for number, machine, host in zip((1, 2), machines, Cable.ADDRESSES)]
    cluster_of(nodes)
    for node in nodes:
        node.place(node.machine, "0.0.0.0").host = "127.0.0.1"
    return nodes


def addresses(node, host):
    return {"client": f"tcp://{host}:{node.client_port}", "http": f"{host}:{node.http_port}",
            "peer": f"tcp://{host}:{node.peer_port}",
            "etcd": node.etcd and f"{host}:{node.etcd_port}"}


def shown(node, member):
    found = [each for each in node.ok("status")["members"] if each["id"] == member.id]
    return {name: each.get(name) for each in found for name in ("client", "http", "peer", "etcd")}


def await_shown(nodes, member, expected):
    for node in nodes:
        wait_for(lambda: shown(node, member) == expected, f"{node} to show {expected}")


def start(*nodes):
    for node in nodes:
        node.start()
    wait_for(lambda: "error" not in nodes[0].call("put", key="a", value=1), "a commit")


def add_and_await_vote(first, second):
    first.ok("member_add", id=second.id, peer=addresses(second, B)["peer"])
    second.start()
    wait_for(lambda: [each["voter"] for each in first.ok("status")["members"]] == [True, True],
             "the newcomer's vote")


def test_a_wildcard_is_told_as_the_host_of_the_peer_address(nodes):
    start(*nodes)
    for node, host in zip(nodes, (A, B)):
        await_shown(nodes, node, addresses(node, host))
    first, second = nodes
    for words in ["status"], ["member", "list"]:
        printed = first.machine.run(BINARY, *words, f"--endpoints={A}:{first.client_port}")
        assert f"{B}:{second.client_port}" in printed and "0.0.0.0:" not in printed
    assert first.machine.put("command", shown(first, second)["client"]).returncode == 0


def test_the_settings_say_what_is_told(nodes):
    nodes[1].flags += ["--advertise-client=tls+tcp://db.test:1", "--advertise-http=[fd00::1]:2",
                       "--advertise-etcd=db.test:3"]
    start(*nodes)
    await_shown(nodes, nodes[1], {**addresses(nodes[1], B), "client": "tls+tcp://db.test:1",
                                  "http": "[fd00::1]:2", "etcd": "db.test:3"})


def test_a_released_member_is_told_hosts_and_is_shown_with_its_own(nodes):
    new, released = nodes
    released.binary, released.etcd = find_release().binary, None
    start(*nodes)
    await_shown([new], new, addresses(new, A))
    await_shown([released], new, {**addresses(new, A), "etcd": None})
    await_shown([new], released, addresses(released, B))


def test_a_member_that_no_longer_serves_etcd_is_not_shown_with_its_old_address(nodes):
    start(*nodes)
    await_shown(nodes, nodes[1], addresses(nodes[1], B))
    nodes[1].etcd = None
    nodes[1].restart()
    await_shown(nodes, nodes[1], addresses(nodes[1], B))


def test_a_node_that_knows_no_address_of_its_own_tells_its_host_name(nodes):
    node = nodes[0]
    node.cluster_flag = None
    start(node)
    assert shown(node, node) == addresses(node, HOST_NAME)


def test_nodes_that_know_only_wildcards_go_by_the_membership(nodes):
    first, second = nodes
    first.cluster_flag = second.cluster_flag = None
    second.flags.append("--election-timeout=1m")  # or it might found a cluster before it is greeted
    start(first)
    first.ok("member_update", id=first.id, peer=addresses(first, A)["peer"])
    add_and_await_vote(first, second)
    for node, host in zip(nodes, (A, B)):
        await_shown(nodes, node, addresses(node, host))


@pytest.mark.parametrize("released", [False, True], ids=["new", "released"])
def test_a_newcomer_finds_a_founder_with_a_wildcard_where_its_own_settings_say(nodes, released):
    first, second = nodes
    first.cluster_flag = first.etcd = None
    first.binary = find_release().binary if released else BINARY
    start(first)
    first.stop()
    first.binary = BINARY
    start(first)
    add_and_await_vote(first, second)


def test_each_node_may_list_itself_by_a_wildcard(nodes):
    for node, host in zip(nodes, (A, B)):
        node.cluster_flag = node.cluster_flag.replace(host, "0.0.0.0")
    start(*nodes)
    await_shown(nodes, nodes[0], addresses(nodes[0], HOST_NAME))
    await_shown(nodes, nodes[1], addresses(nodes[1], B))


def test_nodes_on_one_machine_may_list_each_other_by_wildcards(machine):
    nodes = [PlainNode(number, machine.directory).place(machine, "0.0.0.0") for number in (1, 2)]
    cluster_of(nodes)
    start(*nodes)
    for node in nodes:
        await_shown(nodes, node, addresses(node, HOST_NAME))


@pytest.mark.parametrize("op, member", [("member_add", 2), ("member_update", 1)])
def test_a_member_cannot_be_given_a_wildcard(nodes, op, member):
    node = nodes[0]
    node.cluster_flag = None
    start(node)
    for peer in "tcp://0.0.0.0:1", "tcp://[::]:1":
        assert "wildcard" in node.refused("bad_request", op, id=member, peer=peer)["message"]
