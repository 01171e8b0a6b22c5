"""A follower that needs a checkpoint has no room for it. Either side may be a released node."""

import contextlib
import errno
import os
import re
from pathlib import Path

import pytest

from cluster import BINARY, Cluster, wait_for
from faulty_disk import give_faulty_disk
from release import find_release

MIB = 1 << 20
LONG_MS = 60000
FLAGS = ["--segment-bytes=256KiB", "--verify-interval=0s", "--verify-scrub-interval=0s"]


def write(leader, mebibytes):
    """Into a checkpoint."""
    with leader.connect() as wire:
        for key in range(8 * mebibytes):
            wire.ok("put", key=str(key), value=os.urandom(MIB // 8), timeout_ms=LONG_MS)
        return wire.ok("checkpoint", timeout_ms=LONG_MS)["commit"]


def write_and_trim(leader, mebibytes):
    segments = sorted(leader.data.glob("wal/*.wal"))
    commit = write(leader, mebibytes)
    wait_for(lambda: not segments[-1].exists(), f"{leader} to trim its WAL")
    return commit


def stat(node, name):
    return node.ok("status")["stats"][name]


def bytes_read(node):
    return int(re.search(r"rchar: (\d+)", Path(f"/proc/{node.process.pid}/io").read_text())[1])


def await_failed_writes(follower, count):
    goal = stat(follower, "disk_full") + count
    wait_for(lambda: stat(follower, "disk_full") >= goal, f"{follower} to try again")


@pytest.fixture
def stage(tmp_path):
    """stage(leader's binary, follower's binary) gives the two, and the full disk's controls."""
    def start(leading, following):
        cluster = Cluster(tmp_path, flags=FLAGS)
        leader, other, follower = cluster.nodes
        leader.binary, other.binary, follower.binary = leading, leading, following
        disk = give_faulty_disk(follower)
        stack.enter_context(cluster)
        stack.callback(setattr, disk, "hung", 0)
        cluster.leader().ok("transfer", id=leader.id, timeout_ms=LONG_MS)
        cluster.leader().ok("put", key="a", value=1, timeout_ms=LONG_MS)
        cluster.converge()
        follower.stop()
        write_and_trim(leader, 3)
        disk.growth_errno = errno.ENOSPC
        follower.start()
        wait_for(lambda: "receiving a checkpoint" in follower.log(), "the checkpoint to begin")
        return leader, follower, disk

    with contextlib.ExitStack() as stack:
        yield start


def assert_catches_up(leader, follower):
    commit = leader.ok("put", key="a", value=2, timeout_ms=LONG_MS)["commit"]
    assert follower.ok("digest", at=commit, timeout_ms=LONG_MS) == leader.ok("digest", at=commit)


@pytest.mark.parametrize("old", [None, "leader", "follower"])
def test_the_checkpoint_is_read_once_until_there_is_room(stage, old):
    leader, follower, disk = stage(*(find_release().binary if old == part else BINARY
                                     for part in ("leader", "follower")))
    await_failed_writes(follower, 2)
    read = bytes_read(leader)
    await_failed_writes(follower, 12)
    assert stat(leader, "checkpoints_sent") == 1
    assert bytes_read(leader) - read < MIB // 8
    disk.growth_errno = 0
    assert_catches_up(leader, follower)


def test_a_checkpoint_goes_on_from_where_the_disk_filled(stage):
    leader, follower, disk = stage(BINARY, BINARY)
    wait_for(lambda: "node 3 has no room for the checkpoint" in leader.log(), "a warning")
    disk.hung, disk.growth_errno = 1, 0
    wait_for(lambda: any(path.stat().st_size >= MIB for path in follower.data.glob("draft-*")),
             "the first sync of the draft")
    disk.growth_errno, disk.hung = errno.ENOSPC, 0
    wait_for(lambda: leader.log().count("has no room") == 2, "another warning")
    disk.growth_errno = 0
    assert_catches_up(leader, follower)
    follower.await_log("took the checkpoint")
    assert stat(leader, "checkpoints_sent") == follower.log().count("receiving a checkpoint") == 1


@pytest.mark.parametrize("old", [False, True], ids=["new", "released"])
def test_the_leader_keeps_no_wal_for_a_follower_that_cannot_use_it(stage, old):
    leader, follower, disk = stage(BINARY, find_release().binary if old else BINARY)
    write_and_trim(leader, 1)
    assert stat(leader, "checkpoints_sent") == 1
    disk.growth_errno = 0
    assert_catches_up(leader, follower)
    follower.await_log("took the checkpoint")
    assert follower.log().count("took the checkpoint") == 1
