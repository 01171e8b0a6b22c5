"""Writes, and follows the changes with feeds that resume on whichever node comes next."""

import random
import sys
from collections.abc import Sequence
from typing import Any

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
        commits: list[list[Any]] = []
        try:
            while len(commits) < call.value["commits_max"]:
                change = feed.poll(0 if commits else WAIT_SECONDS)
                if change is None:
                    break
                commits.append([change.commit, rows(change.entries)])
        except SnapshotTooOldError as error:
            self._positions[keys] = horizon = error.fields["horizon"]
            if not commits:
                return Outcome(call.value, "fail", {"error": error.code, "horizon": horizon})
        self._positions[keys] = max(self._positions[keys], feed.position)
        return Outcome(call.value, details={"commits": commits, "position": feed.position})

    def catch_up(self, db: Database, call: Call) -> Outcome:
        """Every node's feed gets from its horizon to the end; the harness asks until it does."""
        asked = {**call.value, "after": db.status().horizon, "commits_max": sys.maxsize}
        outcome = self.watch(db, Call("watch", asked))
        if outcome.type == "ok" and outcome.details["position"] < self.newest:
            return Outcome(asked, "fail", {"error": "behind"})
        return outcome

    def final_calls(self) -> Sequence[Call]:
        return [Call("catch_up", {"from": self.PREFIX, "to": "data0"}), *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return watch.check(history)
