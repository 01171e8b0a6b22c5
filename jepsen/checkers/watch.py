"""A change feed gives whole commits in order, with no gap and no repeat, wherever it is resumed.

`watch` has {"from", "to", "after"}. Its completion has the "commits", each [commit, entries], and
the "position" at which a later call resumes. So if each call has exactly the commits between its
two positions, any chain of calls has. One that is refused as too old has the "horizon".
A final `catch_up` is a watch that chooses its own "after".
"""

from collections.abc import Sequence
from operator import itemgetter

from jepsen.harness.workload import Operation, Verdict

from . import receipts
from .history import Findings, Span, spans_of, succeeded
from .replay import Replay


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    findings = Findings()
    replay = Replay(receipts.check(spans, "write", findings))
    watches = succeeded(spans, "watch", "catch_up")
    for watch in watches:
        check_delivery(watch, replay, findings)
    overtaken = [span for span in spans if span.f == "watch" and span.error == "snapshot_too_old"]
    for watch in overtaken:
        if watch.completion["horizon"] <= watch.result["after"]:
            findings.add("false-refusal", f"{watch} was refused as too old, with the horizon at "
                         f"{watch.completion['horizon']}", watch)
    delivered = sum(len(watch.completion["commits"]) for watch in watches)
    findings.require(delivered, "watch that was given a commit")
    return findings.verdict({"commits": len(replay.ledger.writes), "delivered": delivered,
                             "watches": len(watches), "overtaken by vacuum": len(overtaken)})


def check_delivery(watch: Span, replay: Replay, findings: Findings) -> None:
    if _is_in_order(watch, findings):
        _check_commits(watch, replay, findings)


def _is_in_order(watch: Span, findings: Findings) -> bool:
    after, position = watch.result["after"], watch.completion["position"]
    given = [after]
    for commit, _ in watch.completion["commits"]:
        if commit <= given[-1]:
            findings.add("repeat" if commit <= after or commit in given else "out-of-order",
                         f"{watch} was given commit {commit} after {given[-1]}", watch)
            return False
        given.append(commit)
    if position < given[-1]:
        findings.add("repeat", f"{watch} had reached commit {given[-1]}, and would resume after "
                     f"{position}", watch)
        return False
    return True


def _check_commits(watch: Span, replay: Replay, findings: Findings) -> None:
    asked, given = watch.result, dict(watch.completion["commits"])
    changes = replay.changes(asked["after"], watch.completion["position"])
    for commit in sorted(changes.keys() | given.keys()):
        due = [row for row in changes.get(commit, []) if asked["from"] <= row[0] < asked["to"]]
        write = replay.ledger.writes.get(commit)
        if commit not in given:
            if due:
                findings.add("gap", f"{watch} went past commit {commit} without it", write, watch)
        elif commit > replay.ledger.view:
            return
        elif not due:
            findings.add("unexpected", f"{watch} was given commit {commit}, which changed nothing "
                         "in its range", write, watch)
        elif difference := replay.difference(due, sorted(given[commit], key=itemgetter(0))):
            findings.add("torn-commit", f"in commit {commit}, {watch} was given {difference.story}",
                         write, watch)
