"""The checkers of banks, sets and counters, and the receipts that several checkers share."""

import pytest

from jepsen.checkers import bank, counter, sets
from jepsen.tests.histories import History, kinds


@pytest.mark.parametrize("balances, found", [
    ({"0": 0, "1": 10}, set()),
    ({"0": 4, "1": 5}, {"wrong-total"}),
    ({"0": -1, "1": 11}, {"negative-balance"}),
    ({"0": 10}, {"wrong-accounts"}),
    ({"0": 10, "1": None}, {"wrong-accounts"}),
    ({"0": 5, "1": 5, "2": 0}, {"wrong-accounts"}),
])
def test_a_bank_keeps_the_accounts_and_total_of_its_first_read(balances, found):
    history = History()
    history.call("read", type="fail")
    history.call("read", result={"0": 5, "1": 5})
    history.call("read", result=balances)
    assert kinds(bank.check(history)) == found


@pytest.mark.parametrize("view, first, found", [
    (1, 5, set()), (2, 3, set()), (3, 2, set()), (2, 5, {"wrong-balance"}),
    (2, 2, {"wrong-balance"}),
])
def test_a_bank_shows_exactly_the_transfers_up_to_a_view(view, first, found):
    history = History()
    history.call("transfer", {"id": 1, "from": 0, "to": 1, "amount": 2}, commit=2)
    history.call("transfer", {"id": 2, "from": 0, "to": 1, "amount": 1}, type="info")
    history.call("read", result={"0": first, "1": 10 - first}, view=view)
    history.audit((1, 2), (2, 3))
    assert kinds(bank.check(history, {"0": 5, "1": 5})) == found


@pytest.mark.parametrize("reads, found", [
    ([[1]], set()),
    ([[1], [1, 3]], set()),
    ([[]], {"lost"}),
    ([[1, 3], [1]], {"lost"}),
    ([[], [1]], {"stale-read"}),
    ([[1, 3], [1], [1, 3]], {"stale-read"}),
    ([[1, 2]], {"refused-write"}),
    ([[1, 2], [1]], {"refused-write", "lost"}),
    ([[1, 4]], {"unexpected"}),
    ([[1, 1]], {"duplicate"}),
    ([], {"undecided"}),
])
def test_a_set_has_what_was_acknowledged_and_nothing_refused(reads, found):
    history = History()
    for element, outcome in enumerate(["ok", "fail", "info"], 1):
        history.call("add", element, type=outcome)
    for elements in reads:
        history.call("read", result={"from": 0, "elements": elements})
    assert kinds(sets.check(history)) == found


def test_a_read_of_a_set_may_lack_what_is_concurrent_or_out_of_its_range():
    history = History()
    history.call("add", 1)
    slow = history.begin("read")
    history.call("add", 2)
    history.end(slow, {"from": 0, "elements": [1]})
    history.call("read", result={"from": 2, "elements": [2]})
    assert kinds(sets.check(history)) == {"undecided"}
    history.call("read", result={"from": 0, "elements": [1, 2]})
    assert sets.check(history).valid


def additions():
    history = History()
    history.call("add", {"id": 1, "by": 5}, commit=1, sum=5, earlier=[[1, 5]])
    history.call("add", {"id": 2, "by": 7}, type="fail", error="unavailable")
    history.call("add", {"id": 3, "by": 2}, type="info")
    return history


@pytest.mark.parametrize("receipts, found", [
    ([(1, 1)], set()),
    ([(1, 1), (3, 2)], set()),
    ([], {"lost", "wrong-sum"}),
    ([(1, 1), (2, 2)], {"refused-write"}),
    ([(1, 1), (3, 2, 2)], {"duplicate"}),
    ([(1, 2)], {"wrong-commit", "wrong-sum"}),
    ([(1, 1), (3, 1)], {"reused-commit"}),
    ([(1, 1), (4, 2)], {"unexpected"}),
])
def test_receipts_agree_with_what_clients_were_told(receipts, found):
    history = additions()
    history.audit(*receipts)
    assert kinds(counter.check(history)) == found


@pytest.mark.parametrize("first_view, found", [(1, set()), (2, {"divergence"})])
def test_audits_agree_up_to_the_older_view(first_view, found):
    history = additions()
    history.audit((1, 1), view=first_view)
    history.audit((1, 1), (3, 2), view=3)
    assert kinds(counter.check(history)) == found


def test_without_an_audit_nothing_is_known():
    assert kinds(counter.check(additions())) == {"undecided"}


@pytest.mark.parametrize("view, value, found", [
    (1, 5, set()), (2, 7, set()), (2, 9, {"wrong-sum"}), (0, 0, {"stale-read"}),
])
def test_a_counter_is_the_sum_of_what_had_committed(view, value, found):
    history = additions()
    history.call("read", result=value, view=view)
    history.audit((1, 1), (3, 2))
    assert kinds(counter.check(history)) == found


def test_an_addition_that_is_sent_again_gets_its_first_answer():
    history = History()
    history.call("add", {"id": 1, "by": 5}, commit=2, sum=5, earlier=[[1, 5]])
    history.audit((1, 2))
    assert kinds(counter.check(history)) == {"changed-answer"}


def test_a_later_write_has_a_later_commit():
    history = History()
    history.call("add", {"id": 1, "by": 1}, commit=2, sum=2)
    history.call("add", {"id": 2, "by": 1}, commit=1, sum=1)
    history.audit((1, 2), (2, 1))
    assert kinds(counter.check(history)) == {"reused-commit"}
