"""The checker of feeds, on histories that are written by hand."""

import pytest

from jepsen.checkers import feed
from jepsen.tests.histories import History, kinds


def write(history, commits, pause_ms=100):
    for commit in commits:
        history.call("write", "key", commit=commit)
        history.wait(pause_ms)


def poll(history, after, commits, position=None, node=1, begun=None):
    history.end(begun or history.begin("poll"), node=node, after=after, commits=list(commits),
                position=max([after, *commits]) if position is None else position)


@pytest.fixture
def history():
    """The feeds of nodes 1 and 2 have commit 1."""
    made = History()
    write(made, [1])
    poll(made, 0, [1])
    poll(made, 0, [1], node=2)
    return made


@pytest.mark.parametrize("last, found", [(45, set()), (55, {"fell-behind"})])
@pytest.mark.parametrize("catches_up", [False, True])
def test_a_feed_may_be_five_seconds_late(history, last, found, catches_up):
    begun = history.begin("poll")
    write(history, range(2, last))
    poll(history, 1, range(2, last) if catches_up else [], begun=begun)
    assert kinds(feed.check(history)) == found


def test_a_feed_that_moves_but_ever_further_behind_is_reported_once(history):
    for commit in range(2, 60):
        write(history, [2 * commit - 2, 2 * commit - 1])
        poll(history, commit - 1, [commit])
        poll(history, 2 * commit - 3, [2 * commit - 2, 2 * commit - 1], node=2)
    assert [("node 1" in each.explanation, each.kind) for each in feed.check(history).anomalies] \
        == [(True, "fell-behind")]


def test_time_in_which_no_write_succeeds_does_not_count(history):
    write(history, [2])
    for _ in range(100):
        history.call("write", "key", type="info", error="unknown_outcome")
        history.wait(100)
        poll(history, 1, [])
    write(history, [3])
    poll(history, 1, [2, 3])
    assert kinds(feed.check(history)) == set()


def test_a_feed_that_has_everything_is_not_late(history):
    history.wait(60000)
    poll(history, 1, [])
    assert kinds(feed.check(history)) == set()


@pytest.mark.parametrize("given, position, found", [
    ([2, 3, 4], 4, set()), ([2, 4], 4, set()), ([3, 4], 4, {"gap"}), ([], 2, {"gap"}),
    ([1, 2], 2, {"repeat"}), ([2, 2], 2, {"repeat"}),
])
def test_a_feed_does_not_keep_up_by_skipping(history, given, position, found):
    write(history, [2, 4])
    poll(history, 1, given, position)
    assert kinds(feed.check(history)) == found


def test_a_history_with_no_delivery_shows_nothing():
    history = History()
    write(history, [1])
    poll(history, 0, [])
    assert kinds(feed.check(history)) == {"undecided"}
