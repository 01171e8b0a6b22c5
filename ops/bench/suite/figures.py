"""The samples of a comparison, their file, and their Markdown table."""

import dataclasses
import json
import math
import statistics
from dataclasses import dataclass, field
from pathlib import Path

from .process import BenchError
from .rows import RATE, ROWS, TLS_TARGET, Row

FORMAT_VERSION = 1
TITLES = {"tidemark": "Tidemark", "etcd": "etcd", "postgres": "PostgreSQL", "redis": "Redis"}
REDIS_NOTE = "Redis answers before any replica has the write, so it promises less than the others."


@dataclass
class Figures:
    machine: str
    seconds: float
    repeats: int
    keys: int
    many_keys: int
    versions: dict[str, str] = field(default_factory=dict)
    samples: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # by row and system

    def save(self, path: Path) -> None:
        saved = {"format": FORMAT_VERSION, **dataclasses.asdict(self)}
        path.write_text(json.dumps(saved, indent=1) + "\n")

    @staticmethod
    def read(path: Path) -> "Figures":
        try:
            saved = json.loads(path.read_text())
            if saved.pop("format") != FORMAT_VERSION:
                raise BenchError(f"{path} has another format than {FORMAT_VERSION}; measure again")
            figures = Figures(**saved)
            if not all(figures.median(row, system) > 0
                       for row in figures.rows() for system in figures.systems(row)):
                raise ValueError("a figure is not above 0")
            if any(row.plain and "tidemark" not in figures.samples[row.plain]
                   for row in figures.rows()):
                raise ValueError("a row with TLS has no plain one")
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise BenchError(f"{path} is not a file that --json wrote: {error}") from error
        return figures

    def rows(self) -> list[Row]:
        return [row for row in ROWS if row.name in self.samples]

    def systems(self, row: Row) -> list[str]:
        return [system for system in TITLES if system in self.samples[row.name]]

    def title(self, row: Row) -> str:
        return row.title.format(many=f"{self.many_keys:,}")

    def median(self, row: Row, system: str) -> float:
        return statistics.median(self.samples[row.name][system])

    def spread(self, row: Row, system: str) -> float:
        """Half the range of the samples, as a share of their median."""
        samples = self.samples[row.name][system]
        return (max(samples) - min(samples)) / 2 / self.median(row, system)

    def method(self) -> list[str]:
        versions = ", ".join(f"{title} {self.versions[system]}" for system, title in TITLES.items()
                             if system in self.versions)
        return [f"Three nodes of each on one machine, syncs on: {self.machine}.",
                f"{self.keys:,} keys, 256-byte values; medians of {self.repeats} × "
                f"{self.seconds:g} s. {versions}.", *[REDIS_NOTE] * ("redis" in self.versions)]


def number(value: float) -> str:
    """To three significant digits, with no exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(0, 2 - math.floor(math.log10(abs(rounded) or 100)))}f}"


def quantity(value: float, unit: str) -> str:
    """With no unit it is a count, which is given exactly."""
    if not unit:
        return f"{value:,.0f}"
    return number(value) + (unit if unit in (RATE, "×", "%") else f" {unit}")


def _cell(figures: Figures, row: Row, system: str) -> str:
    if system not in figures.systems(row):
        return ""
    return f"{quantity(figures.median(row, system), row.unit)} ±{figures.spread(row, system):.0%}"


def _ratio(figures: Figures, row: Row, peer: str) -> str:
    ratio = figures.median(row, "tidemark") / figures.median(row, peer)
    return _judged(row, ratio, TITLES[peer], row.targets.get(peer))


def _ratio_to_plain(figures: Figures, row: Row) -> str:
    plain = next(each for each in ROWS if each.name == row.plain)
    ratio = figures.median(row, "tidemark") / figures.median(plain, "tidemark")
    return _judged(row, ratio, "plain", TLS_TARGET)


def _judged(row: Row, ratio: float, against: str, target: float | None) -> str:
    text = f"{number(ratio)}× {against}"
    if target is None:
        return text
    met = ratio >= target if row.higher_is_better else ratio <= target
    return (f"{text} ({'≥' if row.higher_is_better else '≤'} {target:g}: "
            f"{'met' if met else '**missed**'})")


def markdown(figures: Figures) -> str:
    """Padded, so that it reads well in a terminal too."""
    systems = [system for system in TITLES if system in figures.versions]
    table = [["Work", *(TITLES[system] for system in systems), "Tidemark's ratio (target)"]]
    for row in figures.rows():
        first, *peers = figures.systems(row)
        ratios = [_ratio(figures, row, peer) for peer in peers if first == "tidemark"]
        ratios += [_ratio_to_plain(figures, row)] if row.plain else []
        table.append([figures.title(row), *(_cell(figures, row, system) for system in systems),
                      "; ".join(ratios)])
    widths = [max(map(len, column)) for column in zip(*table)]
    widths[-1] = len(table[0][-1])
    table.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, cells, widths)) + " |" for cells in table]
    return "\n".join([*lines, "", *figures.method(), "± is half the range of the samples.", ""])
