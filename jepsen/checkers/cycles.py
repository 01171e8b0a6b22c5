"""Finds cycles of dependencies between transactions, and names them as Adya and Elle do."""

import graphlib
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .history import EXAMPLES_OF_A_KIND_MAX, Findings, Span

SHORTENINGS_MAX = 16


class Edge(NamedTuple):
    source: Span
    target: Span
    kind: str  # "ww", "wr", "rw" or "realtime"
    reason: str


@dataclass(frozen=True)
class Rule:
    """Forbids the cycles that are made of `kinds`; with `but_skew`, only those in which no two rw
    edges are adjacent, which is snapshot isolation (Cerone and Gotsman)."""

    kinds: tuple[str, ...]
    but_skew: bool = False

    def in_real_time(self) -> "Rule":
        return Rule((*self.kinds, "realtime"), self.but_skew)


NO_G0 = Rule(("ww",))
NO_G1C = Rule(("ww", "wr"))
NO_G_NONADJACENT = Rule(("ww", "wr", "rw"), but_skew=True)
NO_G2 = Rule(("ww", "wr", "rw"))

Point = tuple[Span, bool]  # a transaction's start (False) or its commit (True)
Graph = dict[Point, dict[Point, Edge | None]]


def real_time_edges(spans: Sequence[Span]) -> Iterator[Edge]:
    """Leaves out those that follow from others. `spans` are in the order of their invocations."""
    ended = deque(sorted(spans, key=lambda span: span.end))
    latest: list[Span] = []
    for span in spans:
        while ended[0].end < span.start:
            newest = ended.popleft()
            latest = [other for other in latest if other.end > newest.start] + [newest]
        for earlier in latest:
            yield Edge(earlier, span, "realtime", "ended before the next began")


def check(edges: Sequence[Edge], rules: Sequence[Rule], findings: Findings) -> None:
    """`rules` go from the gravest anomaly to the last, which implies all the others."""
    if _some_cycle(_graph(edges, rules[-1])) is None:
        return
    for rule in rules:
        for _ in range(EXAMPLES_OF_A_KIND_MAX):
            graph = _graph(edges, rule)
            points = _some_cycle(graph)
            if points is None:
                break
            cycle = _shorten(graph, points)
            story = "; ".join(f"{edge.source} {edge.reason} ({edge.kind})" for edge in cycle)
            findings.add(_name(cycle), f"each must precede the next, and the last the first: "
                         f"{story}", *(edge.source for edge in cycle))
            shown = {edge.source for edge in cycle}
            edges = [edge for edge in edges if edge.source not in shown]


def _graph(edges: Sequence[Edge], rule: Rule) -> Graph:
    """Under snapshot isolation an rw edge says only that its source started before its target
    committed. Every other edge says that its source committed before its target started."""
    graph: Graph = defaultdict(dict)
    for edge in edges:
        if edge.kind not in rule.kinds or edge.source is edge.target:
            continue
        loose = rule.but_skew and edge.kind == "rw"
        onward = graph[edge.source, rule.but_skew and not loose]
        known = onward.get((edge.target, loose))
        if known is None or known.kind == "rw" or edge.kind == "realtime":
            onward[edge.target, loose] = edge
        if rule.but_skew:
            graph[edge.target, False][edge.target, True] = None
    return graph


def _some_cycle(graph: Graph) -> list[Point] | None:
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return list(reversed(error.args[1]))
    return None


def _shorten(graph: Graph, points: list[Point]) -> list[Edge]:
    """Looks for a shorter cycle through each point from which this one goes back in time."""
    while True:
        backward = [point for point, following in zip(points, points[1:])
                    if following[0].start < point[0].start]
        shortest = min((_shortest_through(graph, point) for point in backward[:SHORTENINGS_MAX]),
                       key=lambda cycle: len(_edges_of(graph, cycle)))
        if len(_edges_of(graph, shortest)) >= len(_edges_of(graph, points)):
            return _edges_of(graph, points)
        points = shortest


def _edges_of(graph: Graph, points: Sequence[Point]) -> list[Edge]:
    edges = [edge for point, following in zip(points, points[1:])
             if (edge := graph[point][following]) is not None]
    return [edge for before, edge in zip(edges[-1:] + edges, edges)
            if not before.kind == edge.kind == "realtime"]


def _shortest_through(graph: Graph, start: Point) -> list[Point]:
    """Real-time edges count for nothing, since any run of them is shown as one."""
    came_from: dict[Point, Point] = {}
    frontier: deque[tuple[Point | None, Point]] = deque([(None, start)])
    while start not in came_from:
        before, point = frontier.popleft()
        if point in came_from:
            continue
        if before is not None:
            came_from[point] = before
        for following, edge in graph.get(point, {}).items():
            if edge is None or edge.kind == "realtime":
                frontier.appendleft((point, following))
            else:
                frontier.append((point, following))
    points = [start, came_from[start]]
    while points[-1] != start:
        points.append(came_from[points[-1]])
    return points[::-1]


def _name(cycle: Sequence[Edge]) -> str:
    kinds = [edge.kind for edge in cycle]
    if "rw" not in kinds:
        name = "G1c" if "wr" in kinds else "G0"
    elif kinds.count("rw") == 1:
        name = "G-single"
    elif ("rw", "rw") in zip(kinds[-1:] + kinds, kinds):
        name = "G2-item"
    else:
        name = "G-nonadjacent"
    return name + "-realtime" * ("realtime" in kinds)
