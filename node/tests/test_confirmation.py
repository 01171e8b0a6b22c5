"""What a node says when it cannot know: feeds, named pins and `status`."""

from cluster import wait_for

LONG_MS = 3600000


def cut_off(cluster):
    """A follower, with the others paused."""
    leader, (node, other) = cluster.leader(), cluster.followers()
    cluster.converge()
    leader.pause()
    other.pause()
    return node


def test_an_empty_reply_is_confirmed_on_every_healthy_node(cluster):
    newest = cluster.converge()
    for node in cluster.nodes:
        wait_for(lambda: node.ok("changes", after=newest, timeout_ms=100)["confirmed"],
                 "a short wait to be confirmed")
        assert "confirmed" not in node.ok("changes", after=newest, at=newest)


def test_a_feed_on_a_node_with_no_quorum_ends_its_wait_and_says_so(cluster):
    node = cut_off(cluster)
    newest = node.status()["commit"]
    for timeout_ms in (0, 300, LONG_MS):
        assert node.ok("changes", after=newest, timeout_ms=timeout_ms) == {
            "view": newest, "commits": [], "confirmed": False}
    node.refused("not_caught_up", "changes", after=newest + 1, timeout_ms=LONG_MS)


def test_a_feed_that_was_confirmed_notices_when_its_node_is_cut_off(cluster):
    newest = cluster.converge()
    with cluster.followers()[0].connect() as wire:
        waiting = wire.send("changes", after=newest, timeout_ms=LONG_MS)
        wait_for(lambda: wire.ok("changes", after=newest, timeout_ms=300)["confirmed"])
        cut_off(cluster)
        assert wire.receive(waiting)["confirmed"] is False


def test_a_name_that_was_given_to_another_view_is_never_read_at_the_former(cluster, wire):
    wire.ok("pin_create", name="report")
    replies = {}
    with cluster.followers()[0].connect() as reader:
        for number in range(100):
            commit = wire.ok("put", key="key", value=number)["commit"]
            sent = [wire.send("pin_drop", name="report"),
                    wire.send("pin_create", name="report", at=commit)]
            assert not any("error" in wire.receive(each) for each in sent)
            replies[commit] = reader.ok("get", key="key", pin="report")
    assert [reply["view"] for reply in replies.values()] == list(replies)
    assert all(reply["confirmed"] for reply in replies.values())


def test_a_cut_off_node_serves_a_named_pin_and_says_that_it_is_unconfirmed(cluster, wire):
    commit = wire.ok("put", key="key", value=1)["commit"]
    wire.ok("pin_create", name="report", at=commit)
    node = cut_off(cluster)
    for op, fields in ("get", {"key": "key"}), ("scan", {}), ("begin", {}), ("digest", {}):
        reply = node.ok(op, pin="report", timeout_ms=100, **fields)
        assert (reply["view"], reply["confirmed"]) == (commit, False)
    assert node.ok("get", key="key", at=commit, timeout_ms=0)["entry"]["value"] == 1
    node.refused("unavailable", "get", key="key", pin="other", timeout_ms=100)


def test_status_through_a_follower_follows_the_other_followers_commit(make_cluster):
    """Hellos alone would take an hour."""
    cluster = make_cluster()
    for node in [*cluster.followers(), cluster.leader()]:
        node.flags = ["--election-timeout", "1h"]
        node.restart()
        cluster.converge()
    leader, followers = cluster.leader(), cluster.followers()
    for _ in range(3):
        commit = leader.ok("put", key="key", value=1)["commit"]
        expected = {node.id: ("follower", commit, 0, 2) for node in followers}
        expected[leader.id] = ("leader", commit, 0, 2)
        wait_for(lambda: expected == {
            each["id"]: (each["role"], each["commit"], each["lag"], each["format"])
            for each in followers[0].status()["members"]}, "the members' commits", timeout=20)


def test_status_does_not_guess_at_a_member_that_is_down(cluster):
    asked, down = cluster.followers()

    def member():
        return next(each for each in asked.status()["members"] if each["id"] == down.id)

    down.kill()
    wait_for(lambda: not member()["reachable"], "the loss to be noticed")
    assert (member()["role"], member()["lag"]) == (None, None)
    asked.restart()
    assert (member()["commit"], member()["format"]) == (None, None)
