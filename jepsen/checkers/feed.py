"""A feed keeps up for as long as one of its endpoints is healthy.

`write` has its "commit", which is in every feed's range. Each "node" has one feed, which lists all
the nodes. A `poll` of it completes with the positions "after" which it began and at which it ended
("position"), and the ids of the "commits" that it was given.

An acknowledged write shows that some node was healthy. So a feed's delay is measured by a clock
that runs only while writes succeed: an outage of the whole cluster or of the machine is not in it.
"""

import bisect
import itertools
from collections.abc import Sequence

from jepsen.harness.workload import Operation, Verdict

from .history import Findings, Span, spans_of, succeeded

NANOSECONDS_PER_MS = 1_000_000
DELAY_MS_MAX = 5000
# The clock stops this long after a write, until the next.
HEALTHY_MS_AFTER_A_WRITE = 250


class HealthyClock:
    def __init__(self, writes: Sequence[Span]) -> None:
        self._times_ms = sorted(map(_ended_ms, writes))
        steps = (min(later - earlier, HEALTHY_MS_AFTER_A_WRITE)
                 for earlier, later in itertools.pairwise(self._times_ms))
        self._readings_ms = list(itertools.accumulate(steps, initial=0))

    def at_end_of(self, span: Span) -> int:
        return self._readings_ms[max(0, bisect.bisect_right(self._times_ms, _ended_ms(span)) - 1)]


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    findings = Findings()
    writes = {write.completion["commit"]: write for write in succeeded(spans, "write")}
    commits = sorted(writes)
    clock = HealthyClock(list(writes.values()))
    polls = succeeded(spans, "poll")
    late: set[int] = set()
    longest_ms = 0
    for poll in polls:
        first, end = (bisect.bisect_right(commits, poll.completion[name])
                      for name in ("after", "position"))
        _check_commits(poll, [writes[commit] for commit in commits[first:end]], findings)
        if first == len(commits):
            continue
        awaited, node = writes[commits[first]], poll.completion["node"]
        delay_ms = clock.at_end_of(poll) - clock.at_end_of(awaited)
        longest_ms = max(longest_ms, delay_ms)
        if delay_ms > DELAY_MS_MAX and node not in late:
            late.add(node)
            findings.add("fell-behind", f"the feed that began on node {node} had gone without "
                         f"commit {commits[first]} for {delay_ms} ms of successful writes when "
                         f"{poll} ended", awaited, poll)
    delivered = sum(len(poll.completion["commits"]) for poll in polls)
    findings.require(writes and delivered, "write that a feed was given")
    return findings.verdict({"commits": len(writes), "delivered": delivered,
                             "longest delay in ms": longest_ms})


def _check_commits(poll: Span, due: Sequence[Span], findings: Findings) -> None:
    given = poll.completion["commits"]
    for earlier, later in itertools.pairwise([poll.completion["after"], *given]):
        if later <= earlier:
            findings.add("repeat", f"{poll} was given commit {later} after {earlier}", poll)
    seen = set(given)
    for write in due:
        if write.completion["commit"] not in seen:
            findings.add("gap", f"{poll} went past commit {write.completion['commit']} without it",
                         write, poll)


def _ended_ms(span: Span) -> int:
    return int(span.completion["time"]) // NANOSECONDS_PER_MS
