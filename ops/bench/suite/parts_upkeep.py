"""What checkpoints, vacuum, catch-up and expiry cost, and whether they keep up."""

import signal
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from .part import Finding, Findings, Setup, SteadyLoad, resident_mb
from .process import BenchError, Server, wait_for
from .program import say
from .system import Work, result_of
from .system_tidemark import Tidemark

SOAK_SAMPLES = 120
# Memory and disk rise and fall between passes and checkpoints, so peaks may differ by this much.
LEVEL = 1.1
GRANTING_THREADS = 16


def _p99_ms(setup: Setup, cluster: Tidemark, event: Callable[[], object]) -> float:
    with SteadyLoad(cluster, setup.rate) as load:
        event()
    return load.result["p99_ms"]


def _pauses_once(setup: Setup, cluster: Tidemark) -> dict[str, float]:
    """A checkpoint comes before each event, so that none is due by itself during the event. The
    WAL that it frees is removed afterwards, which must not count as quiet."""
    p99_ms = {"a checkpoint": _p99_ms(setup, cluster, cluster.checkpoint)}
    time.sleep(setup.seconds)
    p99_ms["quiet"] = _p99_ms(setup, cluster, lambda: time.sleep(setup.seconds))
    absent = cluster.follower()
    absent.stop()
    cluster.load(cluster.keys)
    cluster.checkpoint()
    newest = cluster.position(cluster.leader())
    p99_ms["a catch-up"] = _p99_ms(setup, cluster, lambda: cluster.seconds_to_read(absent, newest))
    p99_ms["a vacuum"] = _p99_ms(setup, cluster, cluster.vacuum)
    return p99_ms


def pauses(setup: Setup) -> Findings:
    """the p99 of puts during a checkpoint, a catch-up and a vacuum of a million keys"""
    with setup.cluster(1_000_000) as cluster:
        cluster.checkpoint()
        term = cluster.status(cluster.leader()).term
        rounds = [_pauses_once(setup, cluster) for _ in range(setup.repeats)]
        medians = {event: statistics.median(each[event] for each in rounds) for event in rounds[0]}
        quiet = medians.pop("quiet")
        for event, p99_ms in medians.items():
            yield Finding(f"p99 of {setup.rate:,} puts a second, during {event} against quiet",
                          p99_ms, "ms", quiet, most=3)
        yield Finding("elections meanwhile", cluster.status(cluster.leader()).term - term, "",
                      most=0)


def _sample_usage(setup: Setup, cluster: Tidemark) -> list[tuple[float, float]]:
    samples = []
    for number in range(1, SOAK_SAMPLES + 1):
        time.sleep(setup.soak_seconds / SOAK_SAMPLES)
        memory = resident_mb(cluster.servers)
        disk = max(server.disk_bytes() for server in cluster.servers) / 1e6
        samples.append((memory, disk))
        if number % (SOAK_SAMPLES // 10) == 0:
            say(f"  at {setup.soak_seconds * number / SOAK_SAMPLES:4.0f} s: "
                f"memory {memory:.0f} MB, disk {disk:.0f} MB")
    return samples


def _level_off(setup: Setup) -> Findings:
    window_ms = max(1, round(setup.soak_seconds * 1000 / 60))
    flags = ["--vacuum-retention-window", f"{window_ms}ms"]
    with setup.cluster(100_000, flags=flags) as cluster:
        with SteadyLoad(cluster, setup.rate, "churn") as load:
            samples = _sample_usage(setup, cluster)
    yield Finding(f"overwrites and deletes in {setup.soak_seconds:g} s, with a window of "
                  f"{window_ms / 1000:g} s", load.result["operations"], "")
    third = SOAK_SAMPLES // 3
    for name, series in zip(("memory", "disk"), zip(*samples)):
        yield Finding(f"peak {name} of a node, the last third of the time against the second",
                      max(series[-third:]), "MB", max(series[third:-third]), most=LEVEL)


def _load_again(setup: Setup) -> Findings:
    with setup.cluster(1_000_000) as cluster:
        first = resident_mb(cluster.servers)
        with cluster.connect(cluster.leader()) as database:
            database.delete_range("_b")
        cluster.vacuum()
        yield Finding(f"memory, all {cluster.keys:,} keys deleted and vacuumed against loaded",
                      resident_mb(cluster.servers), "MB", first)
        cluster.load(cluster.keys)
        cluster.settle()
        yield Finding("memory, a second load against the first",
                      resident_mb(cluster.servers), "MB", first, most=LEVEL)


def soak(setup: Setup) -> Findings:
    """memory and disk under overwrites and deletes; then delete all, vacuum and load again"""
    yield from _level_off(setup)
    yield from _load_again(setup)


def _segments(server: Server) -> set[str]:
    return {path.name for path in (server.directory / "wal").glob("*.wal")}


def catch_up(setup: Setup) -> Findings:
    """a follower that missed a million commits and the WAL that held them"""
    missed = setup.count(1_000_000)
    # Smaller runs need smaller segments, or none could be removed.
    flags = ["--segment-bytes", max(32 << 10, min(16 << 20, missed * 32))]
    with setup.cluster(100_000, flags=flags) as cluster:
        leader, absent = cluster.leader(), cluster.follower()
        left_at, needed = cluster.position(absent), _segments(leader)
        absent.stop()
        result_of(cluster.drive(Work("put"), [leader], "--operations", missed))
        cluster.checkpoint()
        wait_for(lambda: needed and needed.isdisjoint(_segments(leader)),
                 "the leader to remove the WAL that the follower missed", patience_seconds=60)
        with SteadyLoad(cluster, setup.rate) as load:
            began = time.monotonic()
            cluster.seconds_to_read(absent, cluster.position(leader))
            cluster.settle()
            seconds = time.monotonic() - began
        newest = cluster.position(leader)
        views = sorted({1, newest, *range(left_at, newest, (newest - left_at) // 8)})
        for view in views:
            if len({cluster.digest(server, view) for server in cluster.servers}) != 1:
                raise BenchError(f"the nodes' digests differ at commit {view}")
    yield Finding(f"catch-up on {missed:,} commits, under {setup.rate:,} puts a second",
                  seconds, "s")
    yield Finding("p99 of those puts", load.result["p99_ms"], "ms")
    yield Finding(f"views from 1 to {newest:,} with equal digests on all nodes", len(views), "")


def _grant_leases(cluster: Tidemark, count: int, ttl: float) -> None:
    with cluster.connect(cluster.leader()) as database:
        with ThreadPoolExecutor(GRANTING_THREADS) as pool:
            granted = list(pool.map(database.grant_lease, [ttl] * count))
        with database.pipeline() as pipeline:
            for lease in granted:
                pipeline.put(f"leased/{lease.id}", 1, lease=lease)


def leases(setup: Setup) -> Findings:
    """50,000 leases with a key each that lapse together, while a client writes"""
    count, ttl = setup.count(50_000), max(5, setup.count(40))
    with setup.cluster(1000) as cluster:
        leader = cluster.leader()
        rate = setup.median(cluster, Work("put"))
        _grant_leases(cluster, count, ttl)
        with cluster.connect(leader) as database:
            if database.status().stats["leases"] != count:
                raise BenchError(f"granting {count:,} leases took longer than their {ttl} s")
            # The cluster's time runs on while every node stands still.
            for how, seconds in (signal.SIGSTOP, ttl), (signal.SIGCONT, 0):
                for server in cluster.servers:
                    server.send(how)
                time.sleep(seconds)
            moments = [time.monotonic()]
            while len(moments) == 1 or database.status().stats["leases"] > 0:
                database.put("meanwhile", len(moments))
                moments.append(time.monotonic())
    yield Finding(f"{count:,} leases end, against as many puts with 256 in flight",
                  moments[-1] - moments[0], "s", count / rate, most=2)
    yield Finding("the longest put meanwhile",
                  max(b - a for a, b in zip(moments, moments[1:])) * 1000, "ms")
