"""What the programs share: flags, preparation, a scratch directory, and how they end."""

import argparse
import contextlib
import math
import os
import platform
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import tidemark

from .process import ROOT, BenchError, run


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return float(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def some_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in text.split(","):
            if name not in choices:
                raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(choices)}")
        return [name for name in choices if name in text.split(",")]

    return parse


def output_file(text: str) -> Path:
    """Checked at the start, so that no long run ends with nowhere to put its figures."""
    path = Path(text)
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise argparse.ArgumentTypeError(f"cannot write the file {text}")
    return path


def add_common_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=positive, default=5, metavar="SECONDS",
                        help="of each timed run (5)")
    parser.add_argument("--scale", type=positive, default=1, metavar="FACTOR",
                        help="multiplies every number of keys and commits (1)")
    parser.add_argument("--directory", type=Path, default=Path("/var/tmp"), metavar="DIR",
                        help="on the disk to measure; data goes there and is removed (/var/tmp)")
    parser.add_argument("--json", type=output_file, metavar="FILE", help="save the figures")


def scaled(number: int, scale: float) -> int:
    """Never fewer than a scan reads."""
    return max(100, round(number * scale))


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def prepare(*steps: str) -> None:
    if subprocess.run([ROOT / "ops/bench/prepare", *steps], stdout=sys.stderr).returncode != 0:
        raise BenchError("installing or building failed")


def describe_machine(directory: Path) -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{len(os.sched_getaffinity(0))} cores of {(models or [platform.machine()])[0]}, "
            f"{memory_gib:.0f} GiB, {file_system(directory)}")


def file_system(directory: Path) -> str:
    return run("findmnt", "--noheadings", "--output", "FSTYPE", "--target", directory).split()[-1]


@contextlib.contextmanager
def scratch_in(directory: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="tidemark-bench-", dir=directory.resolve()) as name:
        scratch = Path(name)
        scratch.chmod(0o711)  # PostgreSQL may run as another user
        if file_system(scratch) in ("tmpfs", "ramfs"):
            say(f"warning: {directory} is in memory, where a sync costs nothing; see --directory")
        yield scratch


def run_program(main: Callable[[], None]) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main()
    except (BenchError, OSError, tidemark.Error) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
