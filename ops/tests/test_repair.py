"""tidemark repair and force-new-cluster."""

import os
import shutil

import pytest

from cluster import ROOT, run_binary, wait_for
from ops.tests.rescue import SMALL_SEGMENTS, await_votes, contents, digest

SAMPLE = ROOT / "ops" / "tests" / "format_1" / "backup"
THREE = ",".join(f"{number}=tcp://127.0.0.1:{number}" for number in (1, 2, 3))


def spoil(path, offset=20):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def has_logged(node, text):
    return any(text in path.read_bytes() for path in node.data.glob("wal/*"))


@pytest.fixture
def data(offline, tmp_path):
    """The directory of a stopped member of three."""
    offline("restore", SAMPLE, "--data", tmp_path / "data", "--cluster", THREE)
    return tmp_path / "data"


def test_a_repaired_node_keeps_its_files_refills_and_votes_again(make_cluster, offline):
    cluster = make_cluster(flags=SMALL_SEGMENTS)
    cluster.leader().ok("put", key="a", value="needle")
    commit = cluster.converge()
    node = cluster.followers()[0]
    assert "in use" in offline.fails(2, "repair", "--data", node.data)
    node.stop()
    segment = min(node.data.glob("wal/*"))
    spoil(segment, segment.read_bytes().index(b"needle"))
    refusal = run_binary(*node.arguments())
    assert refusal.returncode == 65 and "tidemark repair" in refusal.stderr
    damaged = contents(node.data)

    result = offline.run("repair", "--data", node.data)
    assert result.returncode == 0 and str(node.data / "damaged-1") in result.stdout
    assert f"commit {commit} is damaged" in result.stderr and "usual flags" in result.stderr
    node.start()
    assert digest(node, commit) == digest(cluster.leader(), commit)
    wait_for(lambda: any(f"node {node.id} has caught up" in each.log() for each in cluster.nodes))
    await_votes(cluster)
    next(each for each in cluster.nodes if each is not node).kill()
    cluster.leader().ok("put", key="b", value=1)
    assert contents(node.data / "damaged-1") == damaged


@pytest.mark.parametrize("name", ["vote", "manifest", "checkpoint-*", "wal/*"])
def test_the_only_copy_is_set_aside_only_on_request(offline, tmp_path, name):
    offline("restore", SAMPLE, "--data", tmp_path)
    spoil(min(tmp_path.glob(name)))
    before = contents(tmp_path)
    assert "only voter" in offline.fails(2, "repair", "--data", tmp_path)
    assert contents(tmp_path) == before
    result = offline.run("repair", "--data", tmp_path, "--even-if-only-copy")
    assert result.returncode == 0 and "only copy" in result.stderr
    assert contents(tmp_path / "damaged-1") == before


def test_a_node_that_has_lost_its_identity_is_repaired_with_a_warning(offline, data):
    (data / "identity").unlink()
    result = offline.run("repair", "--data", data)
    assert result.returncode == 0 and "warning: no other voter is known" in result.stderr
    assert [path.name for path in data.iterdir()] == ["damaged-1"]


@pytest.mark.parametrize("moved", [[], ["vote"], ["wal"], ["checkpoint-*"],
                                   ["checkpoint-*", "manifest", "vote", "wal"]], ids=str)
def test_a_repair_that_was_cut_short_starts_no_node_and_can_be_finished(offline, data, moved):
    before = contents(data)
    (data / "damaged-1").mkdir()
    for name in moved:
        shutil.move(min(data.glob(name)), data / "damaged-1")
    assert offline.run("inspect", data).returncode == (65 if moved else 0)
    offline("repair", "--data", data)
    assert [path.name for path in data.iterdir()] == ["damaged-1"]
    assert contents(data / "damaged-1") == before


def test_a_second_repair_keeps_the_files_of_the_first(offline, data):
    first = contents(data)
    offline("repair", "--data", data)
    assert "holds no node's data" in offline.fails(2, "repair", "--data", data)
    offline("restore", SAMPLE, "--data", data, "--cluster", THREE)
    assert offline.json("repair", "--data", data) == {"kept": str(data / "damaged-2")}
    assert contents(data / "damaged-1") == first


def test_files_that_are_not_a_nodes_are_never_moved(offline, data):
    (data / "notes.txt").write_text("mine")
    before = contents(data.parent)
    assert "notes.txt" in offline.fails(2, "repair", "--data", data)
    assert "notes.txt" in offline.fails(2, "force-new-cluster", "--data", data,
                                        "--accept-data-loss")
    assert "neither empty" in offline.fails(2, "repair", "--data", data.parent)
    assert "No such file" in offline.fails(2, "repair", "--data", data / "absent")
    assert contents(data.parent) == before


@pytest.mark.skipif(os.geteuid() != 0, reason="it is about what root may do")
def test_root_makes_no_files_in_another_users_directory(offline, data):
    os.chown(data, 12345, 12345)
    before = contents(data)
    for words in ["repair"], ["restore", SAMPLE], ["force-new-cluster", "--accept-data-loss"]:
        assert "belongs to user 12345" in offline.fails(2, *words, "--data", data)
    assert contents(data) == before


def test_one_survivor_becomes_a_new_cluster_once_the_loss_is_accepted(make_cluster, offline):
    cluster = make_cluster(flags=SMALL_SEGMENTS)
    survivor, lost = cluster.leader(), cluster.followers()
    survivor.ok("put", key="a", value="in the checkpoint")
    cluster.converge()
    survivor.ok("checkpoint", timeout_ms=60000)
    commit = survivor.ok("put", key="b", value="in the WAL")["commit"]
    cluster.converge()
    old_cluster, expected = survivor.status()["cluster"], digest(survivor, commit)
    force = ["force-new-cluster", "--data", survivor.data]
    assert "in use" in offline.fails(2, *force, "--accept-data-loss")
    wait_for(lambda: has_logged(survivor, b"in the WAL"))
    cluster.kill()
    for node in lost:
        node.wipe()
    before = contents(survivor.data)

    said = offline.fails(2, *force)
    assert f"commits up to {commit}; any later one is lost" in said and old_cluster in said
    assert contents(survivor.data) == before
    made = offline.json(*force, "--accept-data-loss")
    assert made["commit"] == commit and made["cluster"] != old_cluster

    cluster.start()
    await_votes(cluster)
    for node in cluster.nodes:
        assert (node.status()["cluster"], digest(node, commit)) == (made["cluster"], expected)
    assert cluster.leader().ok("put", key="c", value=1)["commit"] == commit + 1
    assert contents(survivor.data / "damaged-1") == before


def test_a_survivor_brings_back_no_write_that_a_later_leader_replaced(make_cluster, offline):
    cluster = make_cluster(flags=SMALL_SEGMENTS)

    def strand_a_write():
        leader, others = cluster.start().leader(), cluster.followers()
        for node in others:
            node.kill()
        leader.call("put", key="a", value="stranded", timeout_ms=200)
        leader.stop()
        return has_logged(leader, b"stranded") and leader

    survivor = wait_for(strand_a_write, "a write that only its leader has")
    assert "may never have committed" in offline.fails(2, "force-new-cluster", "--data",
                                                       survivor.data)
    for node in cluster.nodes:
        if node is not survivor:
            node.start()
    commit = cluster.leader().ok("put", key="b", value="acknowledged")["commit"]
    survivor.start()
    expected = digest(survivor, commit)
    cluster.close()

    offline("force-new-cluster", "--data", survivor.data, "--accept-data-loss")
    survivor.start()
    assert survivor.ok("digest", at_least=0) == {"view": commit, "digest": expected}
    assert survivor.ok("get", key="a", at=commit)["entry"] is None


def test_files_that_were_set_aside_can_still_found_a_cluster(offline, data):
    offline("repair", "--data", data)
    kept = contents(data / "damaged-1")
    made = offline.json("force-new-cluster", "--from", data / "damaged-1", "--data", data,
                        "--accept-data-loss")
    assert made["commit"] == offline.json("restore", SAMPLE, "--data", data.parent / "b")["commit"]
    assert contents(data / "damaged-1") == kept
    offline("inspect", data)


def test_a_damaged_survivor_founds_nothing(offline, data):
    spoil(min(data.glob("checkpoint-*")), -30)
    before = contents(data)
    assert "checksum mismatch" in offline.fails(65, "force-new-cluster", "--data", data,
                                                "--accept-data-loss")
    assert contents(data) == before
