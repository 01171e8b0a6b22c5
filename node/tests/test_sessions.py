"""A write that is sent again takes effect once."""

from cluster import wait_for
from parts import values

ADD = [{"op": "add", "key": "n", "by": 1}]


def answer(node, op, **fields):
    reply = node.call(op, timeout_ms=60000, **fields)
    reply.pop("leader", None)
    return reply


def test_the_first_answer_outlasts_failover_and_restart(cluster):
    add = {"writes": ADD, "session": "outlasts", "seq": 1}
    refused = {"writes": ADD, "if_": [{"key": "n", "value": 2}], "session": "outlasts", "seq": 2}
    first = [answer(cluster.leader(), "commit", **request) for request in (add, refused)]
    assert (first[0]["results"], first[1]["error"]) == ([1], "condition_failed")
    cluster.leader().ok("commit", writes=ADD)

    def check():
        cluster.leader()
        for node in cluster.running():
            assert [answer(node, "commit", **request) for request in (add, refused)] == first
            assert values(node) == {"n": 2}

    check()
    cluster.leader().kill()
    check()
    cluster.kill()
    cluster.start()
    check()


def test_copies_that_race_through_every_node_count_once(cluster):
    wires = [node.connect() for node in cluster.nodes]
    sent = [[wire.send("commit", writes=ADD, session="race", seq=seq) for wire in wires]
            for seq in range(1, 101)]
    for copies in sent:
        assert len({wire.receive(copy)["commit"] for wire, copy in zip(wires, copies)}) == 1
    for wire in wires:
        wire.close()
    assert values(cluster.leader()) == {"n": 100}


def test_a_write_whose_leader_died_before_replying_counts_once(cluster, wire):
    leader, follower = cluster.leader(), cluster.followers()[0]
    wire.send("commit", writes=ADD, session="lost reply", seq=1)
    wait_for(lambda: values(follower), "the write to commit")
    leader.kill()
    assert answer(cluster.leader(), "commit", writes=ADD, session="lost reply", seq=1)["results"] \
        == [1]
    assert values(follower) == {"n": 1}


def test_numbers_that_are_done_are_refused(wire):
    wire.ok("commit", writes=ADD, session="done", seq=1)
    wire.ok("commit", writes=ADD, session="done", seq=3, done=2)
    for seq in (1, 2):
        wire.refused("bad_request", "commit", writes=ADD, session="done", seq=seq)
    assert wire.ok("commit", writes=ADD, session="another", seq=1)["results"] == [3]


def test_every_kind_of_write_can_be_sent_again(wire):
    def twice(op, **fields):
        numbered = {"session": f"again {op}", "seq": 1, **fields}
        first = wire.ok(op, **numbered)
        assert wire.ok(op, **numbered) == first
        return first

    lease = twice("lease_grant", ttl_ms=60000)["lease"]
    twice("lease_renew", lease=lease)
    twice("lease_revoke", lease=lease)
    twice("put", key="key", value=1)
    twice("delete", key="key")
    twice("index_create", name="n", prefix="", field="n")
    twice("index_drop", name="n")
    twice("pin_create", name="pin")
    twice("pin_drop", name="pin")
