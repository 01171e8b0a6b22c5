"""Runs the same work on Tidemark, etcd, PostgreSQL and Redis in turn, and prints a table."""

import argparse
from collections.abc import Callable
from pathlib import Path

from .chart import svg
from .figures import Figures, markdown, quantity
from .program import (add_common_flags, count, describe_machine, output_file, prepare, run_program,
                      say, scaled, scratch_in, some_of)
from .rows import RATE, ROWS, Row
from .system import RaftSystem, System
from .system_etcd import Etcd
from .system_postgres import Postgres
from .system_redis import Redis
from .system_tidemark import Tidemark

SYSTEMS: dict[str, Callable[[Path], System]] = {
    Tidemark.name: Tidemark, Etcd.name: Etcd, Postgres.name: Postgres, Redis.name: Redis}
LARGE_ROWS = ("memory", "restart")
# Reads come first, so that every system serves them from the data as it was loaded.
ORDER = ["get-at", "get-at-one", "get", "scan", "failover", "put-one", "put-64", "transaction",
         "put", *LARGE_ROWS]


def take_sample(system: System, row: Row, seconds: float) -> float:
    system.settle()
    if row.work is not None:
        return system.measure(row.work, seconds)["per_second" if row.unit == RATE else "p50_ms"]
    assert isinstance(system, RaftSystem)
    if row.name == "memory":
        return max(server.resident_bytes() for server in system.servers) / 1e6
    return system.restart_seconds() if row.name == "restart" else system.failover_seconds()


def in_order(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: ORDER.index(row.name))


def record(figures: Figures, row: Row, name: str, sample: float) -> None:
    figures.samples.setdefault(row.name, {}).setdefault(name, []).append(sample)
    say(f"  {name:10}{row.name:13}{quantity(sample, row.unit)}")


def measure_cluster(name: str, scratch: Path, keys: int, rows: list[Row], figures: Figures) -> None:
    rows = [row for row in rows if row.applies_to(name) and row.plain is None]
    if not rows:
        return
    with SYSTEMS[name](scratch) as system:
        figures.versions[name] = system.version()
        system.load(keys)
        for row in in_order(rows):
            record(figures, row, name, take_sample(system, row, figures.seconds))


def measure_with_tls(scratch: Path, keys: int, rows: list[Row], figures: Figures) -> None:
    """The cluster does all that the plain one did, so that each row meets the same history."""
    twins = {row.plain: row for row in rows if row.plain}
    if not twins:
        return
    with Tidemark(scratch, tls=True) as system:
        system.load(keys)
        for row in in_order([row for row in rows if row.plain is None]):
            sample = take_sample(system, row, figures.seconds)
            if row.name in twins:
                record(figures, twins[row.name], system.name, sample)


def measure(options: argparse.Namespace) -> Figures:
    """Each repeat has fresh clusters, and the systems take turns, so that a machine whose speed
    drifts favours none of them."""
    prepare(*["tidemark"] * ("tidemark" in options.systems),
            *["peers"] * (options.systems != ["tidemark"]))
    small = [row for row in ROWS if row.name in options.rows and row.name not in LARGE_ROWS]
    large = [row for row in ROWS if row.name in options.rows and row.name in LARGE_ROWS]
    with scratch_in(options.directory) as scratch:
        figures = Figures(describe_machine(scratch), options.duration, options.repeats,
                          scaled(100_000, options.scale), scaled(1_000_000, options.scale))
        for repeat in range(1, options.repeats + 1):
            say(f"Repeat {repeat} of {options.repeats}")
            for keys, rows in ((figures.keys, small), (figures.many_keys, large)):
                for name in options.systems:
                    measure_cluster(name, scratch, keys, rows, figures)
                    if name == Tidemark.name:
                        measure_with_tls(scratch, keys, rows, figures)
            if options.json:
                figures.repeats = repeat
                figures.save(options.json)
    return figures


def parse_flags() -> argparse.Namespace:
    names = [row.name for row in ROWS]
    parser = argparse.ArgumentParser(
        prog="ops/bench/compare", description=__doc__,
        epilog="example: ops/bench/compare --repeats 3 --duration 2 --json figures.json")
    parser.add_argument("--rows", type=some_of(names), default=names, metavar="A,B",
                        help=f"some of {', '.join(names)} (all); "
                             "a row with TLS brings its plain one")
    parser.add_argument("--systems", type=some_of(SYSTEMS), default=list(SYSTEMS), metavar="A,B",
                        help=f"some of {', '.join(SYSTEMS)} (all)")
    parser.add_argument("--repeats", type=count, default=5, metavar="N", help="(5)")
    add_common_flags(parser)
    parser.add_argument("--render", type=Path, metavar="FILE",
                        help="measure nothing, and take the figures that --json saved")
    parser.add_argument("--svg", type=output_file, metavar="FILE", help="draw a chart")
    options = parser.parse_args()
    options.rows += [row.plain for row in ROWS if row.plain and row.name in options.rows]
    if not any(row.applies_to(system) for row in ROWS if row.name in options.rows
               for system in options.systems):
        parser.error("none of these systems can do these rows")
    return options


def main() -> None:
    options = parse_flags()
    figures = Figures.read(options.render) if options.render else measure(options)
    print(markdown(figures), end="")
    if options.svg:
        options.svg.write_text(svg(figures))


if __name__ == "__main__":
    run_program(main)
