"""Commit ids follow real time: a call that begins after another has ended is not behind it."""

from collections.abc import Iterable, Sequence

from .history import Findings, HighWater, Span


def position(span: Span) -> int:
    """The commit that a call made, or else the view that it read; 0 if it shows neither."""
    return int(span.completion.get("commit") or span.completion.get("view") or 0)


def check(spans: Sequence[Span], linearizable: Iterable[Span], findings: Findings) -> None:
    """Holds each of `linearizable` against all that any of `spans` had revealed."""
    revealed = HighWater((span for span in spans if span.ok), position)
    for span in linearizable:
        earlier = revealed.before(span)
        if earlier is None:
            continue
        if "commit" in span.completion and position(span) <= position(earlier):
            findings.add("reused-commit", f"{span} made commit {position(span)}, though {earlier} "
                         f"had shown commit {position(earlier)} before it began", earlier, span)
        elif position(span) < position(earlier):
            findings.add("stale-read", f"{span} read at commit {position(span)}, though {earlier} "
                         f"had shown commit {position(earlier)} before it began", earlier, span)
