"""Faults of a disk and of the files on it."""

import errno
import os
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from jepsen.harness.cluster import Cluster
from jepsen.harness.disk import USUAL_SYNC_US, flip_bit
from jepsen.harness.node import EXIT_DAMAGED, EXIT_DISK_ERROR, Node

from .victims import names, some_nodes

LAST_SYNC_SECONDS = (0.02, 0.15)


def cut_power(cluster: Cluster, nodes: Sequence[Node], dice: random.Random,
              survival: float) -> Counter[str]:
    """The disks stall first, so that there is something to lose, and so that whatever is
    acknowledged without waiting for its sync is among it."""
    were_hung = [node.disk.controls.hung for node in nodes]
    for node in nodes:
        node.disk.controls.hung = True
    cluster.watch(dice.uniform(*LAST_SYNC_SECONDS))
    for node in nodes:
        node.kill()
    lost: Counter[str] = Counter()
    for node, was_hung in zip(nodes, were_hung):
        lost += node.disk.lose_power(dice, survival)
        node.disk.controls.hung = was_hung
    return lost


def power(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    victims = cluster.nodes if dice.random() < 0.5 else some_nodes(cluster, dice)
    lost = cut_power(cluster, victims, dice, survival=dice.choice((0, 0.5)))
    yield f"{names(victims)} lost {lost['sectors']} sectors and {lost['names']} names"
    for node in victims:
        node.start()


def slow(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    victims, delay_ms = some_nodes(cluster, dice), dice.choice((20, 100, 700))
    for node in victims:
        node.disk.controls.sync_delay_us = delay_ms * 1000
    yield f"a sync takes {delay_ms} ms on {names(victims)}"
    for node in victims:
        node.disk.controls.sync_delay_us = USUAL_SYNC_US


def hung(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    node = cluster.victim(dice)
    node.disk.controls.hung = True
    yield f"syncs hang on {node}"
    node.disk.controls.hung = False


def _fatal(node: Node, control: str, value: int, description: str) -> Iterator[str]:
    """A fault that the node must answer by stopping."""
    node.excused.append(EXIT_DISK_ERROR)
    setattr(node.disk.controls, control, value)
    yield description
    setattr(node.disk.controls, control, 0)
    # It may have met the error a moment ago, and be on its way out.
    node.kill()
    node.excused.remove(EXIT_DISK_ERROR)
    node.start()


def failing(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    node = cluster.victim(dice)
    if dice.random() < 0.7:
        return _fatal(node, "fail_next_sync", True, f"one sync fails on {node}")
    return _fatal(node, "write_errno", errno.EIO, f"writes fail on {node}")


def full(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    node = cluster.victim(dice)
    if dice.random() < 0.3:
        yield from _fatal(node, "write_errno", errno.ENOSPC,
                          f"no write finds room on {node}, as on a copy-on-write file system")
    elif not (node.disk.data / "identity").exists():
        yield from _fatal(node, "growth_errno", errno.ENOSPC, f"{node} has no room to begin")
    else:
        node.disk.controls.growth_errno = errno.ENOSPC
        yield f"no file can grow on {node}"
        node.disk.controls.growth_errno = 0


def stuck(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    """The nodes stay up and hear the leader, so they look well while they fall behind."""
    first = cluster.victim(dice)
    victims = [first, *dice.sample(cluster.others(first), len(cluster.nodes) // 2 - 1)]
    ways = dice.sample([("growth_errno", errno.ENOSPC, "no file can grow"),
                        ("hung", True, "syncs hang")], len(victims))
    for node, (control, value, _) in zip(victims, ways):
        setattr(node.disk.controls, control, value)
    yield ", and ".join(f"{fault} on {node}" for node, (_, _, fault) in zip(victims, ways))
    for node, (control, _, _) in zip(victims, ways):
        setattr(node.disk.controls, control, 0)


def _spoil(path: Path, dice: random.Random) -> str:
    content = path.read_bytes()
    # A segment's unused end holds a pattern with no run of zeros, and every batch has one.
    used = content.rfind(bytes(4)) + 1 if path.suffix == ".wal" else len(content)
    way, offset = dice.random(), dice.randrange(max(1, used))
    if way < 0.1 or not content:
        path.unlink()
        return "is removed"
    if way < 0.2:
        os.truncate(path, offset)
        return f"is cut to {offset} bytes"
    flip_bit(path, offset, dice.randrange(8))
    return f"has a bit flipped at {offset}"


def damage(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    """A node may run on, if it has no more use for the damaged bytes. The checker then judges
    what it serves."""
    node = cluster.victim(dice)
    node.kill()
    path = dice.choice(node.disk.files())
    description = f"{path.relative_to(node.disk.data.parent)} {_spoil(path, dice)}"
    node.excused.append(EXIT_DAMAGED)
    node.start()
    yield description
    node.repair()
    node.excused.remove(EXIT_DAMAGED)
    node.start()


def wipe(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    node = cluster.victim(dice)
    node.wipe()
    node.start()
    yield f"emptied the directory of {node}"
