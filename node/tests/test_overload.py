"""Too much of everything: a node refuses clearly, serves the others, and recovers.

The `node` fixture checks, after each test, what holds for all of them.
"""

import contextlib
import os
import resource
import socket
import struct
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import pytest

from cluster import Cluster, wait_for
from parts import put, puts
from wire import PATIENCE_SECONDS, REQUEST_BIT, frame

KIB = 1 << 10
MIB = 1 << 20
HOUR_MS = 3600000
CONNECTION_CALLS = 8192
NODE_CALLS = 131072
RESIDENT_BYTES_MAX = 1024 * MIB
IDLE_WATCH = {"op": "changes", "prefix": "quiet/", "timeout_ms": HOUR_MS}
# Lets a busy machine, but not a stuck node, go without an election.
FLAGS = ["--election-timeout", "2s"]


def open_files(node):
    return len(os.listdir(f"/proc/{node.process.pid}/fd"))


def check_memory(node):
    process = Path(f"/proc/{node.process.pid}")
    if "libasan" not in (process / "maps").read_text():
        peak = int((process / "status").read_text().split("VmHWM:")[1].split()[0]) * KIB
        assert peak < RESIDENT_BYTES_MAX


def serves_others(node):
    with node.connect() as wire:
        commit = wire.ok("put", key="other", value=1, timeout_ms=HOUR_MS)["commit"]
        assert wire.ok("get", key="other", timeout_ms=HOUR_MS)["entry"]["commit"] == commit
        wire.ok("status")


def send_all(wire, requests):
    """Under one id, apart from those that the wire itself gives out."""
    wire.socket.sendall(b"".join(frame(REQUEST_BIT, msgpack.packb(each)) for each in requests))


def next_reply(wire):
    return msgpack.unpackb(wire.receive_bytes()[1])


def flood(node, requests):
    """Sends them as fast as the node reads, and returns the replies as they came."""
    with node.connect() as wire, ThreadPoolExecutor(1) as sender:
        sender.submit(send_all, wire, requests)
        return [next_reply(wire) for _ in requests]


def await_reading(wire):
    """Returns once all that was sent is waiting: this read is answered as soon as it is read."""
    wire.send("get", key="other", at_least=0)
    assert "entry" in next_reply(wire)


def await_close(stream):
    with contextlib.suppress(ConnectionResetError):
        while stream.recv(MIB):
            pass


def fill_with_bytes(wires, at_least):
    """Sends reads that take all but 4 MiB of a node's room while they wait for that commit."""
    large = {"op": "query", "index": "any", "equals": bytes(MIB - 16 * KIB),
             "at_least": at_least, "timeout_ms": HOUR_MS}
    for wire in wires:
        send_all(wire, [large] * (256 // len(wires)))


def await_room_after_closing(node, wires):
    """A node lets go of a closed connection's requests a moment after its socket."""
    def all_is_taken_again():
        with contextlib.ExitStack() as stack:
            probes = [stack.enter_context(node.connect()) for _ in range(16)]
            fill_with_bytes(probes, node.status()["commit"] + 1)
            for probe in probes:
                probe.send("get", key="other", at_least=0)
            # A refusal would come before the answer to that read.
            taken = all(["entry" in next_reply(probe) for probe in probes])
            node.ok("put", key="other", value=1, timeout_ms=HOUR_MS)
            for probe in probes * 16:
                next_reply(probe)
        return taken

    for wire in wires:
        wire.close()
    wait_for(all_is_taken_again, "all the room to come back")


@pytest.fixture(scope="module")
def trio(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("overload"), flags=FLAGS) as cluster:
        yield cluster
        cluster.kill()
        for each in cluster.nodes:
            each.wipe()


@pytest.fixture
def node(trio):
    leader = trio.leader()
    term, files = leader.status()["term"], open_files(leader)
    yield leader
    # The WAL may have gained a few segments.
    wait_for(lambda: open_files(leader) < files + 8, "the connections to be let go")
    for each in trio.nodes:
        serves_others(each)
        check_memory(each)
        assert each.status()["term"] == term


@pytest.fixture
def hold(node):
    """Keeps a connection open to the end of the test."""
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


def test_a_flood_of_writes_through_every_node_is_slowed_and_counted_once(trio, node):
    count = 2 * CONNECTION_CALLS
    add = {"op": "commit", "writes": [{"op": "add", "key": "sum", "by": 1}], "timeout_ms": HOUR_MS}
    with ThreadPoolExecutor(3) as clients:
        floods = [clients.submit(flood, each, [add] * count) for each in trio.nodes]
        serves_others(node)
    replies = [reply for each in floods for reply in each.result()]
    sums = sorted(reply["results"][0] for reply in replies if reply.get("error") != "overloaded")
    assert len(sums) >= 3 * CONNECTION_CALLS and sums == list(range(1, len(sums) + 1))
    assert node.ok("get", key="sum")["entry"]["value"] == len(sums)


def test_a_follower_keeps_back_writes_that_would_fill_its_link_to_the_leader(make_cluster):
    cluster = make_cluster(size=2, flags=FLAGS)
    leader, [follower] = cluster.leader(), cluster.followers()
    cluster.converge()
    with follower.connect() as wire:
        leader.pause()
        for _ in range(2):
            wire.send("put", key="large", value=bytes(4 * MIB - 5), timeout_ms=HOUR_MS)
        # Had it been sent, its outcome would be unknown.
        wire.refused("unavailable", "put", key="late", value=1, timeout_ms=100)
        leader.resume()
    cluster.converge()
    serves_others(follower)


def test_a_node_full_of_waiting_reads_refuses_more_and_serves_the_others(node, hold):
    wires = [hold(node.connect()) for _ in range(32)]
    watch = {**IDLE_WATCH, "after": node.status()["commit"]}
    for wire in wires:
        send_all(wire, [watch] * (NODE_CALLS // len(wires)))
        await_reading(wire)
    assert str(NODE_CALLS) in wires[0].refused("overloaded", **watch)["message"]
    serves_others(node)
    wires.pop().close()
    wait_for(lambda: "error" not in wires[0].call("put", key="other", value=1), "room")
    await_room_after_closing(node, wires)


def test_waiting_requests_are_bounded_in_bytes_too(node, hold):
    wires = [hold(node.connect()) for _ in range(16)]
    fill_with_bytes(wires, at_least=1 << 40)
    for wire in wires:
        await_reading(wire)
    refusal = node.refused("overloaded", "put", key="large", value=bytes(4 * MIB - 5))
    assert "256 MiB" in refusal["message"]
    serves_others(node)
    await_room_after_closing(node, wires)


def test_stuck_clients_are_refused_or_dropped_and_give_back_what_they_held(node, hold):
    """All kinds at once, since each takes seconds."""
    large = {"op": "put", "key": "large", "value": bytes(3 * MIB), "timeout_ms": HOUR_MS}
    node.ok(**large)
    silent = hold(socket.create_connection(("127.0.0.1", node.client_port), PATIENCE_SECONDS))
    idle, full = hold(node.connect()), hold(node.connect())
    send_all(full, [{**IDLE_WATCH, "after": node.status()["commit"]}] * (CONNECTION_CALLS + 1))

    def stall_another():
        halves.append(hold(node.connect()).socket)
        halves[-1].sendall(struct.pack(">QI", 16 * MIB - KIB, REQUEST_BIT) + bytes(9 * MIB))
        return len(halves) >= 16 and node.call(**large).get("message")

    halves = []
    refusal = wait_for(stall_another, "a large request to be refused")
    assert "256 MiB of large requests" in refusal
    serves_others(node)

    for _ in range(128):
        send_all(hold(node.connect()), [{"op": "get", "key": "large", "at_least": 0}] * 20)
    refusal = wait_for(lambda: node.call("get", key="large").get("message"), "a refused reply")
    assert "have not read" in refusal
    serves_others(node)

    assert str(CONNECTION_CALLS) in next_reply(full)["message"]
    await_close(silent)
    for stream in halves:
        # It is closed, unless it found no room and was refused.
        with contextlib.suppress(ConnectionResetError):
            stream.recv(1)
    idle.ok(**large)
    wait_for(lambda: "entry" in idle.call("get", key="large"), "large replies to flow again")


def test_a_thousand_idle_watchers_sleep_through_commits_and_each_wakes_for_its_own(node, hold):
    after = node.status()["commit"]
    watchers = {f"watched/{number}/": hold(node.connect()) for number in range(1000)}
    for prefix, wire in watchers.items():
        wire.send("changes", prefix=prefix, after=after, timeout_ms=HOUR_MS)
    beside = [{**put(f"watched/{number}"), "timeout_ms": HOUR_MS} for number in range(2000)]
    assert all("commit" in reply for reply in flood(node, beside))
    commit = node.ok("commit", writes=puts(watchers), timeout_ms=HOUR_MS)["commit"]
    for prefix, wire in watchers.items():
        [news] = next_reply(wire)["commits"]
        assert (news["commit"], [entry["key"] for entry in news["entries"]]) == (commit, [prefix])


def test_a_flood_of_pins_ends_at_the_limit_and_a_release_makes_room(node):
    replies = flood(node, [{"op": "begin", "at_least": 0}] * 32769)
    pins = [reply["pin"] for reply in replies if "pin" in reply]
    assert len(set(pins)) == 32768
    assert "32768 pins" in node.refused("overloaded", "begin")["message"]
    serves_others(node)
    assert flood(node, [{"op": "release", "pin": pin} for pin in pins]) == [{}] * len(pins)
    node.ok("release", pin=node.ok("begin")["pin"])


@pytest.mark.parametrize("kind, most, fields", [
    ("pin", 1024, {}), ("index", 128, {"prefix": "none/", "field": "a"})])
def test_named_pins_and_indexes_end_at_their_limits(node, kind, most, fields):
    def for_all(op, **more):
        requests = [{"op": op, "name": str(number), "timeout_ms": HOUR_MS, **more}
                    for number in range(most)]
        assert all("commit" in reply for reply in flood(node, requests))

    for_all(f"{kind}_create", **fields)
    assert str(most) in node.refused("too_large", f"{kind}_create", name="x", **fields)["message"]
    for_all(f"{kind}_drop")
    node.ok(f"{kind}_create", name="x", timeout_ms=HOUR_MS, **fields)
    node.ok(f"{kind}_drop", name="x", timeout_ms=HOUR_MS)


@pytest.mark.parametrize("field, item", [("reads", {"key": "k"}),
                                         ("if", {"key": "k", "exists": False})])
def test_reads_and_conditions_of_a_commit_end_at_their_limit(node, field, item):
    commit = {"op": "commit", "writes": [put("other")], "snapshot": node.status()["commit"],
              "timeout_ms": HOUR_MS}
    node.ok(**commit, **{field: [item] * 100000})
    assert "100000" in node.refused("too_large", **commit, **{field: [item] * 100001})["message"]


def test_a_full_table_of_sessions_refuses_new_ones_and_forgets_no_answer(make_cluster):
    def write(number):
        return {**put("key"), "session": f"{number:0255}", "seq": 1, "timeout_ms": HOUR_MS}

    [node] = make_cluster(size=1).nodes
    replies = flood(node, [write(number) for number in range(135000)])
    assert sum("commit" in reply for reply in replies) > 100000
    assert "sessions" in node.refused("overloaded", **write(-1))["message"]
    assert node.ok(**write(0)) == replies[0]
    node.ok(**{**write(0), "seq": 2, "done": 1})
    serves_others(node)
    check_memory(node)


@pytest.mark.parametrize("flags, files, most", [(["--max-connections", "20"], 1024, 20),
                                                ([], 400, 144)])
def test_connections_end_at_the_limit_and_leave_files_for_the_disk(tmp_path, flags, files, most):
    def admitted():
        with contextlib.suppress(ConnectionError):
            wire = stack.enter_context(node.connect())
            return "error" not in wire.call("status") and wire

    cluster = Cluster(tmp_path, size=1, flags=["--segment-bytes", "1MiB", *flags])
    [node] = cluster.nodes
    node.launcher = ["prlimit", f"--nofile={files}"]
    with cluster:
        with contextlib.ExitStack() as stack:
            wires = [wait_for(admitted, "a place") for _ in range(most)]
            assert f"{most} connections" in node.refused("overloaded", "status")["message"]
            for port in [node.client_port, node.peer_port, node.http_port] * 120:
                stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            for _ in range(5):
                wires[0].ok("put", key="large", value=bytes(MIB), timeout_ms=HOUR_MS)
            wires[0].ok("checkpoint", timeout_ms=HOUR_MS)
        wait_for(lambda: open_files(node) < 40, "the connections to be let go")
        serves_others(node)


def test_with_no_descriptor_left_a_node_serves_its_clients_and_later_accepts_again(make_cluster):
    [node] = make_cluster(size=1).nodes
    with node.connect() as wire:
        limits = resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        with socket.create_connection(("127.0.0.1", node.client_port)):
            for number in range(20):
                wire.ok("put", key="key", value=number)
        resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, limits)
    serves_others(node)


def test_a_node_that_cannot_open_its_next_segment_stops_and_loses_nothing(make_cluster):
    [node] = make_cluster(size=1, flags=["--segment-bytes", "1MiB"]).nodes
    with node.connect() as wire, contextlib.suppress(ConnectionError):
        commit = wire.ok("put", key="key", value=1)["commit"]
        resource.prlimit(node.process.pid, resource.RLIMIT_NOFILE, (3, 3))
        for _ in range(5):
            wire.call("put", key="large", value=bytes(MIB))
    assert node.wait_for_exit() == 74 and "raise the limit on open files" in node.log()
    node.start()
    assert node.ok("get", key="key")["entry"]["commit"] == commit
