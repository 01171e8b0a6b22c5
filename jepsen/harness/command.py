"""The command line of jepsen/run."""

import argparse
import logging
import random
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from jepsen.clients import CLIENTS, ETCD_CLIENTS, clients_for
from jepsen.nemeses import NEMESES
from jepsen.workloads import WORKLOADS

from .failure import SetupError
from .node import ROOT, Build
from .report import write_report
from .run import Plan, Result, run
from .schedule import Nemesis

ANOMALIES_SHOWN = 5
EXIT_INVALID = 1
EXIT_USAGE = 2
EXIT_SIGNAL_BASE = 128
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _nemeses(text: str) -> list[Nemesis]:
    if text in ("all", "none"):
        return list(NEMESES.values()) if text == "all" else []
    names = dict.fromkeys(text.split(","))
    for name in names:
        if name not in NEMESES:
            raise argparse.ArgumentTypeError(
                f"there is no nemesis {name!r}; use all, none, or some of {', '.join(NEMESES)}")
    return [NEMESES[name] for name in names]


def _clients(text: str | None, workload: str) -> list[str]:
    known = list(clients_for(WORKLOADS[workload]()))
    if text is None or text == "all":
        return known if text else known[:1]
    names = list(dict.fromkeys(text.split(",")))
    for name in names:
        if name not in known:
            _parser().error(f"there is no client {name!r} for {workload}; use all, or some of "
                            + ", ".join(known))
    return names


def _number_up_to(limit: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < float(text) <= limit:
            raise argparse.ArgumentTypeError(f"give a number above 0 and at most {limit:g}")
        return float(text)

    return number


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {each.name:<14}{each.summary}" for each in NEMESES.values())
    parser = argparse.ArgumentParser(
        prog="jepsen/run", formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False,
        description="Runs a workload on a real cluster under faults, and checks its history.\n"
                    "Exits 0 if the run is valid, 1 if not, and 2 if it could not be staged.",
        epilog=f"nemeses:\n{listing}\n\nexample:\n"
               "  jepsen/run --workload append --nemesis partition,kill --time 60 --seed 7")
    add = parser.add_argument
    add("--workload", required=True, choices=WORKLOADS, metavar="NAME", help=", ".join(WORKLOADS))
    add("--nemesis", type=_nemeses, default="all", metavar="A,B", help="or none; default: all")
    add("--client", metavar="A,B",
        help=f"all, or some of {', '.join(CLIENTS)}; for etcd's API, of {', '.join(ETCD_CLIENTS)}; "
             "default: the first")
    add("--tls", action="store_true", help="TLS and a token for clients, and TLS between peers")
    add("--time", type=_number_up_to(86400), default=60, metavar="SECONDS", help="default: 60")
    add("--seed", type=int, default=random.randrange(1 << 32), metavar="N",
        help="chooses the calls and the faults; default: a new one")
    add("--nodes", type=int, choices=(3, 5), default=3, help="default: 3")
    add("--rate", type=_number_up_to(100000), default=300, metavar="N",
        help="the most calls that the clients make in a second; default: 300")
    add("--binary", type=Path, metavar="PATH", help="default: $TIDEMARK_BINARY or build/tidemark")
    add("--network", choices=("auto", "namespaces", "proxies"), default="auto",
        help="default: namespaces if this user may make them")
    add("--out", type=Path, metavar="DIR", help="default: a new directory in build/jepsen/runs")
    return parser


def _make_directory(chosen: Path | None, workload: str) -> Path:
    try:
        if chosen is None:
            runs = ROOT / "build/jepsen/runs"
            runs.mkdir(parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=time.strftime(f"%Y%m%d-%H%M%S-{workload}-"),
                                         dir=runs))
        chosen.mkdir(parents=True, exist_ok=True)
        if any(chosen.iterdir()):
            raise SetupError(f"{chosen} is not empty; name a new directory with --out")
        return chosen
    except OSError as error:
        raise SetupError(f"cannot use {error.filename}: {error.strerror}; name another directory "
                         "with --out") from None


def stop(number: int, _: object) -> None:
    for each in STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise SystemExit(EXIT_SIGNAL_BASE + number)


def _summarize(result: Result) -> None:
    verdict, outcomes = result.verdict, result.outcomes()
    lines = [*result.failures,
             *(f"{each.kind}: {each.explanation}" for each in verdict.anomalies[:ANOMALIES_SHOWN]),
             *([f"undecided: {verdict.undecided}"] if verdict.undecided else []),
             f"{'valid' if result.valid else 'INVALID'}: {outcomes['ok']} calls succeeded, "
             f"{outcomes['fail']} failed, {outcomes['info']} have no known outcome"]
    for line in "\n".join(lines).split("\n"):
        print(line if line.isprintable() else ascii(line))


def main(arguments: Sequence[str]) -> int:
    options = _parser().parse_args(arguments)
    plan = Plan(options.workload, options.nemesis, options.time, options.seed, options.nodes,
                options.rate, options.network, _clients(options.client, options.workload),
                options.tls)
    for each in STOP_SIGNALS:
        signal.signal(each, stop)
    # The library would warn of each outage that the run makes on purpose.
    logging.getLogger("tidemark").setLevel(logging.ERROR)
    try:
        build = Build.find(options.binary)
        directory = _make_directory(options.out, plan.workload)
        print(plan.command(), flush=True)
        result = run(plan, WORKLOADS[plan.workload](), build, directory)
    except SetupError as error:
        print(f"error: {error}", file=sys.stderr)
        return EXIT_USAGE
    _summarize(result)
    print(f"report: {write_report(result, directory)}")
    return 0 if result.valid else EXIT_INVALID
