"""Whom a fault strikes."""

import random
from collections.abc import Sequence

from jepsen.harness.cluster import Cluster
from jepsen.harness.node import Node


def some_nodes(cluster: Cluster, dice: random.Random) -> list[Node]:
    """One node, the largest minority, a majority or all. The first is often the leader."""
    size = len(cluster.nodes)
    count = dice.choice((1, 1, size // 2, size // 2 + 1, size))
    first = cluster.victim(dice)
    return [first, *dice.sample(cluster.others(first), count - 1)]


def names(nodes: Sequence[Node]) -> str:
    return " ".join(sorted(map(str, nodes)))
