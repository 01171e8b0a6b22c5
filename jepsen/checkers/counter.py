"""An addition counts once, however often it is sent, and each copy gets the first answer.

`add` has {"id", "by"} and leaves a receipt. Its completion has the "commit", the new "sum", and in
"earlier" the [commit, sum] of answers that were thrown away. `read` gives the sum at its "view".
"""

import bisect
import itertools
from collections.abc import Sequence

from jepsen.harness.workload import Operation, Verdict

from . import freshness, receipts
from .history import Findings, spans_of, succeeded


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    findings = Findings()
    ledger = receipts.check(spans, "add", findings)
    commits = list(ledger.writes)
    sums = [0, *itertools.accumulate(add.argument["by"] for add in ledger.writes.values())]
    calls = succeeded(spans, "add", "read")
    for span in calls:
        view = freshness.position(span)
        found = span.completion["sum"] if span.f == "add" else span.result
        expected = sums[bisect.bisect_right(commits, view)]
        if view <= ledger.view and found != expected:
            findings.add("wrong-sum", f"the additions up to commit {view} come to {expected}, but "
                         f"{span} saw {found}", span)
        for earlier in span.completion.get("earlier", []):
            if earlier != [view, found]:
                findings.add("changed-answer", f"{span} was answered {earlier}, and when sent "
                             f"again {[view, found]}", span)
    freshness.check(spans, calls, findings)
    return findings.verdict({
        "additions": len(commits),
        "answered again": sum(bool(span.completion.get("earlier")) for span in calls),
        "committed with unknown outcome": sum(not add.ok for add in ledger.writes.values())})
