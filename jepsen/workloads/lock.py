"""Takes locks, writes under them, and renews, releases or abandons them.

Some are taken with the library's Lock. The others are taken in the same way by hand, with a second
key on the lease, so that each renewal is in the history and a holder can fall silent.
"""

import contextlib
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass

import tidemark
from jepsen.checkers import lock
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from tidemark import Add, Condition, Database, Put

from .receipts import Audited, receipt_key

LOCKS = [f"lock/{letter}" for letter in "abcd"]
# On both sides of the time that an election takes.
TTLS_MS = [300, 1000, 3000]
VACANCY_SECONDS = 30


@dataclass(frozen=True)
class Hold:
    lock: str
    token: int
    by: int | tidemark.Lock  # a lease's id, if it was taken by hand


class Lock(Audited):
    def __init__(self) -> None:
        super().__init__()
        self._holds: dict[int, Hold] = {}  # by token, ended ones too
        self._latest: dict[str, list[Hold]] = {name: [] for name in LOCKS}
        self._abandoned: set[int] = set()

    def generate(self, dice: random.Random) -> Call:
        name, luck = dice.choice(LOCKS), dice.random()
        if luck < 0.25 or not self._latest[name]:
            return Call("acquire", {"lock": name, "ttl_ms": dice.choice(TTLS_MS),
                                    "keys": dice.choice([1, 2, 2])})
        if luck < 0.5:
            return Call("read", {"lock": name})
        # A former holder goes on as if nothing had happened.
        hold = dice.choice(self._latest[name][-2:])
        held = {"lock": name, "token": hold.token}
        by_hand = isinstance(hold.by, int)
        if luck < 0.85 or hold.token in self._abandoned:
            return self.numbered("write", held)
        if luck < 0.95:
            return Call("renew" if by_hand else "read", held)
        self._abandoned.add(hold.token)
        return Call("read" if by_hand and luck < 0.97 else "release", held)

    def acquire(self, db: Database, call: Call) -> Outcome:
        name, ttl = call.value["lock"], call.value["ttl_ms"] / 1000
        if call.value["keys"] == 1:
            taken = db.lock(name, ttl=ttl)
            if not taken.acquire(timeout=0):
                return Outcome(call.value, "fail", {"error": "held"})
            hold = Hold(name, taken.token, taken)
        else:
            lease = db.grant_lease(ttl).id
            writes = [Put(name, None, lease=lease), Put(name + "/twin", None, lease=lease)]
            token = db.commit(writes, conditions=[Condition(name, exists=False)]).commit
            hold = Hold(name, token, lease)
        self._holds[hold.token] = hold
        self._latest[name].append(hold)
        return Outcome(call.value, details={"commit": hold.token})

    def renew(self, db: Database, call: Call) -> Outcome:
        lease = self._holds[call.value["token"]].by
        assert isinstance(lease, int)
        db.renew_lease(lease)
        return Outcome(call.value)

    def release(self, db: Database, call: Call) -> Outcome:
        holder = self._holds[call.value["token"]].by
        if isinstance(holder, int):
            db.revoke_lease(holder)
        else:
            holder.release()
        return Outcome(call.value)

    def write(self, db: Database, call: Call) -> Outcome:
        guard = Condition(call.value["lock"], commit=call.value["token"])
        commit = db.commit([Add(receipt_key(call))], conditions=[guard]).commit
        return Outcome(call.value, details={"commit": commit})

    def read(self, db: Database, call: Call) -> Outcome:
        entries = db.scan(call.value["lock"])
        return Outcome(call.value, details={"view": entries.view,
                                            "tokens": [entry.commit for entry in entries]})

    def await_vacancy(self, db: Database, call: Call) -> Outcome:
        deadline = time.monotonic() + VACANCY_SECONDS
        while (held := db.get_entry(call.value["lock"]) is not None):
            if time.monotonic() > deadline:
                break
            time.sleep(0.05)
        return Outcome(call.value, details={"held": held})

    def final_calls(self) -> Sequence[Call]:
        """The library renews its locks until they are released, which no call is left to do."""
        for hold in self._holds.values():
            if not isinstance(hold.by, int) and hold.token not in self._abandoned:
                with contextlib.suppress(tidemark.Error):
                    hold.by.release()
        return [*(Call("await_vacancy", {"lock": name}) for name in LOCKS), *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return lock.check(history)
