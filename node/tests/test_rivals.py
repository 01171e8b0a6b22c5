"""A second process with a running member's id is named and kept out; a successor is let in."""

import contextlib
import shutil
import socket
import threading

import pytest

from cluster import Cluster, Node, free_port, wait_for
from release import find_release

LONG_MS = 60000


def shown(observer, node):
    (member,) = (each for each in observer.ok("status")["members"] if each["id"] == node.id)
    return member["reachable"], member["voter"], member["client"]


def make_rival(cluster, real, copied):
    rival = Node(real.id, cluster.directory / "rival")
    rival.data.parent.mkdir()
    rival.cluster_flag = real.cluster_flag.replace(real.peer, rival.peer)
    if copied:
        real.stop()
        shutil.copytree(real.data, rival.data)
        cluster.start()
    return rival


@contextlib.contextmanager
def running(node):
    try:
        node.start()
        yield
        node.stop()
        node.check()
    finally:
        if node.process is not None:
            node.kill()
        node.show_log()


@pytest.mark.parametrize("copied, leads", [(False, False), (False, True), (True, False)],
                         ids=["empty", "empty, as the leader", "a copy"])
def test_a_second_node_with_one_id_is_named_and_disturbs_nobody(make_cluster, copied, leads):
    cluster = make_cluster(flags=["--election-timeout=1s"])
    real = cluster.leader() if leads else cluster.followers()[0]
    others = [node for node in cluster.nodes if node is not real]
    rival = make_rival(cluster, real, copied)
    healthy = (True, True, real.endpoint)
    wait_for(lambda: all(shown(node, real) == healthy for node in others), "all to know it")
    logged = {node: len(node.log()) for node in cluster.nodes}

    def is_named_everywhere():
        assert all(shown(node, real) == healthy for node in others)
        real.ok("put", key="a", value=1, timeout_ms=LONG_MS)
        return all(f"two nodes have the id {real.id}" in node.log()
                   for node in [*cluster.nodes, rival])

    with running(rival):
        wait_for(is_named_everywhere, "every log to name the clash")
    assert real.peer in rival.log()
    for node in cluster.nodes:
        news = node.log()[logged[node]:]
        assert rival.peer in news and "lost the connection" not in news and "leads" not in news


@pytest.mark.parametrize("old", ["member", "rival"])
def test_either_of_the_two_may_be_of_the_first_release(tmp_path, old):
    cluster = Cluster(tmp_path)
    *others, real = cluster.nodes
    rival = make_rival(cluster, real, copied=False)
    (real if old == "member" else rival).binary = find_release().binary
    with cluster:
        wait_for(lambda: all(shown(node, real)[0] for node in others), "all to know it")
        with running(rival):
            wait_for(lambda: rival.log().count("two nodes have the id") >= 2, "both to refuse it")
            for node in others:
                assert shown(node, real) == (True, True, real.endpoint)
                assert "lost the connection" not in node.log()


def test_a_rival_stays_out_while_the_member_restarts_and_gets_in_once_it_is_moved(fresh_cluster):
    leader = fresh_cluster.leader()
    real = fresh_cluster.followers()[0]
    commit = leader.ok("put", key="a", value=1, timeout_ms=LONG_MS)["commit"]
    rival = make_rival(fresh_cluster, real, copied=False)
    with running(rival):
        wait_for(lambda: rival.log().count("two nodes have the id") >= 2, "both to refuse it")
        real.stop()
        rival.refused("not_caught_up", "get", key="a", at_least=commit, timeout_ms=1000)
        assert shown(leader, real) == (False, True, real.endpoint)
        fresh_cluster.start()
        assert "new data directory" not in leader.log()

        real.stop()
        leader.ok("member_update", id=real.id, peer=rival.peer, timeout_ms=LONG_MS)
        wait_for(lambda: shown(leader, real) == (True, True, rival.endpoint), "it to get a vote")
        assert rival.ok("get", key="a", timeout_ms=LONG_MS)["entry"]["value"] == 1


class Wall:
    """Relays connections to a port. When their far end closes, the near end never learns of it."""

    def __init__(self, far_port):
        self.port = free_port()
        self._far_port = far_port
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._sockets = [self._listener]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in self._sockets:
            with contextlib.suppress(OSError), each:
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(("127.0.0.1", self._far_port))
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    @staticmethod
    def _pump(source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data)


@pytest.mark.parametrize("wiped", [False, True], ids=["restarted", "wiped"])
def test_a_node_whose_machine_vanished_is_no_rival_of_its_former_self(tmp_path, wiped):
    cluster = Cluster(tmp_path)
    with contextlib.ExitStack() as stack:
        walls = {node.id: stack.enter_context(contextlib.closing(Wall(node.peer_port)))
                 for node in cluster.nodes}
        for node in cluster.nodes:
            node.cluster_flag = ",".join(f"{number}=tcp://127.0.0.1:{wall.port}"
                                         for number, wall in walls.items())
        stack.enter_context(cluster)
        victim = cluster.followers()[0]
        victim.kill()
        if wiped:
            victim.wipe()
        cluster.start()
        commit = victim.ok("put", key="a", value=1, timeout_ms=LONG_MS)["commit"]
        assert cluster.converge() == commit
        wait_for(lambda: shown(cluster.leader(), victim)[:2] == (True, True), "its vote")
        assert not any("two nodes" in node.log() for node in cluster.nodes)
