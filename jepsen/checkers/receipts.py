"""Every write takes effect once if it was acknowledged, never if it was refused, and at most once
if its outcome is unknown.

A write's value has an "id", and its commit also adds 1 to a receipt of that id. A final call,
`audit`, gives every receipt as [id, count, commit]. So a checker learns which writes of unknown
outcome committed, and where, and can replay the database exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from .history import Findings, Span, succeeded


@dataclass(frozen=True)
class Ledger:
    view: int  # nothing is known of later commits
    writes: dict[int, Span]  # by commit id, in that order

    def up_to(self, view: int) -> list[Span]:
        return [write for commit, write in self.writes.items() if commit <= view]


def check(spans: Sequence[Span], f: str, findings: Findings) -> Ledger:
    """`f` names the calls that leave receipts."""
    writes = {span.argument["id"]: span for span in spans if span.f == f}
    audits = sorted(succeeded(spans, "audit"), key=lambda audit: int(audit.result["view"]))
    findings.require(audits, "final audit")
    findings.require(any(write.ok for write in writes.values()), f"{f} that succeeded")
    if not audits:
        return Ledger(-1, {})
    last = audits[-1]
    for audit in audits:
        view = audit.result["view"]
        if audit.result["receipts"] != [each for each in last.result["receipts"]
                                        if each[2] <= view]:
            findings.add("divergence", f"{audit} and {last} disagree on what had committed by "
                         f"commit {view}", audit, last)
    committed = _match(writes, last, findings)
    return Ledger(last.result["view"], dict(sorted(committed.items())))


def _match(writes: dict[int, Span], audit: Span, findings: Findings) -> dict[int, Span]:
    committed: dict[int, Span] = {}
    missing = dict(writes)
    for number, count, commit in audit.result["receipts"]:
        write = missing.pop(number, None)
        if write is None:
            findings.add("unexpected", f"commit {commit} is write {number}, which nobody sent",
                         audit)
            continue
        if write.type == "fail":
            findings.add("refused-write", f"{write} was refused with {write.error}, yet is commit "
                         f"{commit}", write)
        elif count != 1:
            findings.add("duplicate", f"{write} took effect {count} times", write)
        elif write.ok and write.completion["commit"] != commit:
            findings.add("wrong-commit", f"{write} was acknowledged as commit "
                         f"{write.completion['commit']}, yet is commit {commit}", write)
        if committed.setdefault(commit, write) is not write:
            findings.add("reused-commit", f"{committed[commit]} and {write} are both commit "
                         f"{commit}", committed[commit], write)
    for write in missing.values():
        if write.ok and write.end < audit.start:
            findings.add("lost", f"{write} was acknowledged as commit "
                         f"{write.completion['commit']}, but {audit} does not have it", write)
    return committed
