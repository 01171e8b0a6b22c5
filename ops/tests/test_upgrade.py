"""From the first release to this one, a node at a time; and what the first makes of the result."""

import contextlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cluster import BINARY, Cluster, Node, environment, wait_for
from ops.tests.command_line import PATIENT, CommandLine
from ops.tests.rescue import SMALL_SEGMENTS, await_votes, contents, digest, restored
from parts import put
from release import find_release
from wire import PATIENCE_SECONDS

LONG_MS = 60000
HOLD = "--upgrade-hold"
HOUR_MS = 3600000


@pytest.fixture(scope="module")
def release():
    return find_release()


class Clients:
    """steady_clients.py, on the released library."""

    def __init__(self, release, cluster):
        self._library = release.library
        self._process = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("steady_clients.py"), cluster.endpoints],
            env=environment(PYTHONPATH=str(release.library)), text=True, stdin=subprocess.PIPE,
            stdout=subprocess.PIPE)

    def advance(self):
        print(file=self._process.stdin, flush=True)
        self._answer()

    def finish(self):
        """Returns how many keys each writer has written."""
        self._process.stdin.close()
        written = self._answer()
        assert self._process.wait(PATIENCE_SECONDS) == 0
        return written

    def close(self):
        with contextlib.suppress(BrokenPipeError), self._process:
            self._process.kill()

    def _answer(self):
        line = self._process.stdout.readline()
        assert line, "a client failed: see its standard error"
        answer = json.loads(line)
        assert Path(answer["library"]).is_relative_to(self._library)
        return answer["written"]


def ask(node, op, **fields):
    return node.ok(op, timeout_ms=LONG_MS, **fields)


def value(node, key, **view):
    entry = ask(node, "get", key=key, **view)["entry"]
    return entry and entry["value"]


def lease_key(node, key, ttl_ms):
    lease = ask(node, "lease_grant", ttl_ms=ttl_ms)["lease"]
    ask(node, "put", key=key, value=1, lease=lease)
    return lease


def switch(cluster, node, binary, *flags):
    node.stop()
    node.binary, node.flags = binary, [*SMALL_SEGMENTS, *flags]
    cluster.start().converge()


def make_leader(cluster, node):
    """On a busy machine a handover may run out of time."""
    wait_for(lambda: cluster.leader() is node or "error" not in cluster.leader().call(
        "transfer", id=node.id, timeout_ms=LONG_MS), f"{node} to lead")


def formats(cluster):
    return [node.status().get("format") for node in cluster.nodes]


def assert_all_agree(node):
    assert [each["verdict"] for each in ask(node, "verify")["nodes"]] == ["agrees"] * 3


class Upgrade:
    """The steps of the story, and what must be the same after them."""

    def __init__(self, release, cluster, clients):
        self.release, self.cluster, self.clients = release, cluster, clients
        self.digests = {}
        self.old_backup = cluster.directory / "old.backup"

    def remember(self):
        """After some more load: the newest view, as every node has it."""
        self.clients.advance()
        view = self.cluster.converge()
        (self.digests[view],) = {digest(node, view) for node in self.cluster.nodes}

    def begin(self):
        leader = self.cluster.leader()
        ask(leader, "index_create", name="by-city", prefix="user/", field="city")
        self.first = ask(leader, "commit", writes=[put("user/ann", {"city": "Oslo"}),
                                                   put("user/bob", {"city": "Rome"})])["commit"]
        ask(leader, "pin_create", name="before", at=self.first)
        ask(leader, "commit", writes=[put("user/ann", {"city": "Rome"}),
                                      {"op": "delete", "key": "user/bob"}])
        self.idle_lease = lease_key(leader, "leased/idle", HOUR_MS)
        self.remember()
        result = self.release.run("backup", self.old_backup, "--endpoints", self.cluster.endpoints,
                                  PATIENT)
        assert result.returncode == 0, result.stderr

    def switch(self, node, binary, *flags):
        switch(self.cluster, node, binary, *flags)
        self.remember()

    def lead(self, node):
        """It judges writes and renewals, and puts them in a checkpoint and in the WAL after it."""
        make_leader(self.cluster, node)
        self.clients.advance()
        ask(node, "checkpoint")
        self.remember()

    def check_history(self, node, views):
        assert {view: digest(node, view) for view in views} == \
            {view: self.digests[view] for view in views}
        assert value(node, "user/bob", at=self.first) == {"city": "Rome"}
        found = ask(node, "query", index="by-city", equals="Oslo", pin="before")
        assert (found["view"], [each["key"] for each in found["entries"]]) == \
            (self.first, ["user/ann"])
        assert value(node, "user/bob") is None and value(node, "leased/idle") == 1


def upgrade_with_a_way_back(story):
    cluster = story.cluster
    first, second, third = cluster.nodes
    for node in cluster.nodes:
        story.switch(node, BINARY, HOLD)
        story.lead(node)
    story.lead(first)
    assert formats(cluster) == [1, 1, 1]

    story.switch(first, story.release.binary)
    story.lead(first)
    story.check_history(first, story.digests)
    for node in second, third:
        story.switch(node, BINARY)
    story.lead(second)
    assert_all_agree(first)
    assert formats(cluster) == [None, 1, 1]

    ask(second, "lease_renew", lease=lease_key(second, "leased/abandoned", 5000))
    story.switch(first, BINARY)
    wait_for(lambda: formats(cluster) == [2, 2, 2], "the format to be raised")
    for node in third, first:
        story.lead(node)
        story.switch(node, BINARY)


def check_backups(story, directory):
    command = CommandLine(story.cluster.endpoints, flags=())
    new_backup = directory / "new.backup"
    command("backup", new_backup, PATIENT)
    for backup, views in (story.old_backup, [min(story.digests)]), (new_backup, story.digests):
        with restored(command, backup, directory / backup.stem) as copy:
            (node,) = copy.nodes
            story.check_history(node, views)
            ask(node, "lease_renew", lease=story.idle_lease)
            assert formats(copy) == [2]


def test_a_loaded_cluster_is_upgraded_with_no_failed_request(release, tmp_path):
    cluster = Cluster(tmp_path / "cluster", flags=SMALL_SEGMENTS)
    for node in cluster.nodes:
        node.binary = release.binary
    with cluster, contextlib.closing(Clients(release, cluster)) as clients:
        story = Upgrade(release, cluster, clients)
        story.begin()
        upgrade_with_a_way_back(story)
        written = clients.finish()

        for node in cluster.nodes:
            story.check_history(node, story.digests)
            for number, count in enumerate(written):
                assert value(node, f"count/{number}") == count
                scanned = ask(node, "scan", prefix=f"load/{number}/", count_only=True)
                assert scanned["count"] == count
        leader = cluster.leader()
        assert_all_agree(leader)
        check_backups(story, tmp_path)

        wait_for(lambda: not value(leader, "leased/abandoned") and
                 not value(leader, "leased/renewed"), "the leases to run out")
        assert ask(leader, "lease_renew", lease=story.idle_lease)["commit"] == cluster.converge()
        assert ask(leader, "vacuum", to=cluster.converge())["horizon"] == story.first
        ask(leader, "lease_revoke", lease=story.idle_lease)
        assert value(leader, "leased/idle") is None


@pytest.fixture
def raised(make_cluster):
    cluster = make_cluster(flags=SMALL_SEGMENTS)
    ask(cluster.leader(), "lease_renew", lease=lease_key(cluster.leader(), "a", HOUR_MS))
    cluster.converge()
    assert formats(cluster) == [2, 2, 2]
    return cluster


def assert_refuses_the_format(result):
    assert result.returncode == 2, result.stderr
    assert "has format 2, and this program reads 1" in result.stderr
    assert "run the version of tidemark that wrote it" in result.stderr


@pytest.mark.parametrize("checkpoint", [False, True], ids=["in the WAL", "in a checkpoint"])
def test_the_release_refuses_a_raised_directory_and_changes_nothing(release, raised, checkpoint):
    node = raised.followers()[0]
    if checkpoint:
        ask(node, "checkpoint")
    node.stop()
    before = contents(node.data)
    for command in (node.arguments(), ["inspect", node.data], ["repair", "--data", node.data],
                    ["force-new-cluster", "--accept-data-loss", "--data", node.data]):
        assert_refuses_the_format(release.run(*command))
        assert contents(node.data) == before
    raised.start().converge()


def test_the_release_refuses_a_new_backup(release, raised, tmp_path):
    CommandLine(raised.endpoints)("backup", tmp_path / "new.backup")
    assert_refuses_the_format(
        release.run("restore", tmp_path / "new.backup", "--data", tmp_path / "restored"))
    assert not (tmp_path / "restored").exists()


def assert_kept_out_until_upgraded(release, cluster, node):
    others = [each for each in cluster.nodes if each is not node]
    node.binary = release.binary
    node.start()
    wait_for(lambda: any(f"node {node.id} runs a release that reads format 1" in each.log()
                         for each in others), "the leader to say why")
    commit = ask(others[0], "put", key="a", value=2)["commit"]
    node.refused("not_caught_up", "get", key="a", at_least=commit, timeout_ms=1000)
    assert " error " not in node.log()
    node.stop()
    inspected = release.run("inspect", node.data)
    assert inspected.returncode == 0 and "intact" in inspected.stdout, inspected.stderr

    node.binary = BINARY
    await_votes(cluster.start())
    assert value(node, "a") == 2


@pytest.mark.parametrize("trimmed", [False, True], ids=["from the WAL", "from a checkpoint"])
def test_a_wiped_node_of_the_release_is_kept_out(release, raised, trimmed):
    node = raised.followers()[0]
    node.stop()
    node.wipe()
    if trimmed:
        for other in raised.running():
            ask(other, "checkpoint")
            other.restart()
    assert_kept_out_until_upgraded(release, raised, node)


def test_an_added_node_of_the_release_is_kept_out(release, raised):
    node = Node(4, raised.directory, SMALL_SEGMENTS)
    node.cluster_flag = f"{raised.nodes[0].cluster_flag},4={node.peer}"
    ask(raised.leader(), "member_add", id=4, peer=node.peer)
    raised.nodes.append(node)
    assert_kept_out_until_upgraded(release, raised, node)


def test_a_node_that_is_taken_back_too_late_is_kept_out(release, make_cluster):
    """Its directory is from before the raise, as when it was stopped just as that was logged."""
    cluster = make_cluster(flags=[*SMALL_SEGMENTS, HOLD])
    ask(cluster.leader(), "put", key="a", value=1)
    cluster.converge()
    *others, node = cluster.nodes
    for other in others:
        switch(cluster, other, BINARY)
    node.stop()
    earlier = shutil.copytree(node.data, cluster.directory / "earlier")
    node.flags = SMALL_SEGMENTS
    cluster.start()
    wait_for(lambda: formats(cluster) == [2, 2, 2], "the format to be raised")
    node.stop()
    node.wipe()
    earlier.rename(node.data)
    assert_kept_out_until_upgraded(release, cluster, node)
