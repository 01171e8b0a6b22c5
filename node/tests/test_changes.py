"""The change feed and leases, as docs/protocol.md gives them."""

import time

from cluster import wait_for
from parts import keys, put, puts, values

LONG_MS = 60000


def test_changes_come_in_order_and_resume_on_any_node(cluster, wire):
    first = wire.ok("commit", writes=[put("k/a"), put("other")])["commit"]
    wire.ok("put", key="other", value=2)
    last = wire.ok("commit", writes=[{"op": "delete_range", "prefix": "k/"}])["commit"]
    page = wire.ok("changes", prefix="k/", after=first - 1, limit=1)
    assert page["commits"] == [{"commit": first, "entries": [
        {"key": "k/a", "value": 1, "commit": first, "created": first, "version": 1}]}]
    assert cluster.followers()[0].ok("changes", from_="k", to="l", after=page["view"]) == {
        "view": last,
        "commits": [{"commit": last, "entries": [{"key": "k/a", "commit": last, "deleted": True}]}]}


def test_changes_wait_for_a_commit_in_their_range(cluster, wire):
    newest = wire.ok("put", key="k/old", value=1)["commit"]
    with cluster.followers()[0].connect() as watcher:
        assert watcher.ok("changes", timeout_ms=500) == {
            "view": newest, "commits": [], "confirmed": True}
        waiting = watcher.send("changes", prefix="k/", after=newest, timeout_ms=LONG_MS)
        wire.ok("put", key="other", value=1)
        commit = wire.ok("put", key="k/new", value=1)["commit"]
        assert [each["commit"] for each in watcher.receive(waiting)["commits"]] == [commit]


def test_a_commit_larger_than_a_page_comes_in_marked_parts(cluster, wire):
    commit = wire.ok("commit", writes=puts("abcdefghij", bytes(1 << 20)))["commit"]
    replies = [wire.ok("changes", after=commit - 1)]
    while "cursor" in replies[-1]:
        node = cluster.nodes[len(replies) % 3]
        replies.append(node.ok("changes", after=commit - 1, cursor=replies[-1]["cursor"]))
    parts = [part for reply in replies for part in reply["commits"]]
    assert len(parts) > 1
    assert [part.get("partial") for part in parts] == [True] * (len(parts) - 1) + [None]
    assert sorted(key for part in parts for key in keys(part)) == list("abcdefghij")
    assert [reply["view"] for reply in replies] == [commit - 1] * (len(parts) - 1) + [commit]


def test_a_lease_owns_the_keys_that_were_last_put_with_it(wire):
    granted = wire.ok("lease_grant", ttl_ms=LONG_MS)
    lease = granted["lease"]
    wire.ok("put", key="added", value=1, lease=lease)
    wire.ok("commit", writes=[{**put(key, {}), "lease": lease} for key in ("patched", "freed")])
    wire.ok("commit", writes=[{"op": "add", "key": "added", "by": 1}, put("freed"),
                              {"op": "patch", "key": "patched", "set": {"a": 1}}])
    assert [entry.get("lease") for entry in wire.ok("scan")["entries"]] == [lease, None, lease]
    renewed = wire.ok("lease_renew", lease=lease)
    assert renewed["ttl_ms"] == LONG_MS and renewed["commit"] >= granted["commit"]
    revoked = wire.ok("lease_revoke", lease=lease)["commit"]
    assert (len(values(wire, at=revoked - 1)), values(wire, at=revoked)) == (3, {"freed": 1})
    wire.refused("not_found", "lease_renew", lease=lease)
    wire.refused("not_found", "lease_revoke", lease=lease)
    wire.refused("not_found", "put", key="late", value=1, lease=lease)


def test_a_lease_runs_out_under_a_new_leader_and_never_early(cluster, wire):
    began = time.monotonic()
    lease = wire.ok("lease_grant", ttl_ms=2000)["lease"]
    wire.ok("put", key="key", value=1, lease=lease)
    cluster.leader().kill()
    successor = cluster.leader()
    wait_for(lambda: successor.ok("get", key="key")["entry"] is None, "the lease to run out")
    assert time.monotonic() - began >= 2
