"""The command line of jepsen/soak/run."""

import argparse
import signal
import sys
import tempfile
from pathlib import Path

import tidemark
from jepsen.harness.command import EXIT_INVALID, EXIT_USAGE, STOP_SIGNALS, stop
from jepsen.harness.failure import Failure, SetupError
from jepsen.harness.node import Build

from .case import soak
from .stages import LISTENERS

CASES = [f"{listener}{suffix}" for listener in LISTENERS for suffix in ("", "-tls")]
CONNECTIONS_MAX = 100_000_000


def _cases(text: str) -> list[str]:
    for name in text.split(","):
        if name not in CASES:
            raise argparse.ArgumentTypeError(
                f"there is no case {name!r}; use some of {', '.join(CASES)}")
    return text.split(",")


def _count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= CONNECTIONS_MAX:
        raise argparse.ArgumentTypeError(f"give a whole number from 1 to {CONNECTIONS_MAX}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jepsen/soak/run", allow_abbrev=False,
        description="Starts a node on loopback for each case, and makes connections that leave at "
                    "every stage. Exits 0 if each node ends with the descriptors and memory that "
                    "it began with, 1 if not, and 2 if the run could not be staged.")
    add = parser.add_argument
    add("--connections", type=_count, default=100_000, metavar="N",
        help="in each case; default: 100000")
    add("--cases", type=_cases, default=CASES, metavar="A,B",
        help=f"some of {', '.join(CASES)}; default: all")
    add("--binary", type=Path, metavar="PATH", help="default: $TIDEMARK_BINARY or build/tidemark")
    return parser


def _passes(case: str, build: Build, connections: int) -> bool:
    listener, _, tls = case.partition("-")
    with tempfile.TemporaryDirectory(prefix="tidemark-soak-") as directory:
        try:
            report = soak(Path(directory), build.binary, [build.module("jepsen_heap")], listener,
                          bool(tls), connections)
        except (Failure, tidemark.Error) as failure:
            print(f"{case}: FAILED: {failure}", flush=True)
            return False
    print(f"{case}: {report}", flush=True)
    return True


def main() -> int:
    options = _parser().parse_args()
    for each in STOP_SIGNALS:
        signal.signal(each, stop)
    try:
        build = Build.find(options.binary)
        passed = [_passes(case, build, options.connections) for case in options.cases]
    except SetupError as error:
        print(f"error: {error}", file=sys.stderr)
        return EXIT_USAGE
    return 0 if all(passed) else EXIT_INVALID


if __name__ == "__main__":
    sys.exit(main())
