"""What values mean. This mirrors wal/base/document.h, so that a transaction's own writes look as
they will once committed. A write that the server would refuse raises ValueError."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ._codec import Fields

ABSENT: Any = object()
INTEGERS = range(-2 ** 63, 2 ** 63)

Rank = tuple[int, Any]


def field_of(document: Any, path: str) -> Any:
    for name in path.split("."):
        document = document.get(name, ABSENT) if isinstance(document, dict) else ABSENT
    return document


def rank(value: Any) -> Rank | None:
    """Sorts as an index orders values. None for one that is not indexed."""
    if value is None:
        return 0, 0
    if isinstance(value, bool):
        return 1, value
    if isinstance(value, (int, float)):
        return (3, 0) if math.isnan(value) else (2, value)
    if isinstance(value, str):
        return 4, value  # code points sort as their UTF-8 does
    return (5, value) if isinstance(value, bytes) else None


def query_matches(query: Fields, value: Any) -> bool:
    place = rank(value)
    if place is None:
        return False
    if "equals" in query:
        return place == rank(query["equals"])
    start, end = rank(query.get("from")), rank(query.get("to", ABSENT))
    return start is not None and start <= place and (end is None or place < end)


def add_to(value: Any, path: str | None, by: Any) -> Any:
    """May change `value` in place, as may `patch`."""
    if path is None:
        return _sum(value, by)
    return patch(value, {path: _sum(field_of(value, path), by)}, ())


def patch(value: Any, changes: Mapping[str, Any], unset: Iterable[str]) -> Any:
    document = {} if value is ABSENT else value
    if not isinstance(document, dict):
        raise ValueError("the value is not a document")
    for path, new in changes.items():
        *parents, name = _parts(path)
        parent = document
        for step in parents:
            parent = parent.setdefault(step, {})
            if not isinstance(parent, dict):
                raise ValueError(f"{step!r}, on the way to {path!r}, is not a map")
        parent[name] = new
    for path in unset:
        *parents, name = _parts(path)
        parent = field_of(document, ".".join(parents)) if parents else document
        if isinstance(parent, dict):
            parent.pop(name, None)
    return document


def _parts(path: Any) -> list[str]:
    if not isinstance(path, str) or "" in path.split("."):
        raise ValueError(f"{path!r} does not name a field")
    return path.split(".")


def _sum(old: Any, by: Any) -> Any:
    old = 0 if old is ABSENT else old
    if not {type(old), type(by)} <= {int, float}:
        raise ValueError("only numbers can be added")
    total = old + by
    if not (total in INTEGERS if isinstance(total, int) else math.isfinite(total)):
        raise ValueError("the sum overflows")
    return total
