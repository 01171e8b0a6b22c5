"""Measures Tidemark's etcd API against etcd 3.7 and 3.4, with etcd's own Go client on all."""

import argparse
import dataclasses
import json
import statistics
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from .part import Finding, Findings
from .program import (add_common_flags, count, describe_machine, prepare, run_program, say, scaled,
                      scratch_in, some_of)
from .system import RaftSystem, Work
from .system_etcd_api import DebianEtcd, EmbeddedEtcd, TidemarkAsEtcd

FORMAT_VERSION = 1
ETCDS = {"3.7": EmbeddedEtcd, "3.4": DebianEtcd}
SYSTEMS: list[Callable[[Path], RaftSystem]] = [TidemarkAsEtcd, *ETCDS.values()]
# Each workload's title, and its least rate and most processor time as multiples of etcd's.
# Reads come first, so that both systems serve them from the data as it was loaded.
WORKLOADS = {
    "get-serializable": ("serializable get", None, 0.05),
    "get": ("linearizable get", None, 0.05),
    "put": ("put", 2.5, 0.2),
}
TENFOLD_LIST_TARGET = 12


def rate_and_cost(system: RaftSystem, work: Work, seconds: float) -> tuple[float, float]:
    """The cost is the microseconds that all servers together spend on one request."""
    def spent_seconds() -> float:
        system.settle()
        return sum(server.cpu_seconds() for server in system.servers)

    before = spent_seconds()
    result = system.measure(work, seconds)
    return result["per_second"], (spent_seconds() - before) / result["operations"] * 1e6


def measure_rates(scratch: Path, options: argparse.Namespace) -> Findings:
    rates, costs = defaultdict(list), defaultdict(list)
    for _ in range(options.repeats):
        for start in SYSTEMS:
            with start(scratch) as system:
                system.load(scaled(100_000, options.scale))
                for name in WORKLOADS:
                    rate, cost = rate_and_cost(system, Work(name), options.duration)
                    rates[start, name].append(rate)
                    costs[start, name].append(cost)
                    say(f"  {system.name:10}{name:18}{rate:9,.0f}/s{cost:9.1f} µs")
    for version, etcd in ETCDS.items():
        for name, (title, least, most) in WORKLOADS.items():
            our_rate, their_rate, our_cost, their_cost = (
                statistics.median(figures[start, name])
                for figures in (rates, costs) for start in (TidemarkAsEtcd, etcd))
            yield Finding(f"{title}s, 256 in flight, etcd {version}", our_rate, "/s", their_rate,
                          least=least)
            yield Finding(f"processor time for a {title}, etcd {version}", our_cost, "µs",
                          their_cost, most=most)


def list_seconds(system: RaftSystem, keys: int, seconds: float) -> float:
    with system:
        system.load(keys)
        system.settle()
        return system.measure(Work("list", 1, 1), seconds)["p50_ms"] / 1000


def measure_lists(scratch: Path, options: argparse.Namespace) -> Findings:
    few, many = (scaled(keys, options.scale) for keys in (100_000, 1_000_000))
    ours = {}
    for keys in (few, many):
        ours[keys], theirs = (list_seconds(start(scratch), keys, options.duration * options.repeats)
                              for start in (TidemarkAsEtcd, EmbeddedEtcd))
        yield Finding(f"a list of {keys:,} keys by 500, etcd 3.7", ours[keys], "s", theirs)
    yield Finding(f"Tidemark's list of {many:,} keys against {few:,}", ours[many], "s", ours[few],
                  most=TENFOLD_LIST_TARGET)


PARTS = {"rates": measure_rates, "lists": measure_lists}


def parse_flags() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="ops/bench/etcd-api", description=__doc__,
                                     epilog="example: ops/bench/etcd-api --parts rates")
    parser.add_argument("--parts", type=some_of(PARTS), default=list(PARTS), metavar="A,B",
                        help=f"some of {', '.join(PARTS)} (all)")
    parser.add_argument("--repeats", type=count, default=3, metavar="N",
                        help="of each timed run; the median counts (3)")
    add_common_flags(parser)
    return parser.parse_args()


def main() -> None:
    options = parse_flags()
    prepare("tidemark", "outside")
    with scratch_in(options.directory) as scratch:
        findings: list[dict[str, object]] = []
        saved = {"format": FORMAT_VERSION, "machine": describe_machine(scratch),
                 "findings": findings}
        print(f"Tidemark against etcd on {saved['machine']}", flush=True)
        for name in options.parts:
            for finding in PARTS[name](scratch, options):
                print(finding, flush=True)
                findings.append({"part": name, **dataclasses.asdict(finding), "met": finding.met})
                if options.json:
                    options.json.write_text(json.dumps(saved, indent=1) + "\n")


if __name__ == "__main__":
    run_program(main)
