"""Writes, and follows the changes with feeds that resume on whichever node comes next."""

import random
from collections.abc import Sequence

from jepsen.checkers import watch
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from tidemark import Database, SnapshotTooOldError

from .receipts import Replayed, rows

WAIT_SECONDS = 0.05


class Watch(Replayed):
    def __init__(self) -> None:
        super().__init__()
        bounds = [self.PREFIX, self.KEYS[3], self.KEYS[4], "data0"]
        self._positions = {(low, high): 0 for low in bounds for high in bounds if low < high}

    def generate(self, dice: random.Random) -> Call:
        if dice.random() < 0.6:
            return self.random_write(dice)
        (low, high), after = dice.choice(list(self._positions.items()))
        # Taking only some of a page leaves the position in the middle of it.
        return Call("watch", {"from": low, "to": high, "after": after,
                              "commits_max": dice.choice([1, 3, 10, 1000])})

    def watch(self, db: Database, call: Call) -> Outcome:
        keys = call.value["from"], call.value["to"]
        feed = db.changes(start=keys[0], end=keys[1], after=call.value["after"])
        commits = []
        try:
            change = feed.poll(WAIT_SECONDS)
        except SnapshotTooOldError as error:
            self._positions[keys] = horizon = error.fields["horizon"]
            return Outcome(call.value, "fail", {"error": error.code, "horizon": horizon})
        while change is not None:
            commits.append([change.commit, rows(change.entries)])
            change = feed.poll(0) if len(commits) < call.value["commits_max"] else None
        self._positions[keys] = max(self._positions[keys], feed.position)
        return Outcome(call.value, details={"commits": commits, "position": feed.position})

    def check(self, history: Sequence[Operation]) -> Verdict:
        return watch.check(history)
