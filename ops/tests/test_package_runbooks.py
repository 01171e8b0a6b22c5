"""Each runbook, followed as written, gets a cluster out of the trouble that it is named for."""

import json
import re
import shutil

import pytest

from cluster import ROOT, Cluster, Node, wait_for
from ops.tests.runbook import DATA, Runbook, blocks, sections
from snapshots import lose_writes

SMALL = ["--segment-bytes", "1MiB"]


@pytest.fixture
def three(make_cluster):
    cluster = make_cluster(flags=SMALL)
    cluster.leader().ok("put", key="greeting", value="precious")
    cluster.converge()
    return cluster


def await_voters(cluster, ids):
    """As every running node sees them."""
    def voters(node):
        status = node.status()
        return status["commit"] > 0 and [member["id"] for member in status["members"]
                                         if member["voter"] and member["reachable"]]

    wait_for(lambda: all(voters(node) == ids for node in cluster.running()), f"voters {ids}")


def assert_whole(cluster, ids):
    await_voters(cluster, ids)
    cluster.leader().ok("put", key="after", value=1)
    for node in cluster.running():
        assert node.ok("get", key="greeting")["entry"]["value"] == "precious"


def newcomer(cluster, node_id):
    node = Node(node_id, cluster.directory, SMALL)
    cluster.nodes.append(node)
    node.cluster_flag = ",".join(f"{each.id}={each.peer}" for each in cluster.nodes)
    return node


def configure(node, settings, directory):
    """The harness speaks no TLS, so the log stands in for the status."""
    def status():
        node.check_alive()
        return {"id": node.id} if "listening for HTTP" in node.log() else None

    path = directory / f"n{node.id}.conf"
    path.write_text(settings.replace(DATA, str(node.data)).replace("/etc/tidemark", str(directory)))
    node.arguments = lambda: ["serve", "--config", path, *SMALL]
    node.status = status


def test_a_cluster_forms_as_the_guide_says(tmp_path):
    cluster = Cluster(tmp_path)
    try:
        with Runbook(cluster, "Form a cluster", "deployment.md") as book:
            book.follow()
            shutil.copytree(tmp_path / "certs" / "127.0.0.1", tmp_path, dirs_exist_ok=True)
            first = blocks(book.text, "ini")[0]
            for node in cluster.nodes:
                own = re.sub(r"^((?:id|client|http) = .*?)1(:\d+)?$", rf"\g<1>{node.id}\2", first,
                             flags=re.MULTILINE)
                configure(node, book.localize(own), tmp_path)
            book.follow(*cluster.nodes)
            book.follow()
    finally:
        cluster.close()


def test_a_node_is_down(three):
    down = three.nodes[2]
    down.kill()
    await_voters(three, [1, 2])
    missed = three.leader().ok("put", key="missed", value=1)["commit"]
    with Runbook(three, "A node is down") as book:
        book.follow(down)
        book.follow(down)
    assert down.status()["commit"] == missed
    assert_whole(three, [1, 2, 3])


def test_data_is_damaged(three):
    damaged = three.nodes[2]
    damaged.stop()
    (segment,) = (path for path in damaged.data.rglob("*.wal") if b"precious" in path.read_bytes())
    segment.write_bytes(segment.read_bytes().replace(b"precious", b"previous"))
    damaged.spawn()
    assert damaged.wait_for_exit() == 65
    await_voters(three, [1, 2])
    with Runbook(three, "Data is damaged") as book:
        book.follow(damaged)
        book.follow()
        book.follow(damaged)
    assert_whole(three, [1, 2, 3])
    assert list(damaged.data.glob("damaged-*"))


def test_a_disk_has_gone_back(three):
    holder, _, lost = lose_writes(three)
    holder.spawn()
    assert holder.wait_for_exit() == 65
    with Runbook(three, "A disk has gone back") as book:
        book.left = [example.replace("--cluster 1=", f"--cluster {holder.id}=")
                     for example in book.left]
        book.follow(holder)

    rescued = Node(holder.id, three.directory / "rescued", SMALL)
    rescued.log_path.parent.mkdir()
    rescued.data = holder.data.with_suffix(".lost")
    three.nodes.append(rescued)
    rescued.start()
    found = rescued.ok("changes", after=lost[0] - 1, at_least=lost[-1])["commits"]
    assert [each["entries"][0]["key"] for each in found] == ["lost1", "lost2", "lost3"]


def test_the_quorum_is_lost(three):
    survivor, *lost = three.nodes
    for node in lost:
        node.kill()
    wait_for(lambda: survivor.status()["leader"] is None, "the survivor to miss its leader")
    with Runbook(three, "The quorum is lost") as book:
        book.follow()
        assert json.loads((three.directory / "rescue.jsonl").read_text())["value"] == "precious"
        book.follow(survivor)
        survivor.ok("put", key="alone", value=1, timeout_ms=60000)
        for node in lost:
            node.wipe()
        book.follow(*lost)
    assert_whole(three, [1, 2, 3])


def test_snapshot_too_old(three):
    three.leader().ok("put", key="greeting", value="hi")
    wait_for(lambda: three.leader().ok("vacuum", to=2)["horizon"] == 2, "vacuum")
    wait_for(lambda: all(node.status()["horizon"] == 2 for node in three.nodes), "the horizon")
    with Runbook(three, "Snapshot too old") as book:
        book.follow()
        book.follow()


def test_memory_is_full(make_cluster):
    cluster = make_cluster(size=1, flags=[*SMALL, "--max-memory", "1MiB", "--strict-retention"])
    node = cluster.leader()
    node.ok("pin_create", name="report")
    node.ok("put", key="cache/large", value=bytes(1 << 20))
    with Runbook(cluster, "Memory is full") as book:
        book.follow()
        book.follow()
    wait_for(lambda: "commit" in node.call("put", key="greeting", value="hello"), "room")


def test_upgrade(three):
    with Runbook(three, "Upgrade") as book:
        book.follow(*three.nodes)
    assert_whole(three, [1, 2, 3])


def test_a_member_is_replaced_by_adding_and_removing(three):
    new = newcomer(three, 4)
    with Runbook(three, "Add a member") as book:
        book.follow()
        book.follow(new)
    assert_whole(three, [1, 2, 3, 4])
    with Runbook(three, "Remove a member") as book:
        book.follow(three.nodes[2])
    assert_whole(three, [1, 2, 4])


def test_a_member_moves(three):
    old, moved = three.nodes[2], Node(3, three.directory, SMALL)
    moved.cluster_flag = old.cluster_flag.replace(old.peer, moved.peer)
    with Runbook(three, "Move a member") as book:
        book.machines[4] = moved
        book.follow(old)
        three.nodes[2] = moved
        book.follow(moved)
    assert_whole(three, [1, 2, 3])


@pytest.mark.parametrize("page", ["deployment.md", "runbooks.md"])
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^#)]*)#?([^)]*)\)", (ROOT / "docs" / page).read_text()):
        titles = [title.lower().replace(" ", "-") for title in sections(path or page)]
        assert not anchor or anchor in titles, f"{path}#{anchor}"
