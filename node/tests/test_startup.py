"""A node that is started wrongly says why, and changes nothing."""

import socket

import pytest

from cluster import Cluster, Node, run_binary, wait_for
from parts import values

USAGE = 2


def refusal(*arguments):
    done = run_binary(*arguments)
    assert done.returncode > 0, done
    return done


def files(node):
    return {path: path.read_bytes() for path in node.data.rglob("*") if path.is_file()}


@pytest.mark.parametrize("flags, word", [
    (["--vacum-interval", "1s"], "vacum-interval"),
    (["--vacuum-interval", "soon"], "soon"),
    (["--vacuum-interval"], "vacuum-interval"),
    (["--cluster", "2=tcp://127.0.0.1:1"], "cluster"),
    (["--cluster", "nonsense"], "nonsense"),
], ids=repr)
def test_a_bad_flag_is_named(tmp_path, flags, word):
    node = Node(1, tmp_path, flags)
    done = refusal(*node.arguments())
    assert done.returncode == USAGE and word in done.stderr
    assert not node.data.exists()


@pytest.mark.parametrize("listener", ["client_port", "peer_port", "http_port"])
def test_a_port_in_use_is_named(tmp_path, listener):
    node = Cluster(tmp_path).nodes[0]
    with socket.create_server(("127.0.0.1", getattr(node, listener))):
        message = refusal(*node.arguments()).stderr
    assert str(getattr(node, listener)) in message and "in use" in message


def test_a_second_process_on_a_directory_is_refused(make_cluster, tmp_path):
    first = make_cluster(size=1).nodes[0]
    first.ok("put", key="key", value=1)
    second = Node(1, tmp_path)
    second.data = first.data
    assert str(first.data) in refusal(*second.arguments()).stderr
    first.ok("put", key="other", value=1)
    first.restart()
    assert wait_for(lambda: first.call("scan", count_only=True).get("count")) == 2


def test_another_members_directory_is_refused(make_cluster):
    node = make_cluster(size=1).nodes[0]
    node.ok("put", key="key", value=1)
    node.stop()
    before = files(node)
    node.id = 2
    assert str(node.data) in refusal(*node.arguments()).stderr
    assert files(node) == before


def test_a_single_nodes_directory_is_refused_as_one_of_three(make_cluster, tmp_path):
    alone = make_cluster(size=1).nodes[0]
    alone.ok("put", key="key", value=1)
    alone.stop()
    member = Cluster(tmp_path).nodes[0]
    member.data = alone.data
    done = refusal(*member.arguments())
    assert done.returncode == USAGE and "member add" in done.stderr
    alone.start()
    assert wait_for(lambda: alone.call("scan", count_only=True).get("count")) == 1


def test_a_node_on_another_clusters_directory_is_kept_out(cluster, make_cluster):
    other = make_cluster()
    other.leader().ok("put", key="theirs", value=1)
    other.kill()
    stray = cluster.followers()[0]
    stray.stop()
    own_data, logged = stray.data, len(stray.log())
    stray.data = other.nodes[stray.id - 1].data
    try:
        stray.spawn()
        wait_for(lambda: "another cluster" in stray.log()[logged:], "the node to say what is wrong")
        stray.pause()
        cluster.leader().ok("put", key="ours", value=1)
        stray.resume()
        stray.refused("unavailable", "scan", timeout_ms=200)
    finally:
        stray.kill()
        stray.data = own_data
    cluster.start()
    assert values(stray) == {"ours": 1}
