"""A query equals a filtered scan of the same view, and a unique index never has two holders.

`query` has {"field"}, with "equals" or else any of "from" and "to", and may have "reverse". Its
completion has the "view", the "entries" that the index gave, and a "scan" of every document.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from jepsen.harness.workload import Operation, Verdict

from . import freshness, receipts
from .history import Findings, Span, spans_of, succeeded
from .replay import Replay, Row

UNIQUE_FIELD = "seat"

Rank = tuple[int, Any]


def check(history: Sequence[Operation]) -> Verdict:
    spans = spans_of(history)
    findings = Findings()
    replay = Replay(receipts.check(spans, "write", findings))
    queries = succeeded(spans, "query")
    for query in queries:
        _check_query(query, replay, findings)
    for commit in replay.ledger.writes:
        _check_unique(commit, replay, findings)
    freshness.check(spans, succeeded(spans, "write"), findings)
    findings.require(queries, "query that succeeded")
    return findings.verdict({
        "commits": len(replay.ledger.writes), "queries": len(queries),
        "builds": len(succeeded(spans, "create_index")),
        "refused as not unique": sum(span.error == "unique_violation" for span in spans)})


def _rank(value: Any) -> Rank | None:
    """Null, booleans, numbers, strings. This owes nothing to the library's own ordering."""
    for place, kinds in enumerate([type(None), bool, (int, float), str]):
        if isinstance(value, kinds):  # type: ignore[arg-type]
            return place, value
    return None


def _indexed(rows: Sequence[Row], field: str) -> list[tuple[Rank, Row]]:
    ranked = [(_rank(row[1][field]), row) for row in rows
              if isinstance(row[1], dict) and field in row[1]]
    return sorted((rank, row) for rank, row in ranked if rank is not None)


def _matches(rank: Rank, asked: Mapping[str, Any]) -> bool:
    if "equals" in asked:
        return rank == _rank(asked["equals"])
    low, high = (_rank(asked[bound]) if bound in asked else None for bound in ("from", "to"))
    return (low is None or low <= rank) and (high is None or rank < high)


def _check_query(query: Span, replay: Replay, findings: Findings) -> None:
    view, scan, asked = query.completion["view"], query.completion["scan"], query.argument
    expected = [row for rank, row in _indexed(scan, asked["field"]) if _matches(rank, asked)]
    if asked.get("reverse"):
        expected.reverse()
    if difference := replay.difference(expected, query.completion["entries"]):
        findings.add("wrong-query", f"at commit {view}, the index gave {query} {difference.story}",
                     *difference.writes, query)
    if view <= replay.ledger.view and (difference := replay.difference(replay.entries(view), scan)):
        findings.add("wrong-entries", f"at commit {view}, a scan gave {query} {difference.story}",
                     *difference.writes, query)


def _check_unique(commit: int, replay: Replay, findings: Findings) -> None:
    holders = _indexed(replay.entries(commit), UNIQUE_FIELD)
    for (rank, one), (next_rank, other) in zip(holders, holders[1:]):
        if rank == next_rank and rank[1] is not None and commit in (one[2], other[2]):
            findings.add("not-unique", f"at commit {commit}, {one[0]} and {other[0]} both have the "
                         f"{UNIQUE_FIELD} {rank[1]!r}",
                         replay.ledger.writes[one[2]], replay.ledger.writes[other[2]])
