"""What a database must hold at each commit, worked out from the writes alone.

A `write` has {"id", "writes"}, and each of those is ["put", key, value], ["delete", key] or
["delete_range", from, to]; no two in a commit touch the same key. An entry is
[key, value, commit, created, version], and a deletion [key, None, commit, 0, 0].
"""

import bisect
import itertools
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from .history import Span
from .receipts import Ledger

Row = list[Any]


class Difference(NamedTuple):
    story: str
    writes: list[Span]  # those of the two entries


class Replay:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._commits = list(ledger.writes)
        self._states: list[dict[str, Row]] = [{}]
        self._changes: list[list[Row]] = []
        for commit, write in ledger.writes.items():
            state = dict(self._states[-1])
            changes = [row for part in write.argument["writes"]
                       for row in _apply(state, part, commit)]
            self._states.append(state)
            self._changes.append(sorted(changes, key=itemgetter(0)))

    def entries(self, view: int) -> list[Row]:
        """In key order."""
        state = self._states[bisect.bisect_right(self._commits, view)]
        return [state[key] for key in sorted(state)]

    def entry(self, key: str, view: int) -> Row | None:
        return self._states[bisect.bisect_right(self._commits, view)].get(key)

    def changes(self, after: int, up_to: int) -> dict[int, list[Row]]:
        """By commit id, each in key order, without the commits that changed nothing."""
        places = range(*(bisect.bisect_right(self._commits, view) for view in (after, up_to)))
        return {self._commits[place]: self._changes[place] for place in places
                if self._changes[place]}

    def difference(self, expected: Sequence[Row], found: Sequence[Row]) -> Difference | None:
        for due, seen in itertools.zip_longest(expected, found):
            if due != seen:
                commits = [row[2] for row in (due, seen) if row and row[2] in self.ledger.writes]
                return Difference(f"{seen or 'nothing'} in place of {due or 'nothing'}",
                                  [self.ledger.writes[commit] for commit in commits])
        return None


def _apply(state: dict[str, Row], write: Sequence[Any], commit: int) -> list[Row]:
    if write[0] == "put":
        _, key, value = write
        created, version = state[key][3:] if key in state else (commit, 0)
        state[key] = [key, value, commit, created, version + 1]
        return [state[key]]
    doomed = [key for key in state
              if (key == write[1] if write[0] == "delete" else write[1] <= key < write[2])]
    for key in doomed:
        del state[key]
    return [[key, None, commit, 0, 0] for key in doomed]
