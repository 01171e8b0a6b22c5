"""Nodes that meet and do not fit together say why, and form no cluster."""

import socket

import msgpack
import pytest

from cluster import Cluster, wait_for
from wire import PATIENCE_SECONDS, REQUEST_BIT, SERVER_GREETING, Wire, frame


@pytest.fixture
def unstarted(tmp_path):
    made = Cluster(tmp_path)
    yield made
    made.close()


def await_complaint(node, words):
    wait_for(lambda: words in node.log(), f"{node} to say {words!r}")


@pytest.mark.parametrize("op, fields, words", [
    ("get", {"key": "k"}, "this is the peer port"),
    ("peer_greeting", {"format": 2, "from": 2, "to": 1}, "speaks peer format 1, not 2"),
    ("peer_greeting", {"format": 1, "to": 1}, "does not name both"),
    ("peer_greeting", {"format": 1, "from": 1 << 32, "to": 1}, "does not name both"),
    ("peer_greeting", {"format": 1, "from": 2, "to": 3}, "looked for node 3"),
])
def test_a_wrong_greeting_is_refused_with_the_format_of_this_node(cluster, op, fields, words):
    with Wire(cluster.nodes[0].peer_port) as wire:
        reply = wire.refused("bad_request", op, **fields)
    assert words in reply["message"] and reply["format"] == 1


def test_a_node_does_not_talk_to_a_peer_of_another_format(unstarted):
    node, other, _ = unstarted.nodes
    with socket.create_server(("127.0.0.1", other.peer_port)) as listener:
        listener.settimeout(PATIENCE_SECONDS)
        node.start()
        with listener.accept()[0] as link:
            link.sendall(SERVER_GREETING + frame(REQUEST_BIT | 1, msgpack.packb({"format": 2})))
            await_complaint(node, "it speaks peer format 2, not 1")


@pytest.mark.parametrize("mistake, words", [
    (lambda one, two, three: f"1={one.peer},2={two.endpoint},3={three.peer}", "not a peer port"),
    (lambda one, two, three: f"1={one.peer},2={three.peer},3={two.peer}", "looked for node"),
    (lambda one, two, three: f"1={one.peer},2={two.peer}", "lists other members"),
], ids=["a client port", "swapped addresses", "a member left out"])
def test_a_mistake_in_one_list_of_members_is_named_and_can_be_put_right(unstarted, mistake, words):
    first = unstarted.nodes[0]
    right, first.cluster_flag = first.cluster_flag, mistake(*unstarted.nodes)
    for node in reversed(unstarted.nodes):
        node.start()
    await_complaint(first, words)
    first.refused("unavailable", "put", key="a", value=1, timeout_ms=200)
    first.cluster_flag = right
    first.restart()
    assert unstarted.leader().ok("put", key="a", value=1)["commit"] == 1
