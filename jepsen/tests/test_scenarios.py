"""Faults that each broke a real system. docs/testing.md says where the others are staged."""

import contextlib
import errno
import random
import re
from pathlib import Path

from load import Puts
from wire import Wire

from jepsen.harness.disk import flip_bit
from jepsen.harness.failure import wait_for
from jepsen.harness.network import CLIENT_PORT, between
from jepsen.harness.node import EXIT_DAMAGED, EXIT_DISK_ERROR
from jepsen.nemeses.disks import cut_power

LONG_MS = 50000


def connect(node):
    return Wire(CLIENT_PORT, host=node.host)


def ok(node, op, **fields):
    with connect(node) as wire:
        return wire.ok(op, timeout_ms=LONG_MS, **fields)


def stored(node):
    """The commit id of each key."""
    commits, cursor = {}, {}
    while True:
        page = ok(node, "scan", keys_only=True, **cursor)
        commits.update((entry["key"], entry["commit"]) for entry in page["entries"])
        if "cursor" not in page:
            return commits
        cursor = {"cursor": page["cursor"]}


def isolate(cluster, node):
    cluster.network.cut(between([node.id], [other.id for other in cluster.others(node)]))


def await_logged(node, marker):
    """Until the node has written the bytes to its WAL. Returns the segment and the offset."""
    def find():
        segments = node.disk.data.glob("wal/*.wal")
        places = ((path, path.read_bytes().find(marker)) for path in segments)
        return next((place for place in places if place[1] >= 0), None)

    return wait_for(find, f"{node} to log {marker}")


class SteadyPuts(Puts):
    """Each of the nodes gets a few puts at a time, whenever it runs."""

    def __enter__(self):
        super().__enter__()
        self.await_more()
        return self

    def await_more(self, count=100):
        super().await_more(count)

    def check(self, cluster):
        cluster.await_health()
        for node in cluster.nodes:
            self.check_stored(stored(node))
        assert cluster.compare_digests() > 0

    def _work(self, node):
        while not self._ending.wait(0.02):
            with contextlib.suppress(ConnectionError), connect(node) as wire:
                while not self._ending.wait(0.005):
                    self._put_batch(node, wire, 4, timeout_ms=500)


def depose_in_mid_commit(cluster, wire, leader, **fields):
    """The followers log the request, but the leader never hears of it. Returns the request's id
    and the new leader."""
    followers, key = cluster.others(leader), fields["writes"][0]["key"].encode()
    for node in followers:
        # Not at once: the request would wait behind any sync that is under way.
        node.disk.controls.hang_once_written(key)
    request = wire.send("commit", timeout_ms=LONG_MS, **fields)
    for node in followers:
        await_logged(node, key)
    isolate(cluster, leader)
    for node in followers:
        node.disk.controls.hung = False
    return request, cluster.await_leader(followers)


def test_paused_leader_serves_no_stale_read_though_it_wakes_cut_off(stage):
    cluster = stage()
    old = cluster.await_leader()
    with connect(old) as wire:
        wire.ok("put", key="key", value="stale")
        old.pause()
        isolate(cluster, old)
        ok(cluster.await_leader(), "put", key="key", value="fresh")
        reads = [wire.send("get", key="key", timeout_ms=300) for _ in range(20)]
        old.resume()
        assert [wire.receive(read).get("error") for read in reads] == ["unavailable"] * 20
    cluster.network.cut(())
    assert ok(old, "get", key="key")["entry"]["value"] == "fresh"


def test_false_failure_a_deposed_leader_never_denies_a_write_that_commits(stage):
    cluster = stage()
    old = cluster.await_leader()
    with connect(old) as wire:
        shipped, new = depose_in_mid_commit(
            cluster, wire, old, writes=[{"op": "put", "key": "shipped", "value": 1}])
        stranded = wire.send("put", key="stranded", value=1, timeout_ms=LONG_MS)
        commit = ok(new, "get", key="shipped")["entry"]["commit"]
        cluster.network.cut(())
        replies = {"shipped": wire.receive(shipped), "stranded": wire.receive(stranded)}
    assert replies["shipped"].get("error") == "unknown_outcome" or \
        replies["shipped"].get("commit") == commit, replies
    found = stored(cluster.await_health())
    if replies["stranded"].get("error") != "unknown_outcome":
        assert found.get("stranded") == replies["stranded"].get("commit")


def test_duplicate_retry_an_add_whose_reply_was_lost_counts_once(stage):
    cluster = stage()
    old = cluster.await_leader()
    add = {"writes": [{"op": "add", "key": "counter", "by": 5}], "session": "client", "seq": 1}
    with connect(old) as wire:
        _, new = depose_in_mid_commit(cluster, wire, old, **add)
    entry = ok(new, "get", key="counter")["entry"]
    cluster.network.cut(())
    cluster.await_health()
    for node in cluster.nodes:
        reply = ok(node, "commit", **add)
        assert (reply["commit"], reply["results"]) == (entry["commit"], [5])
    assert ok(new, "get", key="counter")["entry"] == entry


def test_partial_partition_one_cut_link_causes_no_run_of_elections(stage):
    cluster = stage()
    leader = cluster.await_leader()
    cut_off, between_them = cluster.others(leader)
    term = ok(leader, "status")["term"]
    with SteadyPuts([leader, between_them]) as load:
        cluster.network.cut(between([leader.id], [cut_off.id]))
        wait_for(lambda: ok(cut_off, "status")["leader"] is None, "the follower to miss the leader")
        for _ in range(4):
            cluster.watch(0.75)
            load.await_more()
        cluster.network.cut(())
    load.check(cluster)
    # A busy machine may cause one election. The fault would cause one at each timeout.
    assert ok(cluster.await_leader(), "status")["term"] <= term + 1


def test_hung_disk_another_node_takes_over_and_no_lease_expires(stage):
    cluster = stage()
    old = cluster.await_leader()
    lease = ok(old, "lease_grant", ttl_ms=3000)["lease"]
    ok(old, "put", key="held", value=1, lease=lease)
    old.disk.controls.hung = True
    others = cluster.others(old)

    def renew_and_see_a_new_leader():
        assert others[0].ask("lease_renew", 0.3, lease=lease).get("error") != "not_found"
        return cluster.claimed_leader() in others

    wait_for(renew_and_see_a_new_leader, "another leader")
    new = cluster.await_leader(others)
    ok(new, "lease_renew", lease=lease)
    assert ok(new, "get", key="held")["entry"]["lease"] == lease
    old.disk.controls.hung = False
    cluster.await_health()


def test_early_membership_change_a_cut_off_leader_cannot_remove_its_peers(stage):
    cluster = stage()
    old = cluster.await_leader()
    isolate(cluster, old)
    for node in cluster.others(old):
        assert "error" in old.ask("member_remove", 0.1, id=node.id)
    assert "error" in old.ask("put", 0.1, key="minority", value=1)
    commit = ok(cluster.await_leader(cluster.others(old)), "put", key="majority", value=1)["commit"]
    cluster.network.cut(())
    cluster.await_health()
    assert [stored(node) for node in cluster.nodes] == [{"majority": commit}] * 3


def test_power_loss_on_all_nodes_keeps_every_acknowledged_write(stage):
    cluster = stage("--checkpoint-wal-bytes", "128KiB")
    dice, sectors_lost = random.Random(1), 0
    with SteadyPuts(cluster.nodes) as load:
        for survival in (0, 0.5, 0, 0.5):
            sectors_lost += cut_power(cluster, cluster.nodes, dice, survival)["sectors"]
            cluster.start()
            load.await_more()
    load.check(cluster)
    assert sectors_lost > 0


def test_damage_in_the_log_stops_the_node_and_no_history_lacks_the_commit(stage):
    cluster = stage()
    a = cluster.await_leader()
    b, c = cluster.others(a)
    c.kill()
    commit = ok(a, "put", key="key", value="precious")["commit"]
    b.kill()
    a.kill()
    segment, offset = await_logged(b, b"precious")
    flip_bit(segment, offset)
    files = {path: path.read_bytes() for path in b.disk.files()}
    b.excused.append(EXIT_DAMAGED)
    b.start()
    c.start()
    assert wait_for(lambda: b.exit_code, "the damaged node to stop") == EXIT_DAMAGED
    assert re.search(rf"commit {commit} is damaged.*{segment.name} at offset \d+", b.log())
    assert files == {path: path.read_bytes() for path in b.disk.files()}
    wait_for(lambda: "error" not in c.ask("status"), "the lagging node to answer")
    assert c.ask("put", 1.5, key="key", value="lost")["error"] == "unavailable"

    b.wipe()
    b.excused.clear()
    cluster.start()
    cluster.await_health()
    assert [stored(node) for node in cluster.nodes] == [{"key": commit}] * 3


def test_damage_to_any_file_stops_the_node_with_65_and_names_the_file(stage):
    cluster = stage()
    with connect(cluster.await_leader()) as wire:
        # A half-loaded checkpoint with a high horizon once crashed the node.
        for request in [wire.send("put", key="key", value=1) for _ in range(2000)]:
            wire.receive(request)
    commit = cluster.insist("put", key="key", value=2)["commit"]
    assert cluster.insist("vacuum", to=commit)["horizon"] == commit
    node = cluster.others(cluster.await_health())[0]
    ok(node, "checkpoint")
    node.stop()
    node.excused.append(EXIT_DAMAGED)
    files = [path for path in node.disk.files() if path.parent == node.disk.data]
    assert len(files) == 4
    for path in files:
        size = path.stat().st_size
        places = 6 if path.name.startswith("checkpoint") else 1
        for offset in range(size - 1, 0, -size // places):
            flip_bit(path, offset)
            node.log_path.write_text("")
            node.start()
            assert wait_for(lambda: node.exit_code, "the node to stop") == EXIT_DAMAGED
            assert re.search(f"error: .*{path.name}", node.log())
            flip_bit(path, offset)
    node.excused.clear()
    node.start()
    assert stored(cluster.await_health()) == {"key": commit}


def test_failed_sync_stops_the_node_which_acknowledged_nothing_from_it(stage):
    cluster = stage()
    leader = cluster.await_leader()
    failing, absent = cluster.others(leader)
    absent.kill()
    commit = ok(leader, "put", key="before", value=1)["commit"]
    failing.excused.append(EXIT_DISK_ERROR)
    failing.disk.controls.hung = True
    with connect(leader) as wire:
        # Only the failing node's word could make a majority for this.
        request = wire.send("put", key="doomed", value=1, timeout_ms=2000)
        await_logged(leader, b"doomed")
        failing.disk.controls.fail_next_sync = True
        failing.disk.controls.hung = False
        assert wait_for(lambda: failing.exit_code, "the node to stop") == EXIT_DISK_ERROR
        assert wire.receive(request).get("error") in ("unknown_outcome", "unavailable")
    failing.excused.clear()
    cluster.start()
    assert stored(cluster.await_health())["before"] == commit
    assert cluster.compare_digests() > 0


def test_full_disk_on_the_leader_stops_nobody_and_the_node_returns(stage):
    cluster = stage("--disk-stall-timeout", "1s")
    with SteadyPuts(cluster.nodes) as load:
        full = cluster.await_leader()
        full.disk.controls.growth_errno = errno.ENOSPC
        cluster.await_leader(cluster.others(full))
        assert full.disk.controls.errors_given > 0
        load.await_more()
        full.disk.controls.growth_errno = 0
    load.check(cluster)
    # A majority needs it now, so its disk must be taking writes again.
    cluster.others(full)[0].kill()
    assert "error" not in cluster.insist("put", key="last", value=1)


def test_full_disk_in_mid_append_stops_the_node_and_a_restart_clears_the_torn_batch(stage):
    cluster = stage()
    with SteadyPuts(cluster.nodes) as load:
        full = cluster.await_leader()
        full.excused.append(EXIT_DISK_ERROR)
        full.disk.controls.write_errno = errno.ENOSPC
        assert wait_for(lambda: full.exit_code, "the node to stop") == EXIT_DISK_ERROR
        load.await_more()
        full.disk.controls.write_errno = 0
        full.excused.clear()
        full.start()
    load.check(cluster)


def test_full_disk_at_the_start_is_exit_74_and_the_node_joins_once_there_is_room(stage):
    cluster = stage()
    node = cluster.others(cluster.await_leader())[0]
    node.wipe()
    node.excused.append(EXIT_DISK_ERROR)
    node.disk.controls.growth_errno = errno.ENOSPC
    node.start()
    assert wait_for(lambda: node.exit_code, "the node to stop") == EXIT_DISK_ERROR
    node.disk.controls.growth_errno = 0
    node.excused.clear()
    node.start()
    cluster.await_health()


def test_state_ahead_of_its_log_position_kills_leave_equal_digests_at_every_commit(stage):
    cluster = stage("--checkpoint-wal-bytes", "64KiB", "--segment-bytes", "64KiB")
    dice = random.Random(1)
    with SteadyPuts(cluster.nodes) as load:
        for _ in range(15):
            victim = cluster.victim(dice)
            victim.kill()
            victim.start()
            load.await_more(dice.randrange(1, 40))
    load.check(cluster)
    views = range(ok(cluster.await_leader(), "digest")["view"] + 1)
    digests = []
    for node in cluster.nodes:
        with connect(node) as wire:
            digests.append([wire.ok("digest", at=view)["digest"] for view in views])
    assert digests[0] == digests[1] == digests[2]
    assert len(set(digests[0])) == len(views)


def resident_mib(node):
    status = Path(f"/proc/{node.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1024


def test_large_range_slow_readers_hold_little_memory_and_others_are_served(stage):
    cluster = stage("--segment-bytes", "16MiB")
    for number in range(16):
        cluster.insist("put", key=f"large/{number}", value=bytes(1 << 20))
    node = cluster.await_health()
    before = resident_mib(node)
    readers = [connect(node) for _ in range(20)]
    try:
        # Answered at once, these would take 20 * 50 pages of 4 MiB.
        requests = [[wire.send("scan", at=16, timeout_ms=LONG_MS) for _ in range(50)]
                    for wire in readers]
        for wire, sent in zip(readers, requests):
            assert wire.receive(sent[0])["entries"]
            commit = cluster.insist("put", key="small", value=1)["commit"]
            assert ok(node, "get", key="small", at_least=commit)["entry"]["commit"] == commit
        assert resident_mib(node) - before < 600
    finally:
        for wire in readers:
            wire.close()
