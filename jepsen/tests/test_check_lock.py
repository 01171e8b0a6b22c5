"""The checker of locks and leases."""

import pytest

from jepsen.checkers import lock
from jepsen.tests.histories import History, kinds

TAKE = {"lock": "a", "ttl_ms": 1000, "keys": 2}
HELD = {"lock": "a", "token": 1}

ENDINGS = {
    "taken by another": lambda history: history.call("acquire", TAKE, commit=4),
    "read as vacant": lambda history: history.call("read", {"lock": "a"}, view=3, tokens=[]),
    "read as another's": lambda history: history.call("read", {"lock": "a"}, view=4, tokens=[4, 4]),
    "renewal refused": lambda history: history.call("renew", HELD, type="fail", error="not_found"),
    "release refused": lambda history: history.call("release", HELD, type="fail",
                                                    error="not_found"),
    "write refused": lambda history: history.call("write", {"id": 2, **HELD}, type="fail",
                                                  error="condition_failed"),
}


@pytest.fixture
def history():
    """The lock is held with the token 1."""
    history = History()
    history.call("acquire", TAKE, commit=1)
    history.call("write", {"id": 1, **HELD}, commit=2)
    return history


def judge(history, *receipts):
    history.audit((1, 2), *receipts)
    return kinds(lock.check(history))


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("wait_ms, found", [(990, {"early-expiry"}), (1000, set())])
def test_a_lease_lasts_for_its_time(history, ending, wait_ms, found):
    history.wait(wait_ms)
    ENDINGS[ending](history)
    assert judge(history) == found


@pytest.mark.parametrize("outcome, found", [("ok", {"early-expiry"}), ("info", set())])
def test_an_acknowledged_renewal_starts_the_time_again(history, outcome, found):
    history.wait(600)
    history.call("renew", HELD, type=outcome)
    history.wait(600)
    history.call("acquire", TAKE, commit=4)
    assert judge(history) == found


def test_a_lease_that_has_ended_cannot_be_renewed(history):
    history.wait(2000)
    history.call("acquire", TAKE, commit=4)
    history.call("renew", HELD)
    assert judge(history) == {"early-expiry"}


@pytest.mark.parametrize("outcome, found", [
    ("ok", set()), ("info", set()), ("fail", {"early-expiry"}),
])
def test_a_release_ends_a_lease_unless_it_was_refused(history, outcome, found):
    history.call("release", HELD, type=outcome)
    history.call("acquire", TAKE, commit=4)
    assert judge(history) == found


def test_a_later_release_is_no_excuse(history):
    history.call("acquire", TAKE, commit=4)
    history.call("release", HELD, type="info")
    assert judge(history) == {"early-expiry"}


def test_locks_are_judged_apart(history):
    history.call("acquire", {**TAKE, "lock": "b"}, commit=3)
    history.call("write", {"id": 2, **HELD}, commit=4)
    assert judge(history, (2, 4)) == set()


@pytest.mark.parametrize("commit, found", [(3, set()), (6, {"two-holders"})])
def test_a_former_holder_is_fenced_off(history, commit, found):
    history.call("write", {"id": 2, **HELD}, type="info")
    history.wait(1000)
    history.call("acquire", TAKE, commit=5)
    assert judge(history, (2, commit)) == found


def test_no_two_holders_have_the_same_token(history):
    history.wait(1000)
    for begun in [history.begin("acquire", TAKE), history.begin("acquire", TAKE)]:
        history.end(begun, commit=4)
    assert judge(history) == {"two-holders"}


@pytest.mark.parametrize("tokens, found", [
    ([1, 1], set()), ([1], {"torn-lease"}), ([3, 1], {"torn-lease"}),
])
def test_the_keys_of_a_lease_go_together(history, tokens, found):
    history.call("read", {"lock": "a"}, view=3, tokens=tokens)
    assert judge(history) == found


@pytest.mark.parametrize("held, found", [(False, set()), (True, {"immortal-lease"})])
def test_a_lease_that_nobody_renews_ends(history, held, found):
    history.call("await_vacancy", {"lock": "a"}, held=held)
    assert judge(history) == found
