"""Registers are linearizable.

`read` and `write` have a value, and `cas` has [expected, new]; with many registers each is
[key, that]. A register starts as null. A `cas` that failed with "condition_failed" saw another
value; any other failure says nothing. A `write` may have been told the "previous" value.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from jepsen.harness.workload import Operation, Verdict

from .history import Findings, MalformedHistory, Span, spans_of
from .linearizability import OutOfBudget, Search, Step

STATES_FOR_A_KEY_MAX = 2_000_000


def check(history: Sequence[Operation], budget: int = STATES_FOR_A_KEY_MAX) -> Verdict:
    spans = spans_of(history)
    registers: dict[str, list[Step]] = defaultdict(list)
    for name, step in _steps(spans):
        registers[name].append(step)
    findings = Findings()
    findings.require(any(span.ok for span in spans), "call that succeeded")
    for name, steps in registers.items():
        possible = [step for step in steps if step.span.type != "fail" or step.kind == "mismatch"]
        try:
            stuck = Search(possible, _text(None), budget).first_impossible()
        except OutOfBudget:
            findings.cannot_decide(f"the search for an order of {name} gave up after {budget} "
                                   "states; use fewer clients or fewer calls for each key")
        else:
            if stuck is not None:
                _explain(name, stuck, steps, findings)
    return findings.verdict({"registers": len(registers), "calls": len(spans)})


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2


def _steps(spans: Sequence[Span]) -> Iterator[tuple[str, Step]]:
    keyed = all(_is_pair(span.argument) and (span.f != "cas" or _is_pair(span.argument[1]))
                for span in spans)
    for span in spans:
        if span.f == "read" and not span.ok:
            continue
        name, value = "the register", span.result if span.f == "read" else span.argument
        if keyed:
            name, value = f"register {_text(span.argument[0])}", value[1]
        if span.f == "read":
            yield name, Step(span, "read", expected=_text(value))
        elif span.f == "write" and "previous" in span.completion:
            yield name, Step(span, "cas", _text(span.completion["previous"]), _text(value))
        elif span.f == "write":
            yield name, Step(span, "write", written=_text(value))
        elif span.f != "cas" or not _is_pair(value):
            raise MalformedHistory(f"{span} is not a read, a write or a cas of [expected, new]")
        elif span.type == "fail" and span.error == "condition_failed":
            yield name, Step(span, "mismatch", expected=_text(value[0]))
        else:
            yield name, Step(span, "cas", _text(value[0]), _text(value[1]))


def _explain(name: str, stuck: Step, steps: Sequence[Step], findings: Findings) -> None:
    """Shows where the value came from, and the last call to have shown that it had gone."""
    wants_other = stuck.kind == "mismatch"
    story = (f"no order of the calls on {name} lets {stuck.span} see "
             f"{'anything but ' * wants_other}{stuck.expected}")
    sources = [step.span for step in steps if step.written == stuck.expected and step is not stuck
               and step.span.start < stuck.span.end]
    source = max(sources, key=lambda span: (span.type != "fail", span.start), default=None)
    if source is not None:
        story += f"; the last to write {stuck.expected} was {source} ({source.type})"
    contrary = [step for step in steps if step.span.ok and step.span.end < stuck.span.start
                and ((step.written or step.expected) == stuck.expected) == wants_other]
    shown = [step.span for step in contrary[-1:]]
    for step in contrary[-1:]:
        story += f"; {step.span} had left {step.written or step.expected} before it began"
    findings.add("nonlinearizable", story, source, *shown, stuck.span)
