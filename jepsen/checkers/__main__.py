"""The command jepsen/check."""

import argparse
import functools
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from jepsen.harness.workload import Operation, Verdict

from . import (append, bank, counter, etcd_append, etcd_watch, feed, files, index, lock, register,
               sets, views, watch)
from .history import MalformedHistory

VALID, INVALID, UNREADABLE, UNKNOWN = range(4)
SHOWN_CHARACTERS_MAX = 400

# For each workload its models, of which the first is the default.
CHECKERS: dict[str, dict[str, Callable[[Sequence[Operation]], Verdict]]] = {
    "register": {"linearizable": register.check},
    "append": {model: functools.partial(append.check, model=model) for model in append.MODELS},
    "bank": {"constant-total-nonnegative": bank.check},
    "set": {"linearizable": sets.check},
    "counter": {"exactly-once": counter.check},
    "views": {"replay": views.check},
    "index": {"replay": index.check},
    "watch": {"replay": watch.check},
    "feed": {"timely": feed.check},
    "lock": {"fenced": lock.check},
    "etcd-append": {"strict-serializable": etcd_append.check},
    "etcd-watch": {"replay": etcd_watch.check},
}
# What Jepsen's own tools call them, and the workloads that need no checker of their own.
ALIASES = {"cas-register": "register", "list-append": "append", "etcd-register": "register",
           "etcd-lock": "lock"}


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    models = "".join(f"\n  {name:13}{', '.join(each)}" for name, each in CHECKERS.items())
    parser = argparse.ArgumentParser(
        prog="jepsen/check", formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Checks a saved history. Exits with 0 if it is valid, 1 if it is invalid,\n"
                    "2 if it cannot be read, and 3 if the checker cannot decide.",
        epilog=f"models (the first is the default):{models}\n\nexample:\n"
               "  jepsen/check --workload append --model snapshot-isolation history.json")
    parser.add_argument("--workload", required=True, choices=CHECKERS,
                        type=lambda name: ALIASES.get(name, name))
    parser.add_argument("--model")
    parser.add_argument("file", type=Path, metavar="FILE",
                        help="Jepsen's operation maps as JSON or EDN, or its .log format")
    options = parser.parse_args(arguments)
    known = CHECKERS[options.workload]
    options.model = options.model or next(iter(known))
    if options.model not in known:
        parser.error(f"{options.workload} has no model {options.model!r}; choose from "
                     + ", ".join(known))
    return options


def printable(text: str) -> str:
    """A history's text must not reach a terminal as control sequences."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def show(verdict: Verdict) -> int:
    for anomaly in verdict.anomalies:
        print(printable(f"{anomaly.kind}: {anomaly.explanation}"))
        for operation in anomaly.operations:
            text = json.dumps(operation)
            print("   ", text[:SHOWN_CHARACTERS_MAX] + "..." * (len(text) > SHOWN_CHARACTERS_MAX))
    facts = ", ".join(f"{name}: {count}" for name, count in verdict.facts.items())
    if verdict.anomalies:
        print(f"invalid ({facts})")
        return INVALID
    if verdict.undecided is not None:
        print(printable(f"unknown: {verdict.undecided}"))
        return UNKNOWN
    print(f"valid ({facts})")
    return VALID


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(arguments)
    try:
        return show(CHECKERS[options.workload][options.model](files.load(options.file)))
    except OSError as error:
        problem = error.strerror
    except MalformedHistory as error:
        problem = str(error)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        # Uncaught, these would end Python with 1, which means "invalid".
        problem = f"an operation does not have the form that this workload records ({error!r})"
    print(printable(f"error: cannot read {options.file}: {problem}"), file=sys.stderr)
    print(f"hint: give a history of the {options.workload} workload, as JSON, EDN or .log",
          file=sys.stderr)
    return UNREADABLE


if __name__ == "__main__":
    sys.exit(main())
