"""A set loses no acknowledged element and gains no refused one.

`add` has an integer. `read` gives {"from": n, "elements": [...]}, the elements from n up, and is
linearizable: it has all that was acknowledged, or read by anyone, before it began.
"""

import bisect
import math
from collections import Counter
from collections.abc import Sequence

from jepsen.harness.workload import Operation, Verdict

from .history import Findings, Span, spans_of, succeeded


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    adds = {span.argument: span for span in spans if span.f == "add"}
    reads = succeeded(spans, "read")
    findings = Findings()
    # The call that first showed each element to be in the set.
    witnesses = {element: add for element, add in adds.items() if add.ok}
    acknowledged = len(witnesses)
    reported: set[int] = set()
    for read in reads:
        _check_present(read, adds, reported, findings)
        for element in read.result["elements"]:
            if element not in witnesses or read.end < witnesses[element].end:
                witnesses[element] = read
    last_add = max((add.start for add in adds.values()), default=math.inf)
    whole = [read for read in reads if read.start > last_add and read.result["from"] <= min(adds)]
    findings.require(acknowledged, "add that succeeded")
    findings.require(whole, "read of the whole set after the last add")
    _check_absent(reads, witnesses, set(whole[-1].result["elements"] if whole else witnesses),
                  findings)
    return findings.verdict({"acknowledged": acknowledged, "reads": len(reads),
                             "refused": sum(add.type == "fail" for add in adds.values())})


def _check_present(read: Span, adds: dict[int, Span], reported: set[int],
                   findings: Findings) -> None:
    for element, count in Counter(read.result["elements"]).items():
        add = adds.get(element)
        if element in reported:
            continue
        if add is None or add.start > read.end:
            findings.add("unexpected", f"{read} has {element}, which nobody had added", read)
        elif add.type == "fail":
            findings.add("refused-write", f"{read} has {element}, though {add} was refused with "
                         f"{add.error}", add, read)
        elif count > 1:
            findings.add("duplicate", f"{read} has {element} {count} times", add, read)
        else:
            continue
        reported.add(element)


def _check_absent(reads: Sequence[Span], witnesses: dict[int, Span], survivors: set[int],
                  findings: Findings) -> None:
    known = sorted(witnesses)
    reported: set[int] = set()
    for read in reads:
        due = known[bisect.bisect_left(known, read.result["from"]):]
        for element in sorted(set(due).difference(read.result["elements"], reported)):
            witness = witnesses[element]
            if witness.end < read.start:
                reported.add(element)
                findings.add("stale-read" if element in survivors else "lost",
                             f"{read} lacks {element}, which {witness} had shown to be there "
                             "before it began", witness, read)
