"""Writes that leave a receipt, as jepsen.checkers.receipts describes."""

import itertools
import random
from collections.abc import Iterable, Sequence
from typing import Any

from jepsen.harness.workload import Call, Db, Outcome, Workload
from tidemark import Add, Database, Delete, DeleteRange, Entry, Put, Write

PREFIX = "receipt/"


def receipt_key(call: Call) -> str:
    return f"{PREFIX}{call.value['id']:09}"


def rows(entries: Iterable[Entry]) -> list[list[Any]]:
    return [[each.key, each.value, each.commit, each.created, each.version] for each in entries]


class Numbered(Workload[Db]):
    """Performs a call with the method of the same name."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)

    def numbered(self, f: str, value: dict[str, Any]) -> Call:
        return Call(f, {"id": next(self._ids), **value})

    def invoke(self, db: Db, call: Call) -> Outcome:
        outcome: Outcome = getattr(self, call.f)(db, call)
        return outcome

    def final_calls(self) -> Sequence[Call]:
        return [Call("audit")]


class RandomWrites(Numbered[Db]):
    """Chooses the writes that jepsen.checkers.replay follows, on a few much-used keys."""

    PREFIX = "data/"
    KEYS = [f"data/{number:02}" for number in range(16)]

    def __init__(self) -> None:
        super().__init__()
        self.newest = 0  # about the newest commit; threads race to set it, which does no harm

    def random_value(self, dice: random.Random) -> Any:
        return dice.randrange(1_000_000)

    def random_range(self, dice: random.Random) -> dict[str, Any]:
        low, high = sorted(dice.sample([*self.KEYS, "data0"], 2))
        return dice.choice([{"from": low, "to": high}, {"from": self.PREFIX, "to": "data0"}])

    def random_write(self, dice: random.Random) -> Call:
        keys = dice.sample(self.KEYS, dice.randint(1, 4))
        writes: list[list[Any]] = []
        if dice.random() < 0.05:
            low, high = sorted(dice.sample(self.KEYS, 2))
            writes.append(["delete_range", low, high])
            keys = [key for key in keys if not low <= key < high]
        for key in keys:
            deletes = dice.random() < 0.2
            writes.append(["delete", key] if deletes else ["put", key, self.random_value(dice)])
        # An old snapshot makes some of them conflict, and those must leave nothing behind.
        snapshot = max(0, self.newest - 2) if dice.random() < 0.1 else None
        return self.numbered("write", {"writes": writes, "snapshot": snapshot})


class Audited(Numbered[Database]):
    def audit(self, db: Database, call: Call) -> Outcome:
        entries = db.scan(PREFIX)
        receipts = [[int(each.key[len(PREFIX):]), each.value, each.commit] for each in entries]
        return Outcome({"view": entries.view, "receipts": receipts})


class Replayed(RandomWrites[Database], Audited):
    def write(self, db: Database, call: Call) -> Outcome:
        writes = [*map(_write_of, call.value["writes"]), Add(receipt_key(call))]
        self.newest = commit = db.commit(writes, snapshot=call.value["snapshot"]).commit
        return Outcome(call.value, details={"commit": commit})


def _write_of(write: Sequence[Any]) -> Write:
    if write[0] == "put":
        return Put(write[1], write[2])
    return Delete(write[1]) if write[0] == "delete" else DeleteRange(start=write[1], end=write[2])
