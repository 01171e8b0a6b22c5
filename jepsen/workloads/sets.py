"""Adds one key after another, and reads the latest ones."""

import random
from collections.abc import Sequence

from jepsen.checkers import sets
from jepsen.harness.workload import Call, Operation, Outcome, Verdict, Workload
from tidemark import Condition, Database

ELEMENTS_IN_A_READ = 100
REFUSED_ONE_IN = 10


def key_of(element: int) -> str:
    return f"set/{element:09}"


class Set(Workload[Database]):
    def __init__(self) -> None:
        self._last = 0

    def generate(self, dice: random.Random) -> Call:
        if dice.random() < 0.2:
            return Call("read", {"from": max(0, self._last - ELEMENTS_IN_A_READ)})
        self._last += 1
        return Call("add", self._last)

    def invoke(self, db: Database, call: Call) -> Outcome:
        if call.f == "read":
            entries = db.scan(start=key_of(call.value["from"]), end="set0")
            return Outcome({**call.value, "elements": [entry.value for entry in entries]})
        # These race with the add before them, so either answer may be the true one.
        contested = call.value % REFUSED_ONE_IN == 0
        conditions = [Condition(key_of(call.value - 1), exists=False)] if contested else []
        db.put(key_of(call.value), call.value, conditions=conditions)
        return Outcome(call.value)

    def final_calls(self) -> Sequence[Call]:
        return [Call("read", {"from": 0})]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return sets.check(history)
