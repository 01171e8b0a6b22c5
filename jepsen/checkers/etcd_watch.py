"""etcd's watchers get what a change feed gets, in one order, with the right `prev_kv`, and no
progress reply overtakes an event.

The completion of `watch` or `catch_up` has "watchers", each {"from", "to", "after", "replies"}, and
"compact_revision" if it was then cancelled. A reply is [the header's revision, events], and reports
progress if it has none. An event is [entry, the entry before or None], as replay.py has entries.
`compact` has its revision.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from jepsen.harness.workload import Operation, Verdict

from . import receipts, watch
from .history import Findings, Span, spans_of, succeeded
from .replay import Replay, Row


def position(watcher: dict[str, Any]) -> int:
    """The revision after which etcd's Go client would resume."""
    if not watcher["replies"]:
        return int(watcher["after"])
    revision, events = watcher["replies"][-1]
    return int(events[-1][0][2] if events else revision)


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    findings = Findings()
    replay = Replay(receipts.check(spans, "write", findings))
    compactions = [span for span in spans if span.f == "compact" and span.type != "fail"]
    watchers = [_as_feed(span, watcher) for span in succeeded(spans, "watch", "catch_up")
                for watcher in span.completion["watchers"]]
    for watcher in watchers:
        if _progress_is_in_order(watcher, findings):
            watch.check_delivery(watcher, replay, findings)
        _check_previous(watcher, replay, compactions, findings)
    _check_one_order(watchers, findings)
    cancelled = [watcher for watcher in watchers if "compact_revision" in watcher.result]
    for watcher in cancelled:
        oldest, due = watcher.result["compact_revision"], position(watcher.result) + 1
        if oldest <= due:
            findings.add("false-refusal", f"{watcher} was cancelled before revision {due}, with "
                         f"revisions from {oldest} left", watcher)
    delivered = sum(len(watcher.completion["commits"]) for watcher in watchers)
    progress = sum(not events for each in watchers for _, events in each.result["replies"])
    findings.require(delivered, "watcher that was given an event")
    findings.require(progress, "progress reply")
    return findings.verdict({"commits": len(replay.ledger.writes), "delivered": delivered,
                             "progress replies": progress, "compactions": len(compactions),
                             "overtaken by compaction": len(cancelled)})


def _as_feed(span: Span, watcher: dict[str, Any]) -> Span:
    """In the form of watch.py. A revision that is split between replies comes out twice."""
    commits = [[commit, list(rows)] for _, events in watcher["replies"] for commit, rows in
               itertools.groupby((row for row, _ in events), key=itemgetter(2))]
    completion = {**span.completion, "value": watcher, "commits": commits,
                  "position": position(watcher)}
    del completion["watchers"]
    return dataclasses.replace(span, completion=completion)


def _events(watcher: Span) -> Iterator[tuple[Row, Row | None]]:
    for _, events in watcher.result["replies"]:
        yield from events


def _progress_is_in_order(watcher: Span, findings: Findings) -> bool:
    """An event that is overtaken and comes only in a later call, or never, is a gap in this one."""
    promised, reached = 0, watcher.result["after"]
    for revision, events in watcher.result["replies"]:
        if events and events[0][0][2] <= promised:
            findings.add("early-progress", f"{watcher} was told that it had all up to {promised}, "
                         f"and was then given revision {events[0][0][2]}", watcher)
            return False
        if not events and revision < reached:
            findings.add("repeat", f"{watcher} had reached revision {reached}, and a progress "
                         f"reply would have it resume after {revision}", watcher)
            return False
        promised, reached = (promised, events[-1][0][2]) if events else (revision, revision)
    return True


def _check_previous(watcher: Span, replay: Replay, compactions: Sequence[Span],
                    findings: Findings) -> None:
    """etcd leaves `prev_kv` out once the revision before the event has been compacted."""
    for (key, _, revision, *_), previous in _events(watcher):
        due = replay.entry(key, revision - 1)
        if previous == due or revision > replay.ledger.view:
            continue
        if previous is not None or not any(each.argument >= revision and each.start < watcher.end
                                           for each in compactions):
            findings.add("wrong-previous", f"before revision {revision}, {watcher} was told of "
                         f"{previous or 'nothing'} in place of {due or 'nothing'}", watcher)


def _check_one_order(watchers: Sequence[Span], findings: Findings) -> None:
    """Of the events within a revision."""
    first_seen: dict[tuple[int, str, str], Span] = {}
    for watcher in watchers:
        for commit, rows in watcher.completion["commits"]:
            for one, other in itertools.combinations(dict.fromkeys(row[0] for row in rows), 2):
                first_seen.setdefault((commit, one, other), watcher)
                if (contrary := first_seen.get((commit, other, one))) is not None:
                    findings.add("divergence", f"in revision {commit}, {watcher} was given {one} "
                                 f"before {other}, and {contrary} after", contrary, watcher)
