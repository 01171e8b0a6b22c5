"""The register checker, on stories and against a search of every order."""

import random

import pytest

from jepsen.checkers import register
from jepsen.tests.histories import History, kinds

INVALID = {"nonlinearizable"}


def story(*calls):
    """One call after another, each (f, value) or (f, value, type) or (f, value, type, error)."""
    history = History()
    for f, value, *rest in calls:
        history.call(f, None if f == "read" else value, value, **dict(zip(["type", "error"], rest)))
    return history


@pytest.mark.parametrize("calls", [
    [("read", None), ("write", 1), ("cas", [1, 2]), ("read", 2)],
    [("write", 1, "info"), ("read", None), ("write", 2), ("read", 2), ("read", 1)],
    [("write", 1, "info"), ("cas", [1, 2], "info"), ("read", 2)],
    [("write", 1, "info"), ("write", 1, "info"), ("read", 1), ("write", 2), ("read", 1)],
    [("write", 1), ("cas", [1, 2], "fail", "unavailable"), ("read", 1)],
    [("write", 1), ("write", 2, "info"), ("cas", [1, 3], "fail", "condition_failed")],
    [("write", 1), ("read", 7, "info"), ("read", 8, "fail")],
])
def test_a_history_with_an_order_is_valid(calls):
    assert register.check(story(*calls)).valid


@pytest.mark.parametrize("calls", [
    [("write", 1), ("read", None)],
    [("write", 1), ("write", 2), ("read", 1)],
    [("write", 1, "fail"), ("read", 1)],
    [("read", 1), ("write", 1, "info")],
    [("write", 1), ("cas", [1, 2]), ("cas", [1, 3])],
    [("write", 1), ("cas", [1, 2], "fail", "condition_failed")],
    [("write", 1, "info"), ("read", 1), ("write", 2), ("read", 1)],
    [("write", 1), ("read", True)],
])
def test_a_history_without_an_order_is_invalid(calls):
    assert kinds(register.check(story(*calls))) == INVALID


def test_a_write_under_way_cannot_be_seen_and_then_unseen():
    history = History()
    history.call("write", 1)
    slow = history.begin("write", 2)
    history.call("read", result=1)
    fresh = history.call("read", result=2)
    assert register.check(history).valid
    stale = history.call("read", result=1)
    history.end(slow)
    [anomaly] = register.check(history).anomalies
    assert anomaly.operations == [history[1], fresh, stale]


def test_registers_are_judged_apart():
    history = History()
    history.call("write", ["a", 1])
    history.call("cas", ["b", [None, 2]])
    history.call("read", ["a", None], ["a", 1])
    assert register.check(history).valid
    history.call("read", ["b", None], ["b", 1])
    [anomaly] = register.check(history).anomalies
    assert 'register "b"' in anomaly.explanation


def simulate(dice, calls, clients, values, unknown_share):
    """A true register, whose calls each take effect at some moment after they begin."""
    history, value, under_way, late = History(), None, [], []
    while calls or under_way:
        if calls and len(under_way) < clients and dice.random() < 0.6:
            calls -= 1
            new, old = dice.randrange(values), dice.choice([value, dice.randrange(values)])
            f, argument = dice.choice([("read", None), ("write", new), ("cas", [old, new])])
            under_way.append({"begun": history.begin(f, argument)})
            continue
        if not under_way:
            continue
        call = late.pop() if late and dice.random() < 0.05 else dice.choice(under_way)
        f, argument = call["begun"]["f"], call["begun"]["value"]
        if call in under_way and dice.random() < unknown_share / 2:
            history.end(call["begun"], type="info")
            under_way.remove(call)
            late += [call] * ("outcome" not in call and dice.random() < 0.5)
        elif "outcome" in call:
            history.end(call["begun"], **call["outcome"])
            under_way.remove(call)
        elif f == "cas" and argument[0] != value:
            call["outcome"] = {"type": "fail", "error": "condition_failed"}
        else:
            call["outcome"] = {"result": value if f == "read" else argument}
            value = value if f == "read" else argument if f == "write" else argument[1]
    return history


def has_order(history):
    """The definition, with no shortcut."""
    begun = {each["process"]: each["index"] for each in history if each["type"] == "invoke"}

    def search(value, left):
        due = [each["index"] for each in left if each["type"] != "info"]
        for call in left if due else []:
            f, argument, after = call["f"], call["value"], value
            if begun[call["process"]] > min(due) or (f == "read" and argument != value):
                continue
            if f == "cas" and (argument[0] == value) == (call["type"] == "fail"):
                continue
            if f != "read" and call["type"] != "fail":
                after = argument if f == "write" else argument[1]
            if search(after, [each for each in left if each is not call]):
                return True
        return not due

    return search(None, [each for each in history if each["type"] != "invoke"])


def test_the_search_agrees_with_trying_every_order():
    verdicts = []
    for seed in range(3000):
        dice = random.Random(seed)
        history = simulate(dice, calls=9, clients=dice.randint(2, 4), values=3, unknown_share=0.2)
        for each in history:
            if each["type"] == "ok" and each["f"] == "read" and dice.random() < 0.5:
                each["value"] = dice.randrange(3)
            elif each["type"] == "fail" and dice.random() < 0.3:
                each["type"] = "ok"
        verdicts.append(has_order(history))
        assert bool(register.check(history).anomalies) != verdicts[-1], seed
    assert 0.25 < sum(verdicts) / len(verdicts) < 0.75


@pytest.mark.parametrize("clients, values", [(6, 5), (10, 10 ** 9)])
def test_thousands_of_calls_with_unknown_outcomes_are_decided(clients, values):
    history = simulate(random.Random(1), 3000, clients, values, unknown_share=0.02)
    assert register.check(history).valid
    history.call("read", result=-1)
    assert kinds(register.check(history)) == INVALID


def test_a_search_that_gives_up_is_not_valid():
    history = simulate(random.Random(1), calls=200, clients=5, values=5, unknown_share=0.1)
    verdict = register.check(history, budget=10)
    assert kinds(verdict) == {"undecided"} and not verdict.valid
