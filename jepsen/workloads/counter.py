"""Adds to one number, and loses answers on purpose so that additions are sent again."""

import random
from collections.abc import Sequence

from jepsen.checkers import counter
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from tidemark import Database

from .receipts import Audited, receipt_key
from .wire import write_forgetfully

KEY = "counter"


class Counter(Audited):
    fails_over = True

    def generate(self, dice: random.Random) -> Call:
        if dice.random() < 0.2:
            return Call("read")
        return self.numbered("add", {"by": dice.randint(1, 9), "losses": dice.choice([0, 0, 1, 2])})

    def read(self, db: Database, call: Call) -> Outcome:
        entries = db.scan(KEY)
        return Outcome(next((entry.value for entry in entries), 0), details={"view": entries.view})

    def add(self, db: Database, call: Call) -> Outcome:
        writes = [{"op": "add", "key": KEY, "by": call.value["by"]},
                  {"op": "add", "key": receipt_key(call), "by": 1}]
        request = {"op": "commit", "writes": writes}
        reply, lost = write_forgetfully(db, request, call.value["losses"])
        earlier = [[each["commit"], each["results"][0]] for each in lost if "error" not in each]
        return Outcome(call.value, details={"commit": reply["commit"], "sum": reply["results"][0],
                                            "earlier": earlier})

    def final_calls(self) -> Sequence[Call]:
        return [Call("read"), *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return counter.check(history)
