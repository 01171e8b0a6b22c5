"""Nodes whose data differs, made so from outside, and files that rot under a running node."""

import contextlib
import ctypes
import errno
import json
import struct

import pytest

from cluster import Node, run_binary, wait_for
from faulty_disk import give_faulty_disk
from load import Load

LONG_MS = 60000
TRUTH, LIE = "the true value", "the fake value"
OFTEN = ["--verify-interval", "50ms"]
CHECKPOINT_HEADER_BYTES = 40
END_MARK = 0xFFFFFFFF

xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
xxh3.argtypes = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64]
xxh3.restype = ctypes.c_uint64


def falsify(node, truth=TRUTH, lie=LIE):
    """Restarts the node on a checkpoint with another value in it, and all checksums right."""
    node.ok("checkpoint", timeout_ms=LONG_MS)
    node.stop()
    (path,) = node.data.glob("checkpoint-*")
    assert path.read_bytes().count(truth.encode()) == 1
    data = bytearray(path.read_bytes().replace(truth.encode(), lie.encode()))
    offset, checksum = CHECKPOINT_HEADER_BYTES, sum(struct.unpack_from(">QQ", data, 16))
    while offset < len(data):
        (size_field,) = struct.unpack_from(">I", data, offset)
        size = 0 if size_field == END_MARK else size_field
        block = bytes(data[offset + 12:offset + 12 + size])
        checksum = xxh3(block, size, (checksum + size_field) % 2**64)
        struct.pack_into(">Q", data, offset + 4, checksum)
        offset += 12 + size
    path.write_bytes(data)
    node.spawn()


def rot(path, offset):
    with open(path, "r+b") as file:
        file.seek(offset)
        (byte,) = file.read(1)
        file.seek(offset)
        file.write(bytes([byte ^ 1]))


def tell_truth(cluster):
    cluster.leader().ok("put", key="a", value=TRUTH, timeout_ms=LONG_MS)
    return cluster.converge()


def verify(node):
    """The command's exit code, and the verdicts by id."""
    result = run_binary("verify", "-o", "json", "--endpoints", node.endpoint)
    assert result.stdout, result.stderr
    nodes = json.loads(result.stdout)["nodes"]
    return result.returncode, {each["id"]: each["verdict"] for each in nodes}


def stat(node, name):
    return node.ok("status")["stats"][name]


def await_more(node, name, more=2):
    goal = stat(node, name) + more
    wait_for(lambda: stat(node, name) >= goal, f"{more} more {name} on {node}")


def assert_stops(node, fact):
    assert node.wait_for_exit() == 65
    assert fact in node.log() and f"tidemark repair --data {node.data}" in node.log()


def test_verify_gives_each_nodes_verdict_and_digest(cluster):
    commit = tell_truth(cluster)
    asked, absent = cluster.followers()
    scrubs = stat(absent, "scrubs")
    digest = asked.ok("digest", at=commit)["digest"]
    assert asked.ok("verify", timeout_ms=LONG_MS) == {
        "view": commit, "nodes": [{"id": n, "verdict": "agrees", "digest": digest}
                                  for n in (1, 2, 3)]}
    assert stat(absent, "scrubs") == scrubs + 1
    assert verify(asked)[0] == 0
    absent.kill()
    assert verify(asked) == (3, {1: "agrees", 2: "agrees", 3: "agrees", absent.id: "unreachable"})


def test_a_node_that_differs_stops_by_itself_and_is_refilled(make_cluster):
    cluster = make_cluster(flags=OFTEN)
    commit = tell_truth(cluster)
    liar = cluster.followers()[0]
    falsify(liar)
    assert_stops(liar, f"its data at commit {commit} differs")
    cluster.leader().await_log(f"node {liar.id} differs from a majority")

    liar.wipe()
    cluster.start().converge()
    await_more(liar, "comparisons")
    assert liar.ok("get", key="a")["entry"]["value"] == TRUTH
    assert verify(liar) == (0, {1: "agrees", 2: "agrees", 3: "agrees"})


def test_a_leader_that_differs_stops_after_giving_its_own_verdict(fresh_cluster):
    tell_truth(fresh_cluster)
    liar = fresh_cluster.nodes[0]
    falsify(liar)
    fresh_cluster.start().leader().ok("transfer", id=liar.id, timeout_ms=LONG_MS)
    assert liar.ok("get", key="a")["entry"]["value"] == LIE
    assert verify(liar) == (65, {1: "differs", 2: "agrees", 3: "agrees"})
    assert_stops(liar, "this node has diverged")
    assert fresh_cluster.leader().ok("get", key="a")["entry"]["value"] == TRUTH


def test_a_leader_that_knows_it_differs_answers_nothing_more_from_its_data(make_cluster):
    # It stays for four heartbeats, so that its last messages leave.
    cluster = make_cluster(flags=["--heartbeat-interval", "400ms", "--election-timeout", "2s"])
    tell_truth(cluster)
    liar = cluster.followers()[0]
    falsify(liar)
    cluster.start().leader().ok("transfer", id=liar.id, timeout_ms=LONG_MS)
    liar.ok("verify", timeout_ms=LONG_MS)
    wait_for((liar.data / "verdict").exists, "the verdict")

    with contextlib.suppress(OSError):
        liar.refused("unavailable", "get", key="a", at_least=0)
        liar.refused("unavailable", "put", key="b", value=1, **{"if": [{"key": "a", "value": LIE}]})
    assert_stops(liar, "this node has diverged")
    assert cluster.leader().ok("get", key="b")["entry"] is None


def test_a_verdict_outlasts_restarts_until_the_node_is_repaired(fresh_cluster, tmp_path):
    commit = tell_truth(fresh_cluster)
    fact = f"its data at commit {commit} differs"
    liar = fresh_cluster.followers()[0]
    falsify(liar)
    assert verify(fresh_cluster.start().leader())[1][liar.id] == "differs"
    assert_stops(liar, fact)

    new = tmp_path / "new"
    found = ["force-new-cluster", "--accept-data-loss", "--data"]
    for command in (["inspect", liar.data], liar.arguments(), [*found, liar.data],
                    [*found, new, "--from", liar.data]):
        result = run_binary(*command)
        assert result.returncode == 65 and fact in result.stderr, result.stderr
        assert "intact" not in result.stdout and "listening" not in result.stderr
    assert not new.exists()

    repaired = run_binary("repair", "--data", liar.data)
    assert repaired.returncode == 0 and fact in repaired.stderr
    assert (liar.data / "damaged-1" / "verdict").exists()
    fresh_cluster.start().converge()
    assert liar.ok("get", key="a")["entry"]["value"] == TRUTH


@pytest.mark.parametrize("control, setting", [("growth_errno", errno.ENOSPC), ("hung", 1)],
                         ids=["full", "hung"])
def test_a_verdict_outlasts_a_disk_that_fails_under_it(fresh_cluster, control, setting):
    liar = fresh_cluster.followers()[0]
    liar.stop()
    liar.wipe()
    disk = give_faulty_disk(liar)
    tell_truth(fresh_cluster.start())
    falsify(liar)
    leader = fresh_cluster.start().leader()
    wait_for(lambda: all(each["voter"] for each in liar.status()["members"]), "its vote")
    setattr(disk, control, setting)
    assert verify(leader)[1][liar.id] == "differs"
    assert_stops(liar, "this node has diverged")
    result = run_binary(*liar.arguments())
    assert result.returncode == 65 and "holds a verdict" in result.stderr


def test_with_no_majority_nobody_stops_and_all_complain(make_cluster):
    cluster = make_cluster(flags=OFTEN)
    tell_truth(cluster)
    honest, liar, absent = cluster.nodes
    absent.stop()
    falsify(liar)
    liar.start()
    for node in honest, liar:
        wait_for(lambda: stat(node, "disagreement") == 1, f"{node} to notice")
        node.await_log("no majority of the voters agrees")
    assert verify(honest) == (65, {1: "unconfirmed", 2: "unconfirmed", 3: "unreachable"})
    cluster.check()

    absent.start()
    assert_stops(liar, "this node has diverged")
    wait_for(lambda: stat(honest, "disagreement") == 0, "the alarm to end")


def test_a_learner_has_no_say_and_stops_if_it_differs(make_cluster):
    cluster = make_cluster(size=1)
    (voter,) = cluster.nodes
    tell_truth(cluster)
    for number in 2, 3:
        cluster.nodes.append(Node(number, cluster.directory))
        voter.ok("member_add", id=number, peer=cluster.nodes[-1].peer, learner=True,
                 timeout_ms=LONG_MS)
        cluster.nodes[-1].cluster_flag = f"1={voter.peer},{number}={cluster.nodes[-1].peer}"
    cluster.start().converge()
    for learner in cluster.nodes[1:]:
        falsify(learner)
    cluster.start().converge()
    assert verify(voter) == (65, {1: "agrees", 2: "differs", 3: "differs"})
    for learner in cluster.nodes[1:]:
        assert_stops(learner, "this node has diverged")


def test_an_unchanged_cluster_hashes_nothing(make_cluster):
    cluster = make_cluster(flags=OFTEN)
    tell_truth(cluster)
    for node in cluster.nodes:
        await_more(node, "comparisons")
        digests = stat(node, "digests")
        await_more(node, "comparisons")
        assert stat(node, "digests") == digests > 0


def test_vacuum_lag_trimming_and_refills_stop_nobody(make_cluster):
    cluster = make_cluster(flags=[
        "--verify-interval=1ms", "--verify-scrub-interval=1ms", "--vacuum-interval=10ms",
        "--vacuum-retention-window=0s", "--segment-bytes=32KiB", "--checkpoint-wal-bytes=16KiB"])
    with Load(cluster.nodes) as load:
        laggard = cluster.followers()[0]
        laggard.pause()
        load.advance(50)
        laggard.resume()
        await_more(laggard, "comparisons")
        laggard.kill()
        laggard.wipe()
        load.advance()
        laggard.start()
        await_more(laggard, "comparisons")
        assert stat(laggard, "checkpoints_installed") > 0
        for node in cluster.nodes:
            assert not {"differs", "damaged"} & set(verify(node)[1].values())
            assert stat(node, "disagreement") == 0 and stat(node, "scrubs") > 0
    load.check_nothing_is_lost(laggard)


@pytest.mark.parametrize("pattern, offset", [("vote", 20), ("checkpoint-*", 60),
                                             ("wal/*1.wal", 4096 + 80)])
def test_rot_stops_a_running_node(make_cluster, pattern, offset):
    cluster = make_cluster(size=1, flags=["--verify-scrub-interval", "10ms"])
    (node,) = cluster.nodes
    tell_truth(cluster)
    node.ok("checkpoint", timeout_ms=LONG_MS)
    await_more(node, "scrubs", 1)
    (path,) = node.data.glob(pattern)
    rot(path, offset)
    assert_stops(node, path.name)


def test_verify_finds_rot_at_once(fresh_cluster):
    tell_truth(fresh_cluster)
    first, second, third = fresh_cluster.nodes
    rot(third.data / "identity", 20)
    assert verify(first) == (65, {1: "agrees", 2: "agrees", 3: "damaged"})
    assert_stops(third, "identity is damaged")
    rot(second.data / "identity", 20)
    code, verdicts = verify(second)
    assert (code, verdicts[2]) == (65, "damaged")
    assert_stops(second, "identity is damaged")


def test_a_diverged_leader_does_not_stop_the_sound_majority(fresh_cluster):
    """On it, one key fewer lies in the range, so it counts other writes for the same commit."""
    cluster = fresh_cluster
    for key in "jobs/first", "jobs/second":
        cluster.leader().ok("put", key=key, value=1)
    cluster.converge()
    liar, *sound = cluster.nodes
    falsify(liar, "jobs/second", "kobs/second")
    cluster.start().leader().ok("transfer", id=liar.id, timeout_ms=LONG_MS)
    commit = liar.ok("commit", writes=[{"op": "delete_range", "prefix": "jobs/"}])["commit"]
    wait_for(lambda: all(each["commit"] == commit for each in liar.status()["members"]))
    cluster.converge()
    assert verify(sound[0]) == (65, {1: "differs", 2: "agrees", 3: "agrees"})
    assert_stops(liar, "diverged")
