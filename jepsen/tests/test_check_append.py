"""The list-append checker, on each anomaly and against a search of every execution."""

import itertools
import random

import pytest

from jepsen.checkers import append
from jepsen.checkers.history import MalformedHistory
from jepsen.tests.histories import History, kinds

ALL = set(append.MODELS)
SNAPSHOT_UP = ALL - {"read-committed"}
SERIALIZABLE_UP = {"repeatable-read", "serializable", "strict-serializable"}
REAL_TIME = {"strong-snapshot-isolation", "strict-serializable"}


def steps(text):
    """"x+1" appends 1 to x, and "x=12" reads x as [1, 2]."""
    return [["append", word[0], int(word[2:])] if word[1] == "+"
            else ["r", word[0], [int(digit) for digit in word[2:]]]
            for word in text.split() if word not in ("fail", "info")]


def story(text):
    """Transactions that run at once are joined by "|", and ";" waits for them all."""
    history = History()
    for group in text.split(";"):
        begun = [(history.begin("txn", steps(each)), each.split()[-1]) for each in group.split("|")]
        for invocation, last in begun:
            history.end(invocation, type=last if last in ("fail", "info") else "ok")
    return history


@pytest.mark.parametrize("text", [
    "x+1 x=1 y= ; x=1 x+2 x+3 y+1 ; x=123 y=1",
    "x+1 y+1 | x= y= | x=1 y=1",
    "x+1 fail ; x= ; x+2 ; x=2",
    "x+1 info ; x= ; x+2 ; x=21",
    "x+1 y=9 info ; x=1",
    "x+1 info ; x=",
    "x+1 | x+2 | x=",
])
@pytest.mark.parametrize("model", sorted(ALL))
def test_a_serial_history_is_valid(text, model):
    assert append.check(story(text), model).valid


@pytest.mark.parametrize("anomaly, forbidden_by, text", [
    ("G0", ALL, "x+1 y+1 | x+2 y+2 ; x=12 | y=21"),
    ("G1a", ALL, "x+1 fail ; x=1"),
    ("G1a", ALL, "x+1 fail ; x+2 ; x=12"),
    ("G1b", ALL, "x+1 x+2 | x=1"),
    ("G1c", ALL, "x+1 y=1 | y+1 x=1"),
    ("G1c", ALL, "x+1 y+2 info | y+1 x=1 ; y=12"),
    ("G-single", SNAPSHOT_UP, "x+1 y+1 | x= y=1"),
    ("G-single", SNAPSHOT_UP, "x+1 y+1 info ; x= y=1 ; x=1"),
    ("G-nonadjacent", SNAPSHOT_UP, "x+1 | y+1 | x=1 y= | x= y=1"),
    ("G2-item", SERIALIZABLE_UP, "x= y+1 | y= x+1"),
    ("G2-item", SERIALIZABLE_UP, "x= y= x+1 | y+1 | x= y=1 ; x=1 y=1"),
    ("lost-update", SNAPSHOT_UP, "x= x+1 | x= x+2"),
    ("internal", ALL, "x+1 x= ; y="),
    ("internal", ALL, "x=1 x+1"),
    ("internal", SNAPSHOT_UP, "x+1 | x= x=1"),
    ("duplicate-elements", ALL, "x+1 ; x=11"),
    ("garbage-read", ALL, "x+1 ; x=17"),
    ("torn-append", ALL, "x+1 x+2 ; x=2"),
    ("torn-append", ALL, "x+1 x+2 ; x=21"),
    ("incompatible-order", ALL, "x+1 | x+2 ; x=12 | x=21"),
    ("incompatible-order", ALL, "x+1 | x+2 | x=1 | x=2"),
    ("G0-realtime", REAL_TIME, "x+1 ; x+2 ; x=21"),
    ("G1c-realtime", REAL_TIME, "x=1 ; x+1"),
    ("G-single-realtime", REAL_TIME, "x+1 ; y= ; y= ; x="),
    ("G-single-realtime", REAL_TIME, "x+1 info ; x=1 ; x="),
])
def test_an_anomaly_is_found_by_exactly_the_models_that_forbid_it(anomaly, forbidden_by, text):
    for model in ALL:
        found = kinds(append.check(story(text), model))
        assert anomaly in found if model in forbidden_by else not found, (model, found)


def test_skew_that_shows_only_in_real_time_breaks_only_strict_serializability():
    history = History()
    slow = history.begin("txn", steps("x= y+1"))
    history.call("txn", steps("x+1"))
    history.call("txn", steps("y="))
    history.end(slow)
    assert {model: kinds(verdict) for model in ALL
            if not (verdict := append.check(history, model)).valid} == {
                "strict-serializable": {"G2-item-realtime"}}


def test_an_element_that_is_appended_twice_cannot_be_judged():
    with pytest.raises(MalformedHistory):
        append.check(story("x+1 ; x+1"), "serializable")


def test_a_history_without_reads_proves_nothing():
    assert kinds(append.check(story("x+1 ; x= fail"), "serializable")) == {"undecided"}


def perform(transaction, state):
    state, done = dict(state), []
    for action, key, value in transaction:
        if action == "append":
            state[key] = [*state.get(key, []), value]
        done.append([action, key, value if action == "append" else state.get(key, [])])
    return done, state


def written(transaction):
    return {key for action, key, _ in transaction if action == "append"}


def simulate(dice, count, keys, staleness=0, checks_conflicts=True):
    """Snapshot isolation, unless snapshots are stale or conflicts go unchecked."""
    history, states, under_way, elements = History(), [{}], [], itertools.count()
    while count or under_way:
        if count and (not under_way or len(under_way) < 4 and dice.random() < 0.6):
            count -= 1
            names = [count // 50 + dice.randrange(keys) for _ in range(dice.randint(1, 3))]
            transaction = [dice.choice([["r", key, None], ["append", key, next(elements)]])
                           for key in names]
            snapshot = dice.choice(states[-1 - staleness:])
            under_way.append((history.begin("txn", transaction), snapshot))
            continue
        begun, snapshot = under_way.pop(dice.randrange(len(under_way)))
        if checks_conflicts and any(snapshot.get(key) != states[-1].get(key)
                                    for key in written(begun["value"])):
            history.end(begun, type="fail")
        else:
            history.end(begun, perform(begun["value"], snapshot)[0])
            states.append(perform(begun["value"], states[-1])[1])
    history.call("txn", [["r", key, elements] for key, elements in states[-1].items()])
    return history


def has_execution(history, model):
    """Tries every order of commits, and for each transaction every snapshot."""
    begun = {each["process"]: each["index"] for each in history if each["type"] == "invoke"}

    def search(order, states, left):
        for call in left:
            past = [each for each in order + left if each["index"] < begun[call["process"]]
                    and model in REAL_TIME]
            if any(each in left for each in past):
                continue
            oldest = max((place + 1 for place, each in enumerate(order)
                          if each in past or model in SERIALIZABLE_UP
                          or written(each["value"]) & written(call["value"])), default=0)
            if any(perform(call["value"], state)[0] == call["value"] for state in states[oldest:]) \
                    and search(order + [call], states + [perform(call["value"], states[-1])[1]],
                               [each for each in left if each is not call]):
                return True
        return not left

    return search([], [{}], [each for each in history if each["type"] == "ok"])


@pytest.mark.parametrize("model", sorted(SNAPSHOT_UP - {"repeatable-read"}))
def test_the_checker_agrees_with_trying_every_execution(model):
    verdicts = []
    for seed in range(500):
        dice = random.Random(seed)
        history = simulate(dice, 5, keys=3, staleness=seed % 3, checks_conflicts=seed % 2)
        verdicts.append(has_execution(history, model))
        assert bool(append.check(history, model).anomalies) != verdicts[-1], seed
    assert 0.05 < sum(verdicts) / len(verdicts) < 0.95


def test_a_long_history_is_explained_by_a_few_transactions():
    history = simulate(random.Random(1), 3000, keys=5)
    assert append.check(history, "strong-snapshot-isolation").valid
    assert "G2-item" in kinds(append.check(history, "serializable"))
    first = next(each for each in history if each["type"] == "ok" and written(each["value"]))
    stale = history.call("txn", [["r", min(written(first["value"])), []]])
    [anomaly] = append.check(history, "strong-snapshot-isolation").anomalies
    assert anomaly.kind == "G-single-realtime"
    assert stale in anomaly.operations and len(anomaly.operations) <= 4
