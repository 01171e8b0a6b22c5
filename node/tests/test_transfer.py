"""A request that has begun to act never ends with "nothing was changed"."""

import pytest

from cluster import run_binary, wait_for

LONG_MS = 60000


@pytest.fixture
def stalled(make_cluster):
    """The leader, a follower, and a paused one that still counts as running."""
    cluster = make_cluster(flags=["--election-timeout=2s"])
    cluster.leader().ok("put", key="a", value=1, timeout_ms=LONG_MS)
    cluster.converge()
    leader, (follower, paused) = cluster.leader(), cluster.followers()
    paused.pause()
    return leader, follower, paused


def assert_in_doubt(reply):
    assert reply["error"] == "unknown_outcome"
    assert "who leads" in reply["message"] and "session" not in reply["message"]


@pytest.mark.parametrize("forwarded", [False, True], ids=["on the leader", "through a follower"])
@pytest.mark.parametrize("timeout_ms", [500, LONG_MS], ids=["at its deadline", "given up"])
def test_a_transfer_to_a_paused_node_has_an_unknown_outcome(stalled, forwarded, timeout_ms):
    leader, follower, paused = stalled
    asked = follower if forwarded else leader
    assert_in_doubt(asked.call("transfer", id=paused.id, timeout_ms=timeout_ms))
    if timeout_ms < LONG_MS:
        paused.resume()
        wait_for(lambda: paused.status()["role"] == "leader", "it to take over after all")


def test_a_transfer_that_a_stop_overtakes_has_an_unknown_outcome(stalled):
    leader, _, paused = stalled
    with leader.connect() as wire:
        request = wire.send("transfer", id=paused.id, timeout_ms=LONG_MS)
        wait_for(lambda: wire.call("put", key="a", value=2, timeout_ms=50).get("error")
                 == "unavailable", "the handover to hold writes up")
        leader.stop()
        assert_in_doubt(wire.receive(request))


def test_the_command_says_how_to_learn_the_outcome(stalled):
    leader, _, paused = stalled
    result = run_binary("transfer", paused.id, "--endpoints", leader.endpoint)
    assert "unknown_outcome" in result.stderr and 'hint: "status" shows who leads' in result.stderr


def test_a_check_that_outlasts_its_request_is_said_to_go_on(stalled):
    message = stalled[0].refused("unavailable", "verify", timeout_ms=1000)["message"]
    assert "may still go on" in message and "nothing was changed" not in message


def test_a_change_of_members_in_doubt_asks_for_no_session(stalled):
    leader, follower, paused = stalled
    follower.pause()
    message = leader.refused("unknown_outcome", "member_update", id=paused.id, peer=paused.peer,
                             timeout_ms=200)["message"]
    assert "shows the members" in message and "session" not in message
