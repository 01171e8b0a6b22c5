"""Leases under changes of leader, in great numbers, and renewed for a long time."""

import itertools
import time

import pytest

from cluster import wait_for
from parts import put, values

LONG_MS = 3600000
BATCH = 500


def send_many(wire, count, op, **fields):
    replies = []
    for _ in range(count // BATCH):
        sent = [wire.send(op, **fields) for _ in range(BATCH)]
        replies += [wire.receive(request) for request in sent]
    assert not [reply for reply in replies if "error" in reply]
    return replies


def grant_with_key(node, key, ttl_ms):
    lease = node.ok("lease_grant", ttl_ms=ttl_ms)["lease"]
    node.ok("put", key=key, value=1, lease=lease)
    return lease


def test_renewals_leave_nothing_behind_even_under_a_named_pin(make_cluster):
    node = make_cluster(size=1, flags=["--max-memory", "1MiB"]).leader()
    lease = grant_with_key(node, "key", LONG_MS)
    newest = node.ok("pin_create", name="held")["commit"]
    with node.connect() as wire:
        send_many(wire, BATCH, "lease_renew", lease=lease)
        before = node.status()["stats"]
        replies = send_many(wire, 30000, "lease_renew", lease=lease)
    after = node.status()["stats"]
    assert {(reply["commit"], reply["ttl_ms"]) for reply in replies} == {(newest, LONG_MS)}
    assert after["versions"] == before["versions"]
    assert after["memory_bytes"] <= before["memory_bytes"] + 1024
    assert node.ok("put", key="other", value=1)["commit"] == newest + 1


@pytest.mark.parametrize("checkpoint", [False, True])
def test_a_renewal_outlasts_a_restart(make_cluster, checkpoint):
    node = make_cluster(size=1).leader()
    lease = grant_with_key(node, "key", 3000)
    time.sleep(1)
    renewed = time.monotonic()
    node.ok("lease_renew", lease=lease)
    if checkpoint:
        node.ok("checkpoint")
    node.kill()
    node.start()
    wait_for(lambda: not values(node), "the lease to run out")
    assert time.monotonic() - renewed >= 3


def test_a_lease_ends_though_no_leader_lasts_as_long_as_it_and_never_early(fresh_cluster):
    """Each term is a third of its time, so six of them are twice its time."""
    began = time.monotonic()
    grant_with_key(fresh_cluster.leader(), "key", 1800)
    for terms in itertools.count(1):
        leader = fresh_cluster.leader()
        time.sleep(0.6)
        if not values(leader):
            break
        assert terms < 6
        leader.ok("transfer", timeout_ms=LONG_MS)
    assert time.monotonic() - began >= 1.8


def count_syncs(node):
    return sum(node.status()["stats"]["sync_latency"]["counts"])


def test_leases_that_lapse_together_share_syncs_but_no_commit(make_cluster):
    count = 5000
    node = make_cluster(size=1).leader()
    with node.connect() as wire:
        granted = send_many(wire, count, "lease_grant", ttl_ms=5000)
        keys = {f"{reply['lease']:08}": reply["lease"] for reply in granted[-3:]}
        newest = wire.ok("commit", writes=[{**put(key), "lease": lease}
                                           for key, lease in keys.items()])["commit"]
        before = count_syncs(node)
        node.pause()
        time.sleep(5)
        node.resume()
        ended = wire.ok("changes", after=newest, at_least=newest + count, timeout_ms=60000)
    assert count_syncs(node) - before < count / 20
    assert [[entry["key"] for entry in each["entries"]] for each in ended["commits"]] == [
        [key] for key in keys]
