"""Reads, writes and compare-and-sets on one register after another."""

import random
from collections.abc import Sequence

from jepsen.checkers import register
from jepsen.harness.workload import Call, Db, Operation, Outcome, Verdict, Workload
from tidemark import Condition, Database

CALLS_FOR_A_KEY = 1000


class RegisterCalls(Workload[Db]):
    """No value is written twice, so that a stale one cannot pass for a fresh one."""

    def __init__(self) -> None:
        self._calls = 0
        self._last_seen: dict[int, int | None] = {}

    def generate(self, dice: random.Random) -> Call:
        self._calls += 1
        key = self._calls // CALLS_FOR_A_KEY
        expected = self._last_seen.get(key)
        return dice.choice([Call("read", [key, None]), Call("read", [key, None]),
                            Call("write", [key, self._calls]),
                            Call("cas", [key, [expected, self._calls]])])

    def final_calls(self) -> Sequence[Call]:
        return [Call("read", [key, None]) for key in range(self._calls // CALLS_FOR_A_KEY + 1)]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return register.check(history)


class Register(RegisterCalls[Database]):
    def invoke(self, db: Database, call: Call) -> Outcome:
        key, value = call.value
        name = f"register/{key}"
        if call.f == "read":
            self._last_seen[key] = value = db.get(name)
            return Outcome([key, value])
        conditions = []
        if call.f == "cas":
            expected, value = value
            conditions = [Condition(name, exists=False) if expected is None
                          else Condition(name, value=expected)]
        db.put(name, value, conditions=conditions)
        self._last_seen[key] = value
        return Outcome(call.value)
