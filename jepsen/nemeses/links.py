"""Faults of the network."""

import random
from collections.abc import Iterator, Sequence

from jepsen.harness.cluster import Cluster
from jepsen.harness.network import Link, between


def _shuffled(cluster: Cluster, dice: random.Random) -> list[int]:
    return dice.sample([node.id for node in cluster.nodes], len(cluster.nodes))


def _names(ids: Sequence[int]) -> str:
    return " ".join(f"n{each}" for each in sorted(ids))


def _cut(cluster: Cluster, links: set[Link], description: str) -> Iterator[str]:
    cluster.network.cut(links)
    yield description
    cluster.network.cut(())


def _split(cluster: Cluster, these: Sequence[int], those: Sequence[int]) -> Iterator[str]:
    return _cut(cluster, between(these, those), f"cut {_names(these)} from {_names(those)}")


def majority(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    ids = _shuffled(cluster, dice)
    return _split(cluster, ids[:len(ids) // 2], ids[len(ids) // 2:])


def isolate(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    leader = cluster.claimed_leader() or dice.choice(cluster.nodes)
    return _split(cluster, [leader.id], [node.id for node in cluster.others(leader)])


def bridge(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    ids = _shuffled(cluster, dice)
    return _split(cluster, ids[:len(ids) // 2], ids[len(ids) // 2 + 1:])


def one_way(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    victim = cluster.victim(dice)
    others = cluster.others(victim)
    if dice.random() < 0.5:
        return _cut(cluster, {(victim.id, node.id) for node in others}, f"{victim} cannot send")
    return _cut(cluster, {(node.id, victim.id) for node in others}, f"{victim} cannot receive")


def partition(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    return dice.choice((majority, isolate, bridge, one_way))(cluster, dice)


def loss(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    percent = dice.choice((5, 10, 20, 40))
    cluster.network.lose(percent)
    yield f"{percent}% of packets are lost"
    cluster.network.lose(0)
