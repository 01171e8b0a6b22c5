"""Measures how Tidemark's costs grow with its job, as ratios within one run."""

import argparse
import dataclasses
import json

from . import parts_size, parts_storm, parts_upkeep
from .part import Setup
from .program import (add_common_flags, count, describe_machine, positive, prepare, run_program,
                      scratch_in, some_of)

FORMAT_VERSION = 1
PARTS = {part.__name__.replace("_", "-"): part for part in (
    parts_size.batching, parts_size.keys, parts_size.versions, parts_size.connections,
    parts_size.nodes, parts_size.replicas, parts_size.idle, parts_storm.storm,
    parts_upkeep.pauses, parts_upkeep.catch_up, parts_upkeep.leases, parts_upkeep.soak)}


def parse_flags() -> argparse.Namespace:
    listing = "\n".join(f"  {name:13}{part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="ops/bench/growth", description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog=f"parts:\n{listing}\n\nexample: ops/bench/growth --parts batching,versions")
    parser.add_argument("--parts", type=some_of(PARTS), default=list(PARTS), metavar="A,B",
                        help="which to run (all)")
    parser.add_argument("--repeats", type=count, default=3, metavar="N",
                        help="of each timed run; the median counts (3)")
    parser.add_argument("--rate", type=count, default=5000, metavar="N",
                        help="writes a second in pauses, catch-up and soak (5000)")
    parser.add_argument("--soak", type=positive, default=600, metavar="SECONDS",
                        help="how long the soak writes; a sixtieth of it is retained (600)")
    add_common_flags(parser)
    return parser.parse_args()


def main() -> None:
    options = parse_flags()
    prepare("tidemark")
    with scratch_in(options.directory) as scratch:
        setup = Setup(scratch, options.scale, options.duration, options.repeats, options.rate,
                      options.soak)
        findings: list[dict[str, object]] = []
        saved = {"format": FORMAT_VERSION, "machine": describe_machine(scratch),
                 "findings": findings}
        print(saved["machine"])
        for name in options.parts:
            print(name, flush=True)
            for finding in PARTS[name](setup):
                print(f"  {finding}", flush=True)
                findings.append({"part": name, **dataclasses.asdict(finding), "met": finding.met})
                if options.json:
                    options.json.write_text(json.dumps(saved, indent=1) + "\n")


if __name__ == "__main__":
    run_program(main)
