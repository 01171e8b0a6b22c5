"""Transfers between accounts in snapshot transactions, and reads of every balance."""

import random
from collections.abc import Sequence

from jepsen.checkers import bank
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from tidemark import Database, Put

from .receipts import Audited, receipt_key

PREFIX = "account/"
INITIAL = {str(account): 10 for account in range(8)}


class Bank(Audited):
    def set_up(self, db: Database) -> None:
        db.commit([Put(PREFIX + account, balance) for account, balance in INITIAL.items()])

    def generate(self, dice: random.Random) -> Call:
        if dice.random() < 0.4:
            return Call("read")
        source, target = dice.sample(range(len(INITIAL)), 2)
        return self.numbered("transfer",
                             {"from": source, "to": target, "amount": dice.randint(1, 5)})

    def read(self, db: Database, call: Call) -> Outcome:
        """A request for each account, so that only the view holds them together."""
        with db.transaction() as transaction:
            balances = {account: transaction.get(PREFIX + account) for account in INITIAL}
        return Outcome(balances, details={"view": transaction.view})

    def transfer(self, db: Database, call: Call) -> Outcome:
        source, target = (f"{PREFIX}{call.value[side]}" for side in ("from", "to"))
        amount = call.value["amount"]
        with db.transaction() as transaction:
            balance = transaction.get(source)
            if balance < amount:
                return Outcome(call.value, "fail", {"error": "insufficient_funds"})
            transaction.put(source, balance - amount)
            transaction.put(target, transaction.get(target) + amount)
            transaction.add(receipt_key(call))
            return Outcome(call.value, details={"commit": transaction.commit()})

    def final_calls(self) -> Sequence[Call]:
        return [Call("read"), *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return bank.check(history, INITIAL)
