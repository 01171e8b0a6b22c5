"""Faults of a process and its clock."""

import random
from collections.abc import Iterator

from jepsen.harness.cluster import Cluster
from jepsen.harness.network import between

from .victims import names, some_nodes

# Enough for an election, and for the calls that were under way to time out.
SUCCESSION_SECONDS = (2.0, 3.0)
# Enough for most clients to send a write.
UNANSWERED_SECONDS = 0.15
JUMP_SECONDS = (1, 60, 3600, 2 * 86400, 3650 * 86400)


def kill(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    victims = some_nodes(cluster, dice)
    for node in victims:
        node.kill()
    yield f"killed {names(victims)}"
    for node in victims:
        node.start()


def pause(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    victims = some_nodes(cluster, dice)
    for node in victims:
        node.pause()
    yield f"paused {names(victims)}"
    for node in victims:
        node.resume()


def stale_leader(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    """A leader that is only cut off steps down before it has a successor, and one that is only
    paused hears of its successor as it wakes. This one wakes, and still thinks that it leads."""
    leader = cluster.claimed_leader() or dice.choice(cluster.nodes)
    leader.pause()
    cluster.network.cut(between([leader.id], [node.id for node in cluster.others(leader)]))
    cluster.watch(dice.uniform(*SUCCESSION_SECONDS))
    leader.resume()
    yield f"paused {leader}, and woke it cut off"
    cluster.network.cut(())


def mid_commit(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    """The followers' syncs wait until the leader is dead. So its last writes commit under its
    successor with no answer given, and whoever sends one again could make it count twice."""
    leader = cluster.claimed_leader() or dice.choice(cluster.nodes)
    disks = [node.disk.controls for node in cluster.others(leader) if not node.disk.controls.hung]
    for disk in disks:
        disk.hung = True
    cluster.watch(UNANSWERED_SECONDS)
    leader.kill()
    for disk in disks:
        disk.hung = False
    yield f"killed {leader} with writes in flight"
    leader.start()


def clock(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    jumps = {node: dice.choice((-1, 1)) * dice.choice(JUMP_SECONDS)
             for node in some_nodes(cluster, dice)}
    for node, seconds in jumps.items():
        node.disk.controls.wall_offset_ms = seconds * 1000
    yield ", ".join(f"{node} {seconds:+} s" for node, seconds in jumps.items())
    for node in jumps:
        node.disk.controls.wall_offset_ms = 0
