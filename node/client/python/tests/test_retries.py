"""What the library sends and reports when nodes misbehave, against stand-ins that follow a script.
"""

import pytest

import tidemark
from cluster import free_port
from stand_ins import COMMITTED, HANG_UP, SILENCE, error
from wire import frame


def numbering(request):
    return request["session"], request["seq"], request["done"]


@pytest.mark.parametrize("fault", [
    HANG_UP, SILENCE, error("unavailable"), error("overloaded"), error("unknown_outcome"),
    b"\xff" * 12, frame(0x80000000, b"\xc1"), frame(0x80000000, b"\x01"), frame(5, b"\x80"),
], ids=repr)
def test_a_write_goes_on_to_the_next_node_under_the_same_number(stand_in, connect, fault):
    bad, good = stand_in(fault), stand_in(COMMITTED)
    db = connect(bad, good)
    assert (db.put("key", 1), db.put("key", 2)) == (7, 7)
    session = bad.requests[0]["session"]
    assert [numbering(request) for request in bad.requests + good.requests] \
        == [(session, 1, 0), (session, 1, 0), (session, 2, 1)]
    assert {request["cluster"] for request in good.requests} == {"one"}


@pytest.mark.parametrize("script, raised", [
    ([error("unauthorized")], tidemark.UnauthorizedError),
    ([error("unavailable"), error("forbidden")], tidemark.ForbiddenError),
    ([error("no_space")], tidemark.NoSpaceError),
    ([error("from_the_future")], tidemark.Error),
    ([HANG_UP, error("conflict")], tidemark.ConflictError),
    ([error("unknown_outcome"), error("condition_failed")], tidemark.ConditionFailedError),
    ([HANG_UP, error("unauthorized")], tidemark.UnknownOutcomeError),
    ([HANG_UP, error("from_the_future")], tidemark.UnknownOutcomeError),
    ([HANG_UP, error("bad_request", cluster="two")], tidemark.UnknownOutcomeError),
], ids=repr)
def test_only_a_definitive_answer_settles_an_unknown_outcome(stand_in, connect, script, raised):
    with pytest.raises(tidemark.Error) as failure:
        connect(stand_in(*script)).put("key", 1)
    assert type(failure.value) is raised


@pytest.mark.parametrize("script", [
    [HANG_UP, error("unavailable")], [error("unknown_outcome"), error("overloaded")], [SILENCE],
], ids=repr)
def test_an_outcome_still_unknown_at_the_timeout_is_reported_so(stand_in, connect, script):
    with pytest.raises(tidemark.UnknownOutcomeError):
        connect(stand_in(*script)).with_timeout(0.5).put("key", 1)


def test_a_read_has_no_unknown_outcome(stand_in, connect):
    with pytest.raises(tidemark.UnavailableError):
        connect(stand_in(HANG_UP)).with_timeout(0.2).get("key")


def test_nobody_listening_is_unavailable_and_names_the_endpoint():
    endpoint = f"127.0.0.1:{free_port()}"
    with pytest.raises(tidemark.UnavailableError, match=endpoint):
        tidemark.connect(endpoint, timeout=0.2)


def test_writes_move_to_the_leader_and_reads_stay(stand_in, connect):
    forwarded = {**COMMITTED, "leader": 3, "view": 7, "entry": None}
    nodes = [stand_in(forwarded), stand_in(forwarded), stand_in(COMMITTED)]
    db = connect(*nodes)
    for _ in range(5):
        db.put("key", 1)
    db.get("key")
    assert [[request["op"] for request in node.requests] for node in nodes] \
        == [["commit", "get"], ["commit"], ["commit"] * 3]


def test_a_node_of_another_cluster_is_sent_nothing(stand_in, connect):
    ours, foreign = stand_in(HANG_UP, COMMITTED), stand_in({"commit": 1})
    foreign.status["cluster"] = "two"
    assert connect(ours, foreign, stand_in(HANG_UP)).put("key", 1) == 7
    assert foreign.requests == []


def test_a_pipeline_sends_again_only_what_was_not_answered(stand_in, connect):
    first, second = stand_in({"commit": 1}, error("overloaded"), {"commit": 2}), stand_in(COMMITTED)
    with connect(first, second).pipeline() as pipeline:
        puts = [pipeline.put(key, 1) for key in "abc"]
    assert [put.result() for put in puts] == [1, 7, 2]
    assert [numbering(request)[1:] for request in second.requests] == [(2, 0)]


def test_a_pin_that_now_names_another_view_is_not_believed(stand_in, connect):
    def entry(view):
        return {"view": view, "entry": {"key": "key", "value": view, "commit": view}}

    node = stand_in({"view": 5, "pin": 1}, entry(9), entry(5))
    with connect(node).transaction() as tx:
        assert tx.get("key") == 5
    assert [(request["op"], request.get("at")) for request in node.requests] \
        == [("begin", None), ("get", None), ("get", 5)]


def test_an_add_whose_reply_is_lost_counts_once(cluster, stand_in, connect):
    leader = cluster.leader()

    def lose_the_reply(request):
        leader.ok(**request)
        return HANG_UP

    lossy = stand_in(lose_the_reply)
    lossy.status["cluster"] = leader.status()["cluster"]
    db = connect(lossy, *cluster.followers())
    assert (db.add("n", 5), db.get("n"), len(lossy.requests)) == (5, 5, 1)
