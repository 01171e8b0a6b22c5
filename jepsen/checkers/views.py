"""Every read at commit N, on any node at any time, equals a replay of the commits up to N.

`read` has {"from", "to"}, a range, and may have "at" or "at_least", and "pin" if it pins its view.
Its completion has the "view" and its "entries", and may have their "count" and a "digest".
A read through a pin has the view that it "pinned", even if it fails, and may have a "horizon" that
vacuum reported while the pin was held. A read that is refused as too old has the "horizon" too.
"""

from collections.abc import Sequence

from jepsen.harness.workload import Operation, Verdict

from . import freshness, receipts
from .history import Findings, Span, spans_of, succeeded
from .replay import Replay

VIEW_OPTIONS = {"at", "at_least", "pin"}


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    findings = Findings()
    replay = Replay(receipts.check(spans, "write", findings))
    reads = succeeded(spans, "read")
    for read in reads:
        _check_view(read, findings)
        _check_entries(read, replay, findings)
    for span in spans:
        if span.f == "read":
            _check_horizon(span, findings)
    _check_digests(reads, findings)
    newest = [read for read in reads if not VIEW_OPTIONS & read.argument.keys()]
    freshness.check(spans, newest + succeeded(spans, "write"), findings)
    findings.require(reads, "read that succeeded")
    return findings.verdict({
        "commits": len(replay.ledger.writes),
        "reads": len(reads),
        "reads at a commit": sum("at" in read.argument for read in reads),
        "reads through a pin": sum("pin" in read.argument for read in reads),
        "refused as too old": sum(span.error == "snapshot_too_old" for span in spans)})


def _check_view(read: Span, findings: Findings) -> None:
    view = read.completion["view"]
    exact = read.argument.get("at", read.completion.get("pinned", view))
    if view != exact or view < read.argument.get("at_least", 0):
        findings.add("wrong-view", f"{read} asked for commit "
                     f"{read.argument.get('at_least', exact)} and was given {view}", read)


def _check_entries(read: Span, replay: Replay, findings: Findings) -> None:
    view, asked = read.completion["view"], read.argument
    if view > replay.ledger.view:
        return
    expected = [row for row in replay.entries(view) if asked["from"] <= row[0] < asked["to"]]
    if asked.get("reverse"):
        expected.reverse()
    if difference := replay.difference(expected, read.completion["entries"]):
        findings.add("wrong-entries", f"at commit {view}, {read} has {difference.story}",
                     *difference.writes, read)
    elif read.completion.get("count", len(expected)) != len(expected):
        findings.add("wrong-count", f"at commit {view}, {read} counted {read.completion['count']} "
                     f"keys of {len(expected)}", read)


def _check_horizon(read: Span, findings: Findings) -> None:
    pinned, horizon = read.completion.get("pinned"), read.completion.get("horizon", 0)
    too_old = read.error == "snapshot_too_old"
    if pinned is not None and (too_old or horizon > pinned):
        findings.add("vacuumed-pin", f"the horizon reached {horizon} while {read} had commit "
                     f"{pinned} pinned", read)
    elif too_old and horizon <= read.argument.get("at", -1):
        findings.add("false-refusal", f"{read} was refused commit {read.argument['at']} as too "
                     f"old, with the horizon at {horizon}", read)


def _check_digests(reads: Sequence[Span], findings: Findings) -> None:
    first: dict[int, Span] = {}
    for read in reads:
        if "digest" in read.completion:
            other = first.setdefault(read.completion["view"], read)
            if other.completion["digest"] != read.completion["digest"]:
                findings.add("divergence", f"{other} and {read} have different digests of commit "
                             f"{read.completion['view']}", other, read)
