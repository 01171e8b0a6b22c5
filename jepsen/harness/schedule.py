"""Decides which faults come when, and heals each."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from .cluster import Cluster
from .history import NEMESIS, History

FAULT_SECONDS = (0.3, 3.0)
FAULT_SHARE_MAX = 0.4  # of a short run
CALM_SECONDS = (0.3, 1.5)
OVERLAP_CHANCE = 0.4
# In the other rounds a fault may strike nodes that are still recovering.
HEALTH_CHECK_CHANCE = 0.5


@dataclass(frozen=True)
class Nemesis:
    """`attack` is a generator: it makes the fault, yields a description, and then heals it.

    One that takes a vote away `needs_health`: it begins only while every node votes, and is the
    last to be healed. So no more than a minority is ever without its data."""

    name: str
    summary: str
    attack: Callable[[Cluster, random.Random], Iterator[str]]
    needs_health: bool = False
    flags: Sequence[str] = ()  # for the nodes, throughout the run
    seconds: float | None = None  # for a fault that shows nothing unless it lasts this long


def rounds(nemeses: Sequence[Nemesis], seed: int) -> Iterator[list[Nemesis]]:
    """The nemeses of each round: one, or two that overlap. Each has a turn before any has two."""
    dice = random.Random(f"{seed}/rounds")
    while nemeses:
        for first in dice.sample(nemeses, len(nemeses)):
            partners = [each for each in nemeses if each is not first and not each.needs_health]
            overlaps = partners and dice.random() < OVERLAP_CHANCE
            yield [first, dice.choice(partners)] if overlaps else [first]


def play_round(cluster: Cluster, nemeses: Sequence[Nemesis], seed: str, history: History,
               run_seconds: float, ends_at: float) -> None:
    """No calm lasts beyond the history's second `ends_at`."""
    dice = random.Random(seed)

    def note(f: str, value: str | None) -> None:
        history.record({"type": "info", "process": NEMESIS, "f": f, "value": value})

    if dice.random() < HEALTH_CHECK_CHANCE or nemeses[0].needs_health:
        cluster.await_health()
    under_way = []
    for nemesis in nemeses:
        attack = nemesis.attack(cluster, random.Random(f"{seed}/{nemesis.name}"))
        under_way.append((nemesis, attack))
        # As in Jepsen, each step has two maps: one as it begins, one with what it did.
        note(f"start-{nemesis.name}", None)
        note(f"start-{nemesis.name}", next(attack))
        cluster.watch(nemesis.seconds
                      or min(dice.uniform(*FAULT_SECONDS), run_seconds * FAULT_SHARE_MAX))
    for nemesis, attack in reversed(under_way):
        note(f"stop-{nemesis.name}", None)
        next(attack, None)
        note(f"stop-{nemesis.name}", "healed")
        cluster.watch(min(dice.uniform(*CALM_SECONDS), ends_at - history.seconds()))
