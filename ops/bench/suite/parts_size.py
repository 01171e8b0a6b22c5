"""How costs follow the number of requests, keys, versions, connections and nodes."""

import statistics
import time

from .part import Finding, Findings, Setup, resident_mb
from .process import Server
from .rows import RATE
from .system import Work, duration_flags, result_of
from .system_tidemark import Tidemark

# Ten times the keys may cost this many times as much, and still count as linear.
LINEAR = 12


def batching(setup: Setup) -> Findings:
    """256 puts in flight against one at a time"""
    with setup.cluster(100_000) as cluster:
        single = setup.median(cluster, Work("put", 1, 1))
        yield Finding("puts, 256 in flight on 4 connections against one at a time",
                      setup.median(cluster, Work("put")), RATE, single, least=40)


def _costs_of(setup: Setup, keys: int) -> dict[str, float]:
    with Tidemark(setup.scratch) as cluster:
        absent = cluster.follower()
        absent.stop()
        cluster.load(keys)
        costs = {"catch-up": cluster.seconds_to_read(absent, cluster.position(cluster.leader()))}
        costs["memory"] = resident_mb(cluster.servers)
        costs["restart"] = cluster.restart_seconds()
        for workload in ("get-at", "put"):
            costs[workload] = setup.median(cluster, Work(workload))
        return costs


def keys(setup: Setup) -> Findings:
    """ten million keys against one million; needs 16 GiB of memory and 30 GB of disk"""
    fewer = setup.count(1_000_000)
    small, large = _costs_of(setup, fewer), _costs_of(setup, 10 * fewer)
    sizes = f"{10 * fewer:,} keys against {fewer:,}"
    for name in ("put", "get-at"):
        yield Finding(f"{name}, {sizes}", large[name], RATE, small[name], least=0.5)
    for name, unit in (("memory", "MB"), ("restart", "s"), ("catch-up", "s")):
        yield Finding(f"{name}, {sizes}", large[name], unit, small[name], most=LINEAR)


def _read_rate(setup: Setup, cluster: Tidemark, server: Server, *flags: object) -> float:
    flags += tuple(duration_flags(setup.seconds))
    return statistics.median(
        result_of(cluster.drive(Work("get-at"), [server], *flags))["per_second"]
        for _ in range(setup.repeats))


def versions(setup: Setup) -> Findings:
    """the oldest view of a key with a million versions against its newest"""
    count = setup.count(1_000_000)
    with Tidemark(setup.scratch) as cluster:
        cluster.load(1)
        oldest = cluster.position(cluster.leader())
        result_of(cluster.drive(Work("put"), [cluster.leader()], "--operations", count - 1))
        cluster.settle()

        # With one read at a time the network would hide the search.
        def read_us(view: int) -> float:
            return 1e6 / _read_rate(setup, cluster, cluster.follower(), "--at", view)

        newest = read_us(oldest + count - 1)
        for name, view in (("oldest", oldest), ("middle", oldest + count // 2)):
            yield Finding(f"time for each read, the {name} of {count:,} versions against the "
                          "newest", read_us(view), "µs", newest, most=5)


def connections(setup: Setup) -> Findings:
    """a thousand connections against four, with as many requests in flight"""
    count = setup.count(1000) // 4 * 4
    with setup.cluster(100_000) as cluster:
        for workload in ("get-at", "put"):
            few = setup.median(cluster, Work(workload, 4, count // 4))
            yield Finding(f"{workload}, {count:,} in flight on {count:,} connections against 4",
                          setup.median(cluster, Work(workload, count, 1)), RATE, few)


def nodes(setup: Setup) -> Findings:
    """five nodes against three"""
    def costs(size: int) -> list[float]:
        with setup.cluster(100_000, size) as cluster:
            return [setup.median(cluster, Work("get")),
                    setup.median(cluster, Work("put", 1, 1), "p50_ms"),
                    setup.median(cluster, Work("put"))]

    kinds = [("linearizable get", RATE), ("put one at a time", "ms"), ("put", RATE)]
    for (name, unit), three, five in zip(kinds, costs(3), costs(5)):
        yield Finding(f"{name}, five nodes against three", five, unit, three)


def replicas(setup: Setup) -> Findings:
    """two added read replicas; on one machine they share its cores, so this shows their cost"""
    with setup.cluster(100_000) as cluster:
        alone = setup.median(cluster, Work("put"))
    with setup.cluster(100_000) as cluster:
        follower = cluster.follower()
        for _ in range(2):
            replica = cluster.add_read_replica()
            seconds = cluster.seconds_to_read(replica, cluster.position(follower))
        yield Finding(f"a new replica's first read of {cluster.keys:,} keys", seconds, "s")
        yield Finding("get-at, a replica against a follower", _read_rate(setup, cluster, replica),
                      RATE, _read_rate(setup, cluster, follower))
        yield Finding("put, with two replicas against none", setup.median(cluster, Work("put")),
                      RATE, alone)


def idle(setup: Setup) -> Findings:
    """the processor time of a cluster that nobody asks anything"""
    with setup.cluster(100_000) as cluster:
        def used() -> float:
            return sum(server.cpu_seconds() for server in cluster.servers)

        time.sleep(setup.seconds)
        before, began = used(), time.monotonic()
        time.sleep(setup.seconds * setup.repeats)
        yield Finding("share of a core, three idle nodes together",
                      100 * (used() - before) / (time.monotonic() - began), "%", most=1)
