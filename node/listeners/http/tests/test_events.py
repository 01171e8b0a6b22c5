"""The change feed as server-sent events."""

import errno
import http.client
import json

import pytest

from cluster import Cluster, wait_for
from faulty_disk import give_faulty_disk
from parts import keys, put, puts
from web import LONG_MS, Feed, fetch

MIB = 1 << 20
HOUR_MS = 3600000
FILLERS = 24  # of 1 MiB: more than a leader sends a follower that acknowledges nothing


def vacuum_to(node, commit):
    wait_for(lambda: node.ok("vacuum", to=commit)["horizon"] == commit, "the horizon to move")


def test_each_commit_in_the_range_is_one_event(cluster, leader):
    start = leader.ok("put", key="k y/old", value=1)["commit"]
    with Feed(cluster.followers()[0], "prefix=k+y%2F") as feed:
        assert feed.last_id == start
        leader.ok("commit", writes=[put("k y/a", "1\n\ndata: 2\r"), put("k y/b"), put("other")])
        leader.ok("put", key="other", value=2)
        leader.ok("commit", writes=[{"op": "delete_range"}])
        expected = leader.ok("changes", prefix="k y/", after=start)["commits"]
        assert [feed.commit(), feed.commit()] == expected


def test_a_feed_resumes_on_another_node_with_no_gap_and_no_repeat(cluster, leader):
    start = leader.ok("get", key="any")["view"]
    with leader.connect() as wire:
        sent = [wire.send("put", key="k", value=number) for number in range(1000)]
        commits = [wire.receive(each)["commit"] for each in sent]
    with Feed(leader, f"after={start}") as feed:
        seen = [feed.commit()["commit"] for _ in range(300)]
    leader.kill()
    commits.append(cluster.leader().ok("put", key="k", value="last")["commit"])
    with Feed(cluster.followers()[0], f"after={start}", Last_Event_ID=feed.last_id) as feed:
        seen += [feed.commit()["commit"] for _ in range(701)]
    assert seen == commits


def test_a_commit_larger_than_a_page_is_still_one_event(alone):
    with Feed(alone) as feed:
        alone.ok("commit", writes=puts("abcdefghij", "x" * MIB), timeout_ms=LONG_MS)
        alone.ok("put", key="next", value=1)
        assert sorted(keys(feed.commit())) == list("abcdefghij")
        assert keys(feed.commit()) == ["next"]


def test_a_feed_that_cannot_start_gets_a_status_code(leader):
    commit = leader.ok("put", key="a", value=1)["commit"]
    vacuum_to(leader, commit)
    refusal = fetch(leader, f"/v1/changes?after={commit - 1}").refused(410, "snapshot_too_old")
    assert refusal["horizon"] == commit
    fetch(leader, "/v1/changes?prefix=a&from=b").refused(400, "bad_request", "not both")
    fetch(leader, "/v1/changes?heartbeat_ms=0").refused(400, "bad_request", "from 100")
    fetch(leader, "/v1/changes", Last_Event_ID="x").refused(400, "bad_request", "Last-Event-ID")
    with Feed(leader, f"after={commit}") as feed:
        assert feed.last_id == commit


def test_a_slow_consumer_holds_nothing_back_and_is_told_when_it_is_overtaken(alone):
    with Feed(alone) as feed:
        commits = [alone.ok("put", key="a", value="x" * MIB)["commit"] for _ in range(24)]
        vacuum_to(alone, commits[-1])
        *received, (name, refusal) = iter(feed.event, None)
    assert [data["commit"] for _, data in received] == commits[:len(received)]
    assert (name, refusal["error"]) == ("error", "snapshot_too_old")


def test_half_a_commit_never_passes_for_a_whole(alone):
    writes = puts("abcdefghij", "\1" * MIB)
    commit = alone.ok("commit", writes=writes, timeout_ms=LONG_MS)["commit"]
    with Feed(alone, f"after={commit - 1}") as feed:
        assert feed.stream.read(5) == b"data:"
        vacuum_to(alone, commit)
        try:
            rest = feed.stream.read()
        except http.client.IncompleteRead as broken:
            rest = broken.partial
    assert len(rest) > MIB and b"\n" not in rest


def test_a_quiet_feed_moves_its_place_and_goes_on(leader):
    with Feed(leader, "prefix=quiet/&heartbeat_ms=100") as feed:
        commit = leader.ok("put", key="other", value=1)["commit"]
        wait_for(lambda: feed.block() == {"id": str(commit)}, "a heartbeat")
        leader.ok("put", key="quiet/news", value=1)
        assert keys(feed.commit()) == ["quiet/news"]


def test_a_quiet_feed_on_a_healthy_node_costs_no_reads(alone):
    def reads():
        return sum(alone.status()["stats"]["read_latency"]["counts"])

    with Feed(alone, "heartbeat_ms=100") as feed:
        before = reads()
        assert [feed.block() for _ in range(10)] == [{"id": "0"}] * 10
        # A node that is held up for a whole heartbeat does make one.
        assert reads() - before < 5


@pytest.mark.parametrize("heartbeat_ms", [100, HOUR_MS])
def test_a_feed_on_a_node_that_is_cut_off_ends(cluster, heartbeat_ms):
    lonely, *others = cluster.nodes
    with Feed(lonely, f"heartbeat_ms={heartbeat_ms}") as feed:
        for node in others:
            node.kill()
        name, refusal = feed.event()
        assert (name, refusal["error"], feed.event()) == ("error", "unavailable", None)


@pytest.mark.parametrize("control, setting", [("growth_errno", errno.ENOSPC), ("hung", 1)],
                         ids=["full", "hung"])
def test_a_feed_on_a_follower_whose_disk_takes_nothing_ends(tmp_path, control, setting):
    cluster = Cluster(tmp_path, flags=["--segment-bytes", "64KiB"])
    disks = {node: give_faulty_disk(node) for node in cluster.nodes}
    with cluster:
        leader, stale = cluster.leader(), cluster.followers()[0]
        with Feed(stale, f"prefix=news&heartbeat_ms={HOUR_MS}") as feed:
            setattr(disks[stale], control, setting)
            for _ in range(FILLERS):
                leader.ok("put", key="filler", value=bytes(MIB), timeout_ms=LONG_MS)
            leader.ok("put", key="news", value=1, timeout_ms=LONG_MS)
            name, refusal = feed.event()
        stale.kill()
        assert (name, refusal.get("error")) == ("error", "unavailable")
        with Feed(leader, "prefix=news", Last_Event_ID=feed.last_id) as resumed:
            assert keys(resumed.commit()) == ["news"]


def test_a_poll_says_whether_its_silence_is_confirmed(cluster):
    lonely, *others = cluster.nodes

    def poll(timeout_ms):
        fields = json.dumps({"after": after, "timeout_ms": timeout_ms})
        reply = fetch(lonely, "/v1/changes", "POST", fields).ok()
        assert reply["commits"] == []
        return reply["confirmed"]

    after = cluster.converge()
    wait_for(lambda: poll(200), "a confirmed reply")
    for node in others:
        node.kill()
    assert poll(HOUR_MS) is False


def test_a_feed_on_a_node_that_stops_is_told(alone):
    with Feed(alone, f"heartbeat_ms={HOUR_MS}") as feed:
        alone.stop()
        name, refusal = feed.event()
        assert (name, refusal["error"], feed.event()) == ("error", "unavailable", None)
