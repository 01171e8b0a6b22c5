"""The horizon and checkpoints, as a client sees them."""

from cluster import wait_for
from parts import put, values

LONG_MS = 60000


def test_a_reader_pinned_on_a_follower_outlasts_vacuum(fresh_cluster):
    leader, follower = fresh_cluster.leader(), fresh_cluster.followers()[0]
    old = leader.ok("commit", writes=[put("kept", "old"), put("deleted")])["commit"]
    pin = follower.ok("begin")["pin"]
    newest = leader.ok("commit", writes=[put("kept"), {"op": "delete", "key": "deleted"}])["commit"]
    leader.ok("vacuum", to=newest)
    assert values(follower, pin=pin) == {"kept": "old", "deleted": 1}

    follower.ok("release", pin=pin)
    wait_for(lambda: follower.ok("vacuum", to=newest)["horizon"] == newest, "the horizon to move")
    for node in fresh_cluster.nodes:
        wait_for(lambda: node.status()["horizon"] == newest, "the horizon to spread")
        for op, fields in [("scan", {"at": old}), ("begin", {"at": old}),
                           ("changes", {"after": old}), ("pin_create", {"name": "p", "at": old}),
                           ("commit", {"writes": [put("x")], "snapshot": old})]:
            assert node.refused("snapshot_too_old", op, **fields)["horizon"] == newest
        assert len(node.ok("history", key="kept")["entries"]) == 1
    assert leader.ok("vacuum", to=old)["horizon"] == newest


def test_an_unused_pin_lapses_and_history_leaves_the_window(make_cluster):
    node = make_cluster(size=1, flags=["--vacuum-reader-timeout", "200ms", "--vacuum-interval",
                                       "50ms", "--vacuum-retention-window", "50ms"]).nodes[0]
    node.ok("put", key="key", value=1)
    pin = node.ok("begin")["pin"]
    newest = node.ok("put", key="key", value=2)["commit"]
    wait_for(lambda: node.status()["horizon"] == newest, "the pin to lapse")
    node.refused("not_found", "get", key="key", pin=pin)


def test_a_checkpoint_holds_history_indexes_pins_leases_and_sessions(make_cluster):
    single = make_cluster(size=1)
    node = single.nodes[0]
    node.ok("index_create", name="n", prefix="", field="n")
    lease = node.ok("lease_grant", ttl_ms=10 * LONG_MS)["lease"]
    write = {"key": "key", "value": {"n": 1}, "lease": lease, "session": "s", "seq": 1}
    first = node.ok("put", **write)
    node.ok("pin_create", name="pin")
    newest = node.ok("put", key="key", value={"n": 2})["commit"]
    digests = [node.ok("digest", at=view) for view in range(newest + 1)]
    assert node.ok("checkpoint", timeout_ms=LONG_MS)["commit"] >= newest
    single.kill()
    single.start()
    assert [node.ok("digest", at=view) for view in range(newest + 1)] == digests
    assert node.ok("query", index="n", equals=1, pin="pin")["entries"][0]["lease"] == lease
    assert node.ok("put", **write) == first
    node.ok("lease_renew", lease=lease)
