"""What a part of ops/bench/growth is given, and what it gives back."""

import contextlib
import signal
import statistics
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from .figures import quantity
from .process import Server
from .program import scaled
from .system import Result, Work, result_of
from .system_tidemark import Tidemark


@dataclass(frozen=True)
class Setup:
    scratch: Path
    scale: float
    seconds: float
    repeats: int
    rate: int
    soak_seconds: float

    def count(self, number: int) -> int:
        return scaled(number, self.scale)

    @contextlib.contextmanager
    def cluster(self, keys: int, size: int = 3, flags: Sequence[object] = ()) -> Iterator[Tidemark]:
        """Loaded with that many keys, before scaling."""
        with Tidemark(self.scratch, size, flags) as cluster:
            cluster.load(self.count(keys))
            cluster.settle()
            yield cluster

    def median(self, cluster: Tidemark, work: Work, field: str = "per_second") -> float:
        return statistics.median(cluster.measure(work, self.seconds)[field]
                                 for _ in range(self.repeats))


@dataclass(frozen=True)
class Finding:
    """A figure; or, with a baseline from the same run, a ratio. The bounds are on that."""

    what: str
    value: float
    unit: str
    baseline: float | None = None
    least: float | None = None
    most: float | None = None

    @property
    def outcome(self) -> float:
        return self.value if self.baseline is None else self.value / self.baseline

    @property
    def met(self) -> bool:
        return ((self.least is None or self.outcome >= self.least)
                and (self.most is None or self.outcome <= self.most))

    def __str__(self) -> str:
        text = f"{self.what}: {quantity(self.value, self.unit)}"
        if self.baseline is not None:
            text += f" against {quantity(self.baseline, self.unit)}, {quantity(self.outcome, '×')}"
        for sign, bound in (("≥", self.least), ("≤", self.most)):
            if bound is not None:
                text += f" ({sign} {bound:g}: {'met' if self.met else 'MISSED'})"
        return text


Findings = Iterator[Finding]


class SteadyLoad:
    """Writes at a fixed rate for the length of a `with` block, and then has their `result`."""

    def __init__(self, cluster: Tidemark, rate: int, workload: str = "put",
                 connections: int = 4) -> None:
        self.result: Result = {}
        self._driver: subprocess.Popen[str] = cluster.start_writing(
            Work(workload, connections), [cluster.leader()], "--rate", rate, "--duration", "30d")

    def __enter__(self) -> "SteadyLoad":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self._driver.send_signal(signal.SIGINT)
            self.result = result_of(self._driver)
        else:
            self._driver.kill()
            self._driver.communicate()


def resident_mb(servers: Sequence[Server]) -> float:
    """Of the largest."""
    return max(server.resident_bytes() for server in servers) / 1e6
