"""Watchers through the loss of nodes, with clients that do not read, and at their limits."""

import struct
from pathlib import Path

import grpc
import pytest

from cluster import wait_for
from etcd_client import MESSAGES, Etcd, failure_of
from frames import WINDOW_MAX, WINDOW_UPDATE, Frames, data_frames, message, number_frame
from load import Puts
from watching import EVERYTHING, Watch, revisions, under

KIB, MIB = 1 << 10, 1 << 20


@pytest.fixture(scope="module")
def cluster_options():
    return {"etcd": True, "flags": ["--segment-bytes=256KiB"]}


class Stalled:
    """Watchers of one stream, whose window is too small for their events until `open`."""

    def __init__(self, frames, watchers):
        self.frames = frames
        self.stream = frames.begin("Watch/Watch", end=False, body=b"".join(
            message("WatchRequest", create_request=fields) for fields in watchers))
        assert all(self.receive().created for _ in watchers)

    def open(self):
        self.frames.send(number_frame(WINDOW_UPDATE, self.stream, WINDOW_MAX // 2))

    def receive(self):
        (size,) = struct.unpack(">xI", self._take(5))
        return MESSAGES["WatchResponse"].FromString(self._take(size))

    def _take(self, count):
        body = self.frames.responses[self.stream].body
        self.frames.read_until(lambda: len(body) >= count)
        taken = bytes(body[:count])
        del body[:count]
        return taken


def resident_bytes(node):
    return int(Path(f"/proc/{node.process.pid}/status").read_text()
               .split("RssAnon:")[1].split()[0]) * KIB


def put_many(node, key, count, size):
    with node.connect() as wire:
        sent = [wire.send("put", key=key, value=b"x" * size, timeout_ms=60000)
                for _ in range(count)]
        return sorted(wire.receive(request)["commit"] for request in sent)


def test_a_client_that_does_not_read_costs_no_memory_and_then_gets_everything(cluster):
    node = cluster.followers()[0]
    before = resident_bytes(node)
    with Frames(node, window=16 * KIB) as frames:
        stalled = Stalled(frames, [under(b"slow/")] * 100)
        made = put_many(cluster.leader(), "slow/a", 32, 64 * KIB)
        cluster.converge()
        frames.ping()
        # Its events come to 200 MiB.
        assert resident_bytes(node) - before < 64 * MIB

        stalled.open()
        seen = [[] for _ in range(100)]
        while any(len(each) < len(made) for each in seen):
            response = stalled.receive()
            seen[response.watch_id] += revisions(response.events)
            # They take turns.
            assert len(seen[response.watch_id]) - min(map(len, seen)) <= 12
        assert seen == [made] * 100


@pytest.mark.parametrize("by", ["compaction", "vacuum"])
def test_only_the_watcher_that_is_behind_is_overtaken(cluster, by):
    node = cluster.followers()[0]
    with Frames(node, window=16 * KIB) as frames, Etcd(node) as near, Watch(near) as keeping_up:
        stalled = Stalled(frames, [{"key": b"busy"}, {"key": b"quiet"}])
        keeping_up.create(key=b"quiet")
        made = put_many(cluster.leader(), "busy", 400, 16 * KIB)
        near.get(b"any")
        keeping_up.drain()
        if by == "compaction":
            floor = made[-1]
            near.call("KV/Compact", revision=floor)
        else:
            floor = cluster.leader().ok("vacuum", to=made[-2])["horizon"] + 1
        last = near.put(b"quiet", b"").header.revision

        stalled.open()
        seen, ends = [], {}
        while len(ends) < 2:
            response = stalled.receive()
            if response.watch_id == 0 and not response.canceled:
                seen += revisions(response.events)
            else:
                ends[response.watch_id] = response
        assert seen == made[:len(seen)]
        assert ends[0].compact_revision == floor
        assert revisions(ends[1].events) == [last]


def test_no_event_is_missed_or_repeated_while_leaders_die(cluster):
    seen, after = [], cluster.converge()

    def follow(watch, count):
        seen.extend((event.kv.key.decode(), event.kv.mod_revision) for event in watch.take(count))

    for _ in range(3):
        with Puts(cluster.running()), Etcd(cluster.leader()) as etcd, Watch(etcd) as doomed, \
                Etcd(cluster.followers()[0]) as other, Watch(other) as surviving:
            doomed.create(**EVERYTHING, start_revision=(seen[-1][1] if seen else after) + 1)
            follow(doomed, 100)
            surviving.create(**EVERYTHING, start_revision=seen[-1][1] + 1)
            cluster.leader().kill()
            marker = cluster.leader().ok("put", key=f"marker/{len(seen)}", value=1)["commit"]
            while seen[-1][1] < marker:
                follow(surviving, 1)
        cluster.start()

    with cluster.leader().connect() as wire:
        history = []
        while not history or history[-1][1] < seen[-1][1]:
            page = wire.ok("changes", after=after)
            history += [(entry["key"], commit["commit"])
                        for commit in page["commits"] for entry in commit["entries"]]
            after = page["view"]
    assert seen == history[:len(seen)]


@pytest.mark.parametrize("vacuumed", [False, True])
def test_a_checkpoint_from_the_leader_loses_no_event_unnoticed(cluster, vacuumed):
    leader, node = cluster.leader(), cluster.followers()[0]
    with Etcd(node) as etcd, Watch(etcd) as watch:
        watch.create(key=b"a")
        received = node.log().count("receiving a checkpoint")
        node.pause()
        # More than can be on its way to the paused node.
        put_many(leader, "filler", 192, 128 * KIB)
        made = put_many(leader, "a", 3, 1)
        if vacuumed:
            floor = leader.ok("vacuum", to=made[-2], timeout_ms=60000)["horizon"] + 1
        segment = max(leader.data.glob("wal/*.wal"))

        def has_trimmed():
            put_many(leader, "filler", 4, 128 * KIB)
            leader.ok("checkpoint", timeout_ms=60000)
            return not segment.exists()
        wait_for(has_trimmed, f"{leader} to trim its WAL")
        node.resume()

        if vacuumed:
            assert watch.receive().compact_revision == floor
        else:
            assert revisions(watch.take(3)) == made
        assert node.log().count("receiving a checkpoint") > received


def test_a_watch_that_needs_a_leader_ends_without_one(cluster):
    node = cluster.followers()[0]
    with Etcd(node) as etcd, Watch(etcd) as patient, \
            Watch(etcd, metadata=[("hasleader", "true")]) as needy:
        patient.create(key=b"a")
        needy.create(key=b"a")
        for other in cluster.nodes:
            if other is not node:
                other.kill()
        with pytest.raises(grpc.RpcError) as ended:
            needy.receive()
        assert failure_of(ended.value) == (14, "etcdserver: no leader")

        made = cluster.start().leader().ok("put", key="a", value=1)["commit"]
        assert revisions(patient.take(1)) == [made]


def test_a_watch_that_needs_a_leader_may_begin_during_an_election(make_cluster):
    """The election timeout is long, so that the node's patience outlasts a slow machine."""
    cluster = make_cluster(etcd=True, flags=["--election-timeout=2s"])
    node = cluster.followers()[0]
    cluster.converge()
    for other in cluster.nodes:
        if other is not node:
            other.kill()
    wait_for(lambda: node.status()["leader"] is None, f"{node} to miss its leader")
    with Etcd(node) as etcd, Watch(etcd, metadata=[("hasleader", "true")]) as needy:
        assert not needy.create(key=b"a").canceled
        made = cluster.start().leader().ok("put", key="a", value=1)["commit"]
        assert revisions(needy.take(1)) == [made]


def test_a_stream_has_a_limit_of_watchers(cluster):
    with Frames(cluster.leader()) as frames:
        stalled = Stalled(frames, [{"key": b"a"}] * 65536)
        frames.send(data_frames(stalled.stream, end=False, body=b"".join([
            message("WatchRequest", create_request={"key": b"a"}),
            message("WatchRequest", cancel_request={"watch_id": 5}),
            message("WatchRequest", create_request={"key": b"a"})])))
        assert "this stream has its limit of 65536 watchers" in stalled.receive().cancel_reason
        assert stalled.receive().canceled
        assert stalled.receive().watch_id == 65536


def test_a_connection_has_a_limit_of_memory_for_watchers(cluster, etcd):
    large = {"key": b"k" * 4000}

    def fill(watch):
        for _ in range(4200):
            watch.ask_to_create(**large)
        return [watch.receive() for _ in range(4200)]

    with Watch(etcd) as second, Etcd(cluster.followers()[0]) as other, Watch(other) as elsewhere:
        with Watch(etcd) as first:
            responses = fill(first)
            assert not responses[4000].canceled
            assert "have their limit of memory" in responses[-1].cancel_reason
            assert "have their limit of memory" in second.refusal(**large)
            elsewhere.create(**large)

        def has_room():
            second.ask_to_create(**large)
            return not second.receive().canceled
        wait_for(has_room, "the closed stream's watchers to go")


def test_watches_take_none_of_the_clients_connections(make_cluster):
    node = make_cluster(size=1, etcd=True).nodes[0]
    node.stop()
    node.flags.append("--max-connections=1")
    # Asking whether it is up would take the only connection.
    node.spawn()
    wait_for(lambda: node.log().count("listening for etcd's clients") == 2, "the node to listen")
    with Etcd(node) as etcd, Watch(etcd) as watch:
        watch.create(key=b"a")
        made = etcd.put(b"a", b"").header.revision
        assert revisions(watch.take(1)) == [made]
