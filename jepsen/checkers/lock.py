"""A lock has one holder at a time, as its fencing tokens show, and no lease ends early.

`acquire` has {"lock", "ttl_ms", "keys"}: it puts that many keys with one lease, and its token is
its "commit". `renew`, `release` and `write` have {"lock", "token"}; a write is conditional on that
token, and leaves a receipt. `read` has {"lock"}, and gives at its "view" the "tokens" of the lock's
keys. A final `await_vacancy` says whether the lock stayed "held" with nobody to renew it.

In etcd's recipe the commit only joins a queue. Such an `acquire` also has the view at which it was
"granted", and a `read` gives the token at the head of the queue.
"""

import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence

from jepsen.harness.workload import Operation, Verdict

from . import freshness, receipts
from .history import Findings, Span, spans_of, succeeded

NANOSECONDS_PER_MS = 1_000_000


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    findings = Findings()
    ledger = receipts.check(spans, "write", findings)
    locks: dict[str, list[Span]] = defaultdict(list)
    for span in spans:
        if span.f != "audit":
            locks[span.argument["lock"]].append(span)
    for name, calls in locks.items():
        _check_fencing(calls, [(commit, write) for commit, write in ledger.writes.items()
                               if write.argument["lock"] == name], findings)
        _check_leases(calls, findings)
        _check_keys(calls, findings)
    freshness.check(spans, succeeded(spans, "acquire", "write", "read"), findings)
    for span in succeeded(spans, "await_vacancy"):
        if span.completion["held"]:
            findings.add("immortal-lease", f"{span} waited in vain for a lease that nobody renews",
                         span)
    return findings.verdict({
        "holds": len(succeeded(spans, "acquire")), "guarded writes": len(ledger.writes),
        "fenced off": sum(span.f == "write" and span.error == "condition_failed" for span in spans),
        "renewals": len(succeeded(spans, "renew"))})


def _check_fencing(calls: Sequence[Span], writes: Sequence[tuple[int, Span]],
                   findings: Findings) -> None:
    holds = sorted(succeeded(calls, "acquire"), key=freshness.position)
    tokens = [freshness.position(hold) for hold in holds]
    for one, other in zip(holds, holds[1:]):
        if freshness.position(one) == freshness.position(other):
            findings.add("two-holders", f"{one} and {other} got the same token", one, other)
    for commit, write in writes:
        token = write.argument["token"]
        successor = bisect.bisect_right(tokens, token)
        if successor < len(tokens) and _granted(holds[successor]) < commit:
            findings.add("two-holders", f"{write} made commit {commit} with the token {token}, "
                         f"though {holds[successor]} had the lock at commit "
                         f"{_granted(holds[successor])}", holds[successor], write)


def _granted(hold: Span) -> int:
    return int(hold.completion.get("granted", freshness.position(hold)))


def _endings(calls: Sequence[Span], tokens: Sequence[int]) -> Iterator[tuple[int, Span]]:
    """Each call that shows a hold to have ended, with the token of the latest such hold."""
    for span in calls:
        if span.f in ("write", "renew", "release"):
            if span.error in ("condition_failed", "not_found"):
                yield span.argument["token"], span
        elif span.ok and span.f in ("acquire", "read"):
            view = freshness.position(span)
            holder = view if span.f == "acquire" else min(span.completion["tokens"],
                                                          default=view + 1)
            if earlier := bisect.bisect_left(tokens, holder):
                yield tokens[earlier - 1], span


def _check_leases(calls: Sequence[Span], findings: Findings) -> None:
    """A lease lasts for its time to live from before the call that granted or renewed it."""
    holds = {freshness.position(hold): hold for hold in succeeded(calls, "acquire")}
    promises = holds | {renew.argument["token"]: renew for renew in succeeded(calls, "renew")}
    releases = {span.argument["token"]: span for span in reversed(calls)
                if span.f == "release" and span.type != "fail"}
    reported = set()
    for token, ending in _endings(calls, sorted(holds)):
        release = releases.get(token)
        if token in reported or (release is not None and release.start < ending.end):
            continue
        promise, ttl_ms = promises[token], holds[token].argument["ttl_ms"]
        lasted_ms = (ending.completion["time"] - promise.invocation["time"]) // NANOSECONDS_PER_MS
        if lasted_ms < ttl_ms:
            reported.add(token)
            findings.add("early-expiry", f"{promise} was promised the token {token} for {ttl_ms} "
                         f"ms, but {ending} found it gone within {lasted_ms} ms", promise, ending)


def _check_keys(calls: Sequence[Span], findings: Findings) -> None:
    holds = {freshness.position(hold): hold for hold in succeeded(calls, "acquire")}
    for read in succeeded(calls, "read"):
        tokens = read.completion["tokens"]
        hold = holds.get(tokens[0]) if tokens else None
        if len(set(tokens)) > 1 or (hold and len(tokens) != hold.argument["keys"]):
            findings.add("torn-lease", f"{read} saw keys from the commits {tokens}, though a "
                         "lease's keys go together", hold, read)
