"""What the command says when an endpoint is a stray, a member is down, or the quorum is lost."""

import json
import socketserver
import struct
import threading

import msgpack
import pytest

from cluster import wait_for
from ops.tests.command_line import CommandLine, dev_port
from wire import SERVER_GREETING, frame


@pytest.fixture
def stray(make_cluster):
    """A node 1 that was started empty and alone."""
    return make_cluster(size=1).nodes[0]


def aimed_at(*nodes):
    return CommandLine(",".join(node.endpoint for node in nodes))


def table(text):
    """The rows of the members' table, by id."""
    heading, *rows = (line.split() for line in text[text.index("ID "):].splitlines())
    return {int(row[0]): dict(zip(heading, row, strict=True)) for row in rows}


def leave_alone(cluster):
    cluster.converge()
    alone, other = cluster.followers()
    cluster.leader().kill()
    other.kill()
    return alone


def test_a_stray_is_not_used_and_status_and_verify_name_it(cluster, stray):
    tidemark = aimed_at(stray, *cluster.nodes[1:])
    ours, theirs = cluster.leader().status()["cluster"], stray.status()["cluster"]
    tidemark("put", "a", "1")
    assert cluster.leader().ok("get", key="a")["entry"]["value"] == "1"
    assert stray.ok("get", key="a")["entry"] is None

    for command, shown in (("status", f"cluster {ours}"), ("verify", "agrees")):
        result = tidemark.run(command)
        assert result.returncode == 1 and shown in result.stdout
        assert f'{stray.endpoint} belongs to cluster "{theirs}", not to "{ours}"' in result.stderr

    result = tidemark.run("checkpoint")
    assert result.returncode == 1 and theirs in result.stderr
    assert [line.split(",")[0] for line in result.stdout.splitlines()] == ["node 2", "node 3"]


def test_a_cluster_id_chooses_among_the_endpoints(cluster, stray):
    ours, theirs = cluster.leader().status()["cluster"], stray.status()["cluster"]
    tidemark = aimed_at(stray, cluster.nodes[1])
    tidemark("--cluster-id", ours, "put", "a", "ours")
    tidemark("put", "a", "theirs", env={**tidemark.variables, "TIDEMARK_CLUSTER_ID": theirs})
    assert cluster.leader().ok("get", key="a")["entry"]["value"] == "ours"
    assert stray.ok("get", key="a")["entry"]["value"] == "theirs"

    refusal = aimed_at(stray).fails(1, "get", "a", "--cluster-id", ours)
    assert ours in refusal and theirs in refusal
    assert "empty" in tidemark.fails(2, "get", "a", "--cluster-id", "")


def test_dev_starts_though_another_cluster_is_expected(offline, tmp_path):
    offline.variables["TIDEMARK_CLUSTER_ID"] = "0123456789abcdef"
    with offline.background("dev", "--nodes", 1, "--port", dev_port(1), "--dir", tmp_path) as dev:
        dev.read_until("Tidemark is ready")
        assert dev.stop() == 0


def test_status_shows_roles_and_lag_and_check_fails_when_a_member_is_down(cluster):
    commit = aimed_at(*cluster.nodes).commit("put", "a", "1")
    asked, other = cluster.followers()
    tidemark = aimed_at(asked)

    def shown(node):
        row = table(tidemark("member", "list"))[node.id]
        return [row[column] for column in ("ROLE", "COMMIT", "LAG")]

    wait_for(lambda: shown(other) == ["follower", str(commit), "0"])
    wait_for(lambda: shown(cluster.leader()) == ["leader", str(commit), "0"])
    assert ", format 2\n" in tidemark("status")
    wait_for(lambda: tidemark.run("status", "--check").returncode == 0)

    other.kill()
    wait_for(lambda: shown(other) == ["unknown"] * 3)
    assert f"node {other.id} is down" in tidemark.fails(3, "status", "--check")
    cluster.leader().kill()
    wait_for(lambda: "there is no leader" in tidemark.fails(3, "status", "--check"))
    tidemark("status")


def test_status_names_the_members_that_an_upgrade_waits_for(make_cluster):
    cluster = make_cluster(flags=["--upgrade-hold", "true"])
    tidemark = aimed_at(cluster.leader())
    wait_for(lambda: "upgrade.hold" in tidemark.run("status").stderr)
    assert ", format 1\n" in tidemark("status")
    down = cluster.followers()[0]
    down.kill()
    wait_for(lambda: f"format 2 waits for node {down.id} " in tidemark.run("status").stderr)


class FirstReleaseFollower(socketserver.StreamRequestHandler):
    """It has heard nothing of the other follower since they met."""

    STATUS = {"cluster": "c", "id": 2, "role": "follower", "leader": 1, "members": [
        {"id": member, "reachable": True, "commit": commit}
        for member, commit in ((1, 9), (2, 9), (3, 0))]}

    def handle(self):
        self.wfile.write(SERVER_GREETING)
        self.rfile.read(len(SERVER_GREETING))
        while head := self.rfile.read(12):
            length, request_id = struct.unpack(">QI", head)
            self.rfile.read(length - 4)
            self.wfile.write(frame(request_id, msgpack.packb(self.STATUS)))


def test_status_shows_only_what_a_node_of_the_first_release_knows():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), FirstReleaseFollower) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            text = CommandLine(f"127.0.0.1:{server.server_address[1]}")("status")
        finally:
            server.shutdown()
    assert ", format 1\n" in text
    assert [(row["ROLE"], row["COMMIT"], row["LAG"]) for row in table(text).values()] == [
        ("leader", "9", "unknown"), ("follower", "9", "unknown"), ("unknown",) * 3]


@pytest.mark.parametrize("lists_all", [False, True])
def test_watch_warns_once_of_an_outage_and_goes_on_after_it(cluster, lists_all):
    start = aimed_at(*cluster.nodes).commit("put", "a", "1")
    alone = leave_alone(cluster)
    listed = cluster.nodes if lists_all else [alone]
    with aimed_at(*listed).background("watch", "--after", start, "--limit", 1) as watch:
        assert watch.read_until("still trying\n").startswith("warning: no endpoint can confirm")
        cluster.start()
        assert watch.read_until("\n") == "note: the feed is current again\n"
        commit = aimed_at(*cluster.nodes).commit("put", "a", "2")
        assert watch.read_until("\n") == f'{commit}\ta\t"2"\n'
        assert watch.wait() == 0


def test_watch_exits_when_no_node_answers_at_all(stray):
    tidemark = aimed_at(stray)
    tidemark("put", "a", "1")
    hasty = CommandLine(stray.endpoint, flags=())
    with hasty.background("watch", "--after", 0) as watch:
        watch.read_until('"1"\n')
        stray.kill()
        assert watch.wait() == 3


def test_a_pin_that_no_node_can_confirm_is_read_with_a_warning(tidemark, cluster):
    tidemark("put", "a", "pinned")
    tidemark("pin", "create", "kept")
    tidemark("put", "a", "newer")
    assert tidemark.run("get", "a", "--at", "kept").stderr == ""
    leave_alone(cluster)

    for words, script in ((["get", "a", "--at", "kept"], None), (["export", "--at", "kept"], None),
                          (["shell"], "at kept\nget a\nget a\n")):
        result = tidemark.run(*words, input=script)
        assert result.returncode == 0 and "pinned" in result.stdout
        assert result.stderr.count('warning: no node could confirm the pin "kept"') == 1


def test_the_shell_keeps_the_view_of_a_pin_that_is_made_anew(tidemark):
    tidemark("put", "a", "first")
    tidemark("pin", "create", "moved")
    with tidemark.background("shell", "-o", "json") as shell:
        shell.type("at moved\n")
        shell.read_until("\n")
        tidemark("put", "a", "second")
        tidemark("pin", "drop", "moved")
        tidemark("pin", "create", "moved")
        shell.type("get a\n")
        assert json.loads(shell.read_until("\n"))["value"] == "first"
