"""Writes documents, and queries them through indexes, one of which is built again and again."""

import random
from collections.abc import Sequence
from typing import Any

from jepsen.checkers import index
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from tidemark import Database

from .receipts import Replayed, rows

# Each index is named for its field.
REBUILT = "shade"
ORDERED: list[Any] = [None, False, True, -3, 0, 0.5, 1, 1.0, 2 ** 40, "", "a", "ab", "b"]
UNINDEXED: list[Any] = [[1], {"a": 1}]
SEATS: list[Any] = [None, None, *range(30), 1.0, 2.0, "1"]
VALUES = {"group": ORDERED, REBUILT: ORDERED, index.UNIQUE_FIELD: SEATS}


class Index(Replayed):
    def set_up(self, db: Database) -> None:
        for field in VALUES:
            db.create_index(field, prefix=self.PREFIX, field=field,
                            unique=field == index.UNIQUE_FIELD)

    def random_value(self, dice: random.Random) -> Any:
        return {field: dice.choice(values + UNINDEXED) for field, values in VALUES.items()
                if dice.random() < 0.9}

    def generate(self, dice: random.Random) -> Call:
        luck = dice.random()
        if luck < 0.5:
            return self.random_write(dice)
        if luck < 0.52:
            return Call("drop_index" if luck < 0.505 else "create_index", REBUILT)
        field = dice.choice(list(VALUES))
        # The library takes None for an open bound.
        low, high = (ORDERED[place] for place in sorted(dice.sample(range(1, len(ORDERED)), 2)))
        bounds: list[dict[str, Any]] = [{}, {"equals": dice.choice(VALUES[field])}, {"from": low},
                                        {"to": high}, {"from": low, "to": high}]
        return Call("query", {"field": field, **dice.choice(bounds), "reverse": dice.random() < 0.3,
                              "back": dice.choice([0, dice.randrange(50)])})

    def create_index(self, db: Database, call: Call) -> Outcome:
        db.create_index(call.value, prefix=self.PREFIX, field=call.value)
        return Outcome(call.value)

    def drop_index(self, db: Database, call: Call) -> Outcome:
        db.drop_index(call.value)
        return Outcome(call.value)

    def query(self, db: Database, call: Call) -> Outcome:
        asked = call.value
        source = db.at(max(0, self.newest - asked["back"])) if asked.get("back") else db
        equals = {"equals": asked["equals"]} if "equals" in asked else {}
        entries = source.query(asked["field"], **equals, start=asked.get("from"),
                               end=asked.get("to"), reverse=asked.get("reverse", False))
        return Outcome(asked, details={"view": entries.view, "entries": rows(entries),
                                       "scan": rows(db.at(entries.view).scan(self.PREFIX))})

    def final_calls(self) -> Sequence[Call]:
        queries = [Call("query", {"field": field}) for field in VALUES if field != REBUILT]
        return [*queries, *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return index.check(history)
