"""A history as calls: each invocation paired with its completion."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from jepsen.harness.workload import Anomaly, Operation, Verdict

EXAMPLES_OF_A_KIND_MAX = 5
COMPLETION_TYPES = ("ok", "fail", "info")


class MalformedHistory(ValueError):
    """The input is no history of this workload, so it is neither valid nor invalid."""


@dataclass(eq=False, slots=True)
class Span:
    """One call. `start` and `end` are places in the history, which is in time order. A call of
    unknown outcome never ends."""

    invocation: Operation
    completion: Operation
    start: int
    end: float = math.inf
    type: str = "info"

    @property
    def f(self) -> Any:
        return self.invocation.get("f")

    @property
    def argument(self) -> Any:
        return self.invocation.get("value")

    @property
    def result(self) -> Any:
        return self.completion.get("value")

    @property
    def error(self) -> Any:
        return self.completion.get("error")

    @property
    def ok(self) -> bool:
        return self.type == "ok"

    def __str__(self) -> str:
        return f"operation {self.completion['index']}"


def spans_of(history: Iterable[Operation]) -> list[Span]:
    """In the order of their invocations. Leaves out the nemeses."""
    spans = []
    under_way: dict[int, Span] = {}
    for place, operation in enumerate(history):
        if not isinstance(operation, dict) or not {"process", "type"} <= operation.keys():
            raise MalformedHistory(f"entry {place} is not a map with a process and a type")
        process, kind = operation["process"], operation["type"]
        if not isinstance(process, int):
            continue
        if "index" not in operation:
            operation = {"index": place, **operation}
        if kind == "invoke" and process not in under_way:
            under_way[process] = Span(operation, operation, place)
            spans.append(under_way[process])
        elif kind in COMPLETION_TYPES and process in under_way:
            span = under_way.pop(process)
            span.completion, span.type = operation, kind
            span.end = math.inf if kind == "info" else place
        else:
            expected = "ok, fail or info" if process in under_way else "invoke"
            raise MalformedHistory(f"entry {place} has the type {kind!r}, but the next of process "
                                   f"{process} must be {expected}")
    return spans


def succeeded(spans: Iterable[Span], *functions: str) -> list[Span]:
    return [span for span in spans if span.ok and span.f in functions]


class HighWater:
    """Finds, among the calls that had ended by some place, the one with the highest measure."""

    def __init__(self, spans: Iterable[Span], measure: Callable[[Span], int]) -> None:
        ordered = sorted(spans, key=lambda span: span.end)
        self._ends = [span.end for span in ordered]
        self._highest = list(itertools.accumulate(ordered, lambda a, b: max(a, b, key=measure)))

    def before(self, span: Span) -> Span | None:
        ended = bisect.bisect_left(self._ends, span.start)
        return self._highest[ended - 1] if ended else None


class Findings:
    """Counts every anomaly, and keeps the first few of each kind."""

    def __init__(self) -> None:
        self._examples: list[Anomaly] = []
        self._counts: Counter[str] = Counter()
        self._undecided: str | None = None

    def add(self, kind: str, explanation: str, *spans: Span | None) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= EXAMPLES_OF_A_KIND_MAX:
            shown = [span.completion for span in dict.fromkeys(spans) if span is not None]
            self._examples.append(Anomaly(kind, explanation, shown))

    def cannot_decide(self, reason: str) -> None:
        self._undecided = self._undecided or reason

    def require(self, evidence: object, what: str) -> None:
        """A history in which nothing could have gone wrong must not pass for a valid one."""
        if not evidence:
            self.cannot_decide(f"the history has no {what}")

    def verdict(self, facts: Mapping[str, int]) -> Verdict:
        return Verdict(self._examples, self._undecided, {**facts, **self._counts})
