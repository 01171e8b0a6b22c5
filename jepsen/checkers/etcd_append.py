"""etcd's txns are strictly serializable, and its revisions tell the truth.

A transaction is as in append.py. Its completion has the header's revision, as "commit" if it wrote
and otherwise as "view". "seen" has what its last request read, and "guards" what it had read before
and compared; each is [key, elements, mod revision, the revision at which it was read]. One that
failed with "condition_failed" took its other branch, whose reads count as a transaction too.
"""

import bisect
import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from jepsen.harness.workload import Operation, Verdict

from . import append, freshness
from .history import Findings, Span, spans_of


def check(history: Sequence[Operation]) -> Verdict:
    findings = Findings()
    spans = list(_with_other_branches(spans_of(history)))
    facts = append.check_spans(spans, "strict-serializable", findings)
    answered = [span for span in spans if span.ok]
    freshness.check(answered, answered, findings)
    _check_revisions(answered, findings)
    refused = [span for span in spans if span.type == "fail" and span.error == "condition_failed"]
    for span in refused:
        guards, seen = ([each[2] for each in span.completion[name]] for name in ("guards", "seen"))
        if guards == seen:
            findings.add("false-refusal", f"{span} was told that its compares failed, yet read "
                         f"the mod revisions {seen} that they name", span)
    findings.require(any("commit" in span.completion for span in answered), "append that succeeded")
    return findings.verdict({**facts, "other branches": len(refused)})


def _with_other_branches(spans: Sequence[Span]) -> Iterator[Span]:
    for span in spans:
        yield span
        if span.type == "fail" and span.error == "condition_failed":
            reads = [["r", key, elements] for key, elements, *_ in span.completion["seen"]]
            yield dataclasses.replace(span, type="ok",
                                      completion={**span.completion, "value": reads})


def _check_revisions(spans: Sequence[Span], findings: Findings) -> None:
    """A list's last element names the write that made it."""
    writers = {(key, element): span for span in spans
               for action, key, element in span.result if action == "append"}
    writes: dict[Any, list[Span]] = defaultdict(list)
    for (key, _), span in sorted(writers.items(), key=lambda pair: freshness.position(pair[1])):
        writes[key].append(span)
    for span in spans:
        sightings = span.completion.get("guards", []) + span.completion["seen"]
        for key, elements, modified, at in sightings:
            story = f"at revision {at}, {span} saw {key} with the mod revision {modified}"
            writer = writers.get((key, elements[-1])) if elements else None
            later = bisect.bisect_right(writes[key], modified, key=freshness.position)
            if writer is not None and freshness.position(writer) != modified:
                findings.add("wrong-commit", f"{story}, though {writer} wrote that with the header "
                             f"{freshness.position(writer)}", writer, span)
            elif modified > at:
                findings.add("wrong-view", story, writer, span)
            elif later < len(writes[key]) and freshness.position(writes[key][later]) <= at:
                missed = writes[key][later]
                findings.add("wrong-view", f"{story}, though {missed} wrote it in "
                             f"{freshness.position(missed)}", missed, span)
