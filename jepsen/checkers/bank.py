"""Transfers neither make nor lose money, and overdraw no account.

`transfer` has {"from", "to", "amount"}, and `read` gives {account: balance}. Without `initial`, the
first read gives the accounts and their total. With it, transfers leave receipts, and a read that
names its "view" must show exactly the transfers up to there.
"""

import bisect
from collections.abc import Mapping, Sequence

from jepsen.harness.workload import Operation, Verdict

from . import receipts
from .history import Findings, MalformedHistory, Span, spans_of, succeeded


def check(history: Sequence[Operation], initial: Mapping[str, int] | None = None) -> Verdict:
    spans = spans_of(history)
    reads = sorted(succeeded(spans, "read"), key=lambda read: read.end)
    findings = Findings()
    findings.require(reads, "read that succeeded")
    for read in reads:
        if not isinstance(read.result, dict):
            raise MalformedHistory(f"{read} is not a map of accounts to balances")
        _check_read(read, initial or reads[0].result, findings)
    if initial is not None:
        _check_balances(reads, initial, receipts.check(spans, "transfer", findings), findings)
    return findings.verdict({"reads": len(reads), "transfers": len(succeeded(spans, "transfer"))})


def _check_read(read: Span, initial: Mapping[str, int], findings: Findings) -> None:
    balances = read.result
    total = sum(balance or 0 for balance in initial.values())
    if balances.keys() != initial.keys() or None in balances.values():
        findings.add("wrong-accounts", f"{read} does not have a balance for exactly the accounts "
                     f"{', '.join(initial)}", read)
    elif sum(balances.values()) != total:
        findings.add("wrong-total", f"{read} adds up to {sum(balances.values())}, not {total}",
                     read)
    elif min(balances.values(), default=0) < 0:
        findings.add("negative-balance", f"{read} has {min(balances.values())} in an account", read)


def _check_balances(reads: Sequence[Span], initial: Mapping[str, int], ledger: receipts.Ledger,
                    findings: Findings) -> None:
    states = [dict(initial)]
    for write in ledger.writes.values():
        balances, transfer = dict(states[-1]), write.argument
        balances[str(transfer["from"])] -= transfer["amount"]
        balances[str(transfer["to"])] += transfer["amount"]
        states.append(balances)
    commits = list(ledger.writes)
    for read in reads:
        view = read.completion["view"]
        expected = states[bisect.bisect_right(commits, view)]
        if view <= ledger.view and read.result != expected:
            findings.add("wrong-balance", f"the transfers up to commit {view} give {expected}, but "
                         f"{read} saw {read.result}", *ledger.up_to(view)[-1:], read)
