"""What gives way as memory runs out: history, then writes; never a pin, a read or a delete."""

import re
import urllib.request

import pytest

from cluster import wait_for
from parts import put, values

QUOTA_BYTES = 4 << 20
VALUE = bytes(64 << 10)
WRITES_PER_QUOTA = QUOTA_BYTES // len(VALUE)
# No pass comes by the clock, so any that runs was started by the quota.
FLAGS = ["--max-memory", str(QUOTA_BYTES), "--vacuum-interval", "1h"]
WARNING = "memory is near max_memory"


def metric(node, name):
    with urllib.request.urlopen(f"http://{node.http}/metrics") as reply:
        return float(re.search(rf"^tidemark_{name} (.*)", reply.read().decode(), re.MULTILINE)[1])


def times_shortened(cluster):
    return sum(metric(node, "vacuum_retention_shortened_total") for node in cluster.nodes)


def warned(cluster):
    return any(WARNING in node.log() for node in cluster.nodes)


def await_memory_below(node, share):
    wait_for(lambda: metric(node, "memory_bytes") < share * QUOTA_BYTES, f"room on {node}")


def fill(node, key_of):
    """Writes until the quota refuses, which it must not do early. Returns the newest commit."""
    commit = None
    for number in range(WRITES_PER_QUOTA + 2):
        reply = node.call("put", key=key_of(number), value=VALUE)
        if "error" in reply:
            assert reply["error"] == "no_space" and "max_memory" in reply["message"], reply
            assert number > 0.9 * WRITES_PER_QUOTA
            return commit
        commit = reply["commit"]
    raise AssertionError("the quota refused nothing")


def await_writes(node):
    wait_for(lambda: "error" not in node.call("put", key="after", value=VALUE), "writes to work")


def test_near_the_quota_history_goes_from_its_old_end(make_cluster):
    cluster = make_cluster(flags=FLAGS)
    leader = cluster.leader()
    for _ in range(WRITES_PER_QUOTA * 3 // 4):
        first = leader.ok("put", key="key", value=VALUE)["commit"]
    assert leader.ok("vacuum")["horizon"] == 0
    assert times_shortened(cluster) == 0 and not warned(cluster)

    for _ in range(2 * WRITES_PER_QUOTA):
        newest = leader.ok("put", key="key", value=VALUE)["commit"]
        await_memory_below(leader, 0.9)
    assert times_shortened(cluster) > 0
    wait_for(lambda: warned(cluster), "the warning")
    for node in cluster.nodes:
        wait_for(lambda: node.status()["horizon"] > first, "the horizon to spread")
        await_memory_below(node, 0.81)
        node.refused("snapshot_too_old", "get", key="key", at=first)
        assert values(node, at=newest - WRITES_PER_QUOTA // 2) == {"key": VALUE}


def test_live_data_near_the_quota_leaves_recent_views_readable(make_cluster):
    """Or any write would end every paged scan and every watch, to free next to nothing."""
    cluster = make_cluster(size=1, flags=FLAGS)
    node = cluster.leader()
    for number in range(WRITES_PER_QUOTA * 85 // 100):
        node.ok("put", key=f"key/{number}", value=VALUE)
    page = node.ok("scan", limit=1)
    node.ok("put", key="key/1", value=VALUE)
    assert node.ok("vacuum")["horizon"] == 0
    assert node.ok("scan", limit=1, cursor=page["cursor"])["view"] == page["view"]

    for _ in range(WRITES_PER_QUOTA // 2):
        newest = node.ok("put", key="key/1", value=VALUE)["commit"]
        await_memory_below(node, 0.95)
    assert page["view"] < node.ok("vacuum")["horizon"] < newest
    assert len(node.ok("changes", after=newest - 1)["commits"]) == 1


@pytest.mark.parametrize("holder", ["named pin", "reader on a follower"])
def test_writes_are_refused_before_a_pin_is_passed(make_cluster, holder):
    cluster = make_cluster(flags=FLAGS)
    leader, follower = cluster.leader(), cluster.followers()[0]
    leader.ok("put", key="key", value="older")
    leader.ok("put", key="key", value="pinned")
    if holder == "named pin":
        view, pin = leader.ok("pin_create", name="kept")["view"], "kept"
        let_go = {"op": "pin_drop", "name": pin}
    else:
        reader = follower.ok("begin")
        view, pin = reader["view"], reader["pin"]
        let_go = {"op": "release", "pin": pin}

    newest = fill(leader, lambda _: "key")
    assert leader.ok("vacuum")["horizon"] == leader.ok("vacuum", to=newest)["horizon"] == view
    assert values(follower, pin=pin) == values(leader, at=view) == {"key": "pinned"}
    leader.refused("no_space", "put", key="small", value=1)

    follower.ok(**let_go)
    await_writes(leader)
    assert leader.status()["horizon"] > view


def test_strict_retention_refuses_writes_and_keeps_every_view(make_cluster):
    cluster = make_cluster(size=1, flags=[*FLAGS, "--strict-retention"])
    node = cluster.leader()
    first = node.ok("put", key="key", value="first")["commit"]
    newest = fill(node, lambda _: "key")
    assert node.ok("vacuum")["horizon"] == 0
    assert values(node, at=first) == {"key": "first"}
    assert times_shortened(cluster) == 0 and not warned(cluster)

    node.restart()
    cluster.leader().refused("no_space", "put", key="small", value=1)
    assert node.ok("vacuum", to=newest)["horizon"] == newest
    await_writes(node)
    assert times_shortened(cluster) == 0


def test_at_the_quota_reads_deletes_and_vacuum_go_on(make_cluster):
    cluster = make_cluster(flags=FLAGS)
    newest = fill(cluster.leader(), lambda number: f"key/{number}")
    cluster.leader().stop()
    node = cluster.followers()[0]

    for op, fields in [("put", {"key": "key/0", "value": 1}), ("lease_grant", {"ttl_ms": 60000}),
                       ("commit", {"writes": [{"op": "delete", "key": "key/0"}, put("small")]})]:
        node.refused("no_space", op, **fields)
    assert node.ok("scan", count_only=True) == {"view": newest, "count": newest}
    assert node.ok("get", key="key/0")["entry"]["value"] == VALUE
    assert node.ok("vacuum", to=newest)["horizon"] == newest
    assert node.ok("checkpoint", timeout_ms=60000)["commit"] == newest

    node.ok("delete", key="key/0")
    node.ok("commit", writes=[{"op": "delete_range", "prefix": "key/"}])
    await_writes(node)
    view = cluster.start().converge()
    for node in cluster.nodes:
        assert values(node, at=view) == {"after": VALUE}
        await_memory_below(node, 0.81)
