"""Nodes are killed, paused, left alone and wiped."""

from cluster import wait_for
from load import Puts
from parts import pages, puts, values

LONG_MS = 60000


def stored(node):
    """The commit id of each key."""
    return {entry["key"]: entry["commit"]
            for page in pages([node], "scan") for entry in page["entries"]}


def assert_equal_digests(cluster):
    newest = cluster.converge()
    for view in range(newest, 0, -max(1, newest // 10)):
        assert len({node.ok("digest", at=view)["digest"] for node in cluster.nodes}) == 1, view


def test_killing_the_leader_under_load_loses_nothing_and_writes_resume(cluster):
    with Puts(cluster.nodes) as load:
        load.await_more()
        cluster.leader().kill()
        load.await_more()
    cluster.start()
    for node in cluster.nodes:
        load.check_stored(stored(node))


def test_killing_every_node_under_load_loses_nothing(fresh_cluster):
    with Puts(fresh_cluster.nodes) as load:
        load.await_more()
        before = fresh_cluster.leader().ok("digest")
        load.await_more()
        fresh_cluster.kill()
    load.check_stored(stored(fresh_cluster.start().leader()))
    assert fresh_cluster.leader().ok("digest", at=before["view"]) == before
    assert_equal_digests(fresh_cluster)


def test_a_node_left_alone_answers_only_reads_at_a_named_view(cluster):
    alone = cluster.leader()
    commit = alone.ok("put", key="key", value=1)["commit"]
    for node in cluster.followers():
        node.kill()

    def check():
        assert values(alone, at=commit) == values(alone, at_least=commit) == {"key": 1}
        alone.refused("unavailable", "get", key="key", timeout_ms=100)
        alone.refused("not_caught_up", "get", key="key", at=commit + 1, timeout_ms=20)

    assert alone.call("put", key="maybe", value=1, timeout_ms=100)["error"] \
        in ("unknown_outcome", "unavailable")
    check()
    wait_for(lambda: alone.status()["leader"] is None, "the leader to step down")
    alone.refused("unavailable", "put", key="never", value=1, timeout_ms=100)
    alone.restart()
    check()
    assert "never" not in values(cluster.start().leader())


def test_a_paused_leader_serves_no_stale_read(cluster, wire):
    old = cluster.leader()
    wire.ok("put", key="key", value="stale")
    old.pause()
    cluster.leader().ok("put", key="key", value="fresh")
    reads = [wire.send("get", key="key", timeout_ms=LONG_MS) for _ in range(50)]
    check = wire.send("commit", writes=[], if_=[{"key": "key", "value": "stale"}])
    old.resume()
    for reply in map(wire.receive, reads):
        assert reply.get("error") == "unavailable" or reply["entry"]["value"] == "fresh"
    assert "error" in wire.receive(check)
    cluster.converge()
    assert values(old) == {"key": "fresh"}


def test_a_wiped_node_gives_no_vote_until_it_has_caught_up(fresh_cluster):
    a, (b, c) = fresh_cluster.leader(), fresh_cluster.followers()
    c.kill()
    commit = a.ok("put", key="key", value="kept")["commit"]
    a.kill()
    b.kill()
    b.wipe()
    b.start()
    c.start()
    # The write waits through several election timeouts for a leader.
    c.refused("unavailable", "put", key="key", value="lost", timeout_ms=3000)
    c.refused("unavailable", "get", key="key", timeout_ms=100)
    assert (b.status()["leader"], c.status()["leader"]) == (None, None)

    fresh_cluster.start()
    for node in fresh_cluster.nodes:
        assert values(node, at=commit, timeout_ms=LONG_MS) == {"key": "kept"}
    wait_for(lambda: b.status()["role"] == "follower", "the wiped node to regain its vote")
    fresh_cluster.leader().kill()
    assert values(fresh_cluster.leader()) == {"key": "kept"}


def test_large_commits_cause_no_election_and_hold_up_no_reader(fresh_cluster):
    leader = fresh_cluster.leader()
    term = leader.status()["term"]
    commits = [puts(f"{part}/{number:06}" for number in range(100000)) for part in range(3)]
    with leader.connect() as wire:
        for writes in commits + [[{"op": "delete_range"}]]:
            before = leader.ok("scan", count_only=True)
            sent = wire.send("commit", writes=writes, timeout_ms=LONG_MS)
            for node in fresh_cluster.nodes:
                assert node.ok("scan", count_only=True, at=before["view"],
                               timeout_ms=LONG_MS) == before
            assert wire.receive(sent)["commit"] == before["view"] + 1
    assert before["count"] == 300000
    fresh_cluster.converge()
    for node in fresh_cluster.nodes:
        assert (node.status()["term"], values(node)) == (term, {})
