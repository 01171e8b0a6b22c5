"""Transactions that read a few lists and append to them."""

import random
from collections.abc import Sequence
from typing import Any

from jepsen.checkers import append
from jepsen.harness.workload import Call, Db, Operation, Outcome, Verdict, Workload
from tidemark import Database, Isolation

ACTIVE_KEYS = 8
APPENDS_TO_A_KEY = 48
KEYS_IN_A_FINAL_READ = 50


class AppendCalls(Workload[Db]):
    def __init__(self) -> None:
        self._active = list(range(ACTIVE_KEYS))
        self._appends = [0] * ACTIVE_KEYS

    def generate(self, dice: random.Random) -> Call:
        return Call("txn", [self._step(dice) for _ in range(dice.randint(1, 4))])

    def _step(self, dice: random.Random) -> list[Any]:
        place = min(dice.randrange(ACTIVE_KEYS), dice.randrange(ACTIVE_KEYS))
        key = self._active[place]
        if dice.random() < 0.5:
            return ["r", key, None]
        self._appends[key] += 1
        if self._appends[key] == APPENDS_TO_A_KEY:
            self._active[place] = len(self._appends)
            self._appends.append(0)
        return ["append", key, self._appends[key]]

    def final_calls(self) -> Sequence[Call]:
        reads = [["r", key, None] for key in range(len(self._appends))]
        return [Call("txn", reads[first:first + KEYS_IN_A_FINAL_READ])
                for first in range(0, len(reads), KEYS_IN_A_FINAL_READ)]


class Append(AppendCalls[Database]):
    def __init__(self, isolation: Isolation, model: str) -> None:
        super().__init__()
        self._isolation = isolation
        self._model = model

    def invoke(self, db: Database, call: Call) -> Outcome:
        done = []
        with db.transaction(self._isolation) as transaction:
            for action, key, element in call.value:
                name = f"list/{key:06}"
                # Odd keys are read as a range, for which conflicts are found in another way.
                found = ([each.value for each in transaction.scan(name)] if key % 2
                         else [transaction.get(name, [])])
                elements = found[0] if found else []
                if action == "append":
                    transaction.put(name, [*elements, element])
                done.append([action, key, element if action == "append" else elements])
        return Outcome(done)

    def check(self, history: Sequence[Operation]) -> Verdict:
        return append.check(history, self._model)
