"""Latency over time as SVG, with the faults shaded."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from .history import NANOSECONDS, NEMESIS, calls
from .workload import Operation

WIDTH, LEFT, RIGHT = 1100, 90, 1090
LANE_HEIGHT, PLOT_HEIGHT, AXIS_HEIGHT = 16, 300, 28
DECADES = ("0.1 ms", "1 ms", "10 ms", "100 ms", "1 s", "10 s")
LOWEST_DECADE_NS = 5
TICKS_MAX = 15
TICK_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200)


@dataclass
class Fault:
    name: str
    description: str
    start: float
    end: float


def faults_of(operations: Sequence[Operation]) -> list[Fault]:
    """One that was never healed lasts to the end."""
    faults: list[Fault] = []
    newest: dict[str, Fault] = {}
    for operation in (each for each in operations if each["process"] == NEMESIS):
        step, name = operation["f"].split("-", 1)
        if step == "stop":
            newest[name].end = operation["time"] / NANOSECONDS
        elif operation["value"] is None:
            newest[name] = Fault(name, "", operation["time"] / NANOSECONDS, _end(operations))
            faults.append(newest[name])
        else:
            newest[name].description = operation["value"]
    return faults


def _end(operations: Sequence[Operation]) -> float:
    return float(operations[-1]["time"] / NANOSECONDS)


class Chart:
    def __init__(self, operations: Sequence[Operation]) -> None:
        self._operations = operations
        self._faults = faults_of(operations)
        self._lanes = sorted({fault.name for fault in self._faults})
        self._top = LANE_HEIGHT * len(self._lanes) + 12
        self._bottom = self._top + PLOT_HEIGHT

    def svg(self) -> str:
        return "\n".join([f'<svg viewBox="0 0 {WIDTH} {self._bottom + AXIS_HEIGHT}" role="img" '
                          'aria-label="The latency of each call over time">',
                          *self._shading(), *self._axes(), *self._points(), "</svg>"])

    def _x(self, seconds: float) -> int:
        return round(LEFT + (RIGHT - LEFT) * seconds / _end(self._operations))

    def _y(self, decade: float) -> int:
        return round(self._bottom - PLOT_HEIGHT * min(max(decade / (len(DECADES) - 1), 0), 1))

    def _shading(self) -> Iterator[str]:
        for lane, name in enumerate(self._lanes):
            yield _label(LEFT - 8, LANE_HEIGHT * lane + 11, "end", name)
        for fault in self._faults:
            left = self._x(fault.start)
            span = f'x="{left}" width="{max(1, self._x(fault.end) - left)}"'
            lane_top = LANE_HEIGHT * self._lanes.index(fault.name) + 2
            yield (f'<g><title>{escape(fault.name)}: {escape(fault.description)}</title>'
                   f'<rect class="lane" {span} y="{lane_top}" height="{LANE_HEIGHT - 5}"/>'
                   f'<rect class="shade" {span} y="{self._top}" height="{PLOT_HEIGHT}"/></g>')

    def _axes(self) -> Iterator[str]:
        for decade, text in enumerate(DECADES):
            yield f'<path class="grid" d="M{LEFT} {self._y(decade)}H{RIGHT}"/>'
            yield _label(LEFT - 8, self._y(decade) + 4, "end", text)
        end = _end(self._operations)
        step = next((each for each in TICK_SECONDS if end / each <= TICKS_MAX), TICK_SECONDS[-1])
        for second in range(0, math.ceil(end), step):
            yield _label(self._x(second), self._bottom + 18, "middle", f"{second} s")

    def _points(self) -> Iterator[str]:
        """Calls that share a pixel share a dot, which bounds the page for a run of any length."""
        dots: dict[str, set[tuple[int, int]]] = {"ok": set(), "fail": set(), "info": set()}
        for invocation, completion in calls(self._operations):
            decade = math.log10(max(1, completion["time"] - invocation["time"])) - LOWEST_DECADE_NS
            dots[completion["type"]].add((self._x(invocation["time"] / NANOSECONDS),
                                          self._y(decade)))
        for outcome, places in dots.items():
            moves = "".join(f"M{x} {y}h0" for x, y in sorted(places))
            yield f'<path class="dots {outcome}" d="{moves}"/>'


def _label(x: int, y: int, anchor: str, text: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(text)}</text>'
