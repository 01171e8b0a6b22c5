"""Checks that every #include of the repository points downward.

Usage: python3 ops/layers.py, at the repository's root. ops/lint runs it.
"""
import posixpath
import re
import subprocess
import sys
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

# The layers of each folder, from the top. A file may include its own part and the rows below it.
# "|" divides a row into parts that do not include each other. "*" stands for the files that are
# directly in the folder and that no other part names. Every folder of C files needs a place here,
# but for tests/, whose files may include anything.
LAYERS = {
    "": [
        "jepsen/",
        "ops/",
        "node/",
        "engine/ | replication/",
        "wal/",
    ],
    "jepsen/": [
        "fuzz/ | preload/ | sim/",
    ],
    "jepsen/sim/": [
        "main.c run.* idle.* steps.*",
        "world.*",
        "faults/",
        "clients/",
        "cluster/",
        "checks/",
        "model/",
        "machine/",
        "probe*",
        "base/",
    ],
    "ops/": [
        "bench/ command/ files/ packaging/ rescue/",
    ],
    "ops/rescue/": [
        "*",
        "etcd/",
        "trailing_hash.*",
    ],
    "node/": [
        "server/",
        "listeners/",
        "runtime/",
        "replica/",
        "api/",
        "settings/ | json/ | client/",
        "security/",
    ],
    "node/listeners/": [
        "native/ | http/ | etcd/",
        "*",
    ],
    "node/listeners/etcd/": [
        "*",
        "transport/",
        "methods/",
        "rpc/",
    ],
    "node/runtime/": [
        "*",
        "peers/",
        "base/",
    ],
    "node/replica/": [
        "*",
        "upkeep/",
        "checkpoints/",
        "requests/",
        "log/",
        "cluster/",
        "context.* task.* host.h",
    ],
    # engine.h and view.h are in the last row, for the types that they give to every layer.
    "engine/": [
        "engine.c state.h view.c walk.* pin.* sweep.c prefetch.* image* renewals.* spans.h",
        "propose/",
        "apply/",
        "*",
    ],
    "replication/": [
        "*",
        "link/ | raft/",
        "net/",
    ],
    "wal/": [
        "*",
        "base/",
    ],
}

# The helpers in tests/ folders are for tests, and for this.
USES_TESTS = "jepsen/"


class Fence(NamedTuple):
    """What a folder may not reach, even through other headers, although it lies below."""

    folder: str
    hidden: tuple[str, ...]
    but_for: str
    remedy: str

    def hides(self, path: str) -> bool:
        return path.startswith(self.hidden) and not path.startswith(self.but_for)


FENCES = [
    Fence("node/listeners/", ("node/replica/", "node/runtime/"), but_for="node/runtime/base/",
          remedy="a listener knows node/api/ and node/runtime/base/; give the core thread its "
                 "work through the dispatcher"),
    Fence("replication/raft/", ("replication/net/",), but_for="replication/raft/",
          remedy="the Raft core does no I/O; return an action for its host"),
]

INCLUDE = re.compile(r'\s*#\s*include\s*(["<])([^">]+)[">]')


class Include(NamedTuple):
    line: int
    written: str
    path: str  # from the root


class Place(NamedTuple):
    """Where a file or a folder stands among the layers of its parent."""

    row: int
    part: str


class Fault(NamedTuple):
    path: str
    line: int
    fact: str
    remedy: str


Tree = dict[str, list[Include]]


def read_includes(path: str, paths: set[str]) -> Iterator[Include]:
    """Those that name a file of the repository, however they spell it."""
    text = Path(path).read_text(errors="replace")
    for line, match in enumerate(map(INCLUDE.match, text.split("\n")), start=1):
        if match is None:
            continue
        quote, written = match.groups()
        # As the compiler searches: beside the file if in quotes, and then from the root.
        starts = [posixpath.dirname(path), ""] if quote == '"' else [""]
        candidates = (posixpath.relpath(posixpath.join(start, written)) for start in starts)
        found = next((candidate for candidate in candidates if candidate in paths), None)
        if found is not None:
            yield Include(line, written, found)


def read_tree() -> Tree:
    listed = subprocess.run(
        ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", "*.c", "*.h"],
        stdout=subprocess.PIPE, text=True, check=True)
    paths = {path for path in listed.stdout.split("\0") if Path(path).is_file()}
    return {path: list(read_includes(path, paths)) for path in sorted(paths)}


def is_test(path: str) -> bool:
    return "tests" in path.split("/")[:-1]


def descend(path: str) -> Iterator[tuple[str, str]]:
    """Each folder on the way to a file, with the name in it that leads on."""
    folder = ""
    for name in re.findall(r"[^/]+/?", path):
        yield folder, name
        folder += name


def find_place(folder: str, name: str) -> Place | None:
    places = [Place(row, part.strip())
              for row, parts in enumerate(LAYERS.get(folder, ["*"])) for part in parts.split("|")]
    for place in places:
        if any(pattern != "*" and fnmatchcase(name, pattern) for pattern in place.part.split()):
            return place
    if name.endswith("/"):
        return None
    return next((place for place in places if "*" in place.part.split()), None)


def check_placed(path: str) -> Iterator[Fault]:
    for folder, name in descend(path):
        if find_place(folder, name) is None:
            yield Fault(path, 1, f"{folder}{name} is not in the table of layers",
                        f'give it a row under "{folder}" in ops/layers.py')
            return


def check_direction(path: str, include: Include) -> Iterator[Fault]:
    for (folder, own), (_, other) in zip(descend(path), descend(include.path)):
        if own == other:
            continue
        source, target = find_place(folder, own), find_place(folder, other)
        if source is None or target is None or source == target:
            return
        if target.row < source.row:
            yield Fault(path, include.line,
                        f"includes {include.path}, but {folder}{other} is above {folder}{own}",
                        "move what both need down, or return a value for the caller to act on")
        elif target.row == source.row:
            yield Fault(path, include.line,
                        f"includes {include.path}, but {folder}{other} is beside {folder}{own}",
                        "move what both need into a layer below them")
        return


def find_way_past(fence: Fence, tree: Tree, start: str) -> list[str] | None:
    """The shortest chain of headers from this one to one that the fence hides."""
    ways = [[start]]
    seen = {start}
    for way in ways:
        if fence.hides(way[-1]):
            return way
        # A file within the fence answers for its own includes.
        if not way[-1].startswith(fence.folder):
            fresh = sorted({include.path for include in tree[way[-1]]} - seen)
            seen.update(fresh)
            ways.extend([*way, path] for path in fresh)
    return None


def check_include(tree: Tree, path: str, include: Include) -> Iterator[Fault]:
    if include.written != include.path:
        yield Fault(path, include.line, f'"{include.written}" is not a plain path from the root',
                    f'write "{include.path}"')
    if is_test(include.path) and not path.startswith(USES_TESTS):
        yield Fault(path, include.line, f"includes {include.path}, which belongs to tests",
                    "move what it needs out of tests/")
    yield from check_direction(path, include)
    for fence in FENCES:
        if path.startswith(fence.folder) and (way := find_way_past(fence, tree, include.path)):
            yield Fault(path, include.line,
                        f"includes {', which includes '.join(way)}, "
                        f"and that is hidden from {fence.folder}", fence.remedy)


def check_tree(tree: Tree) -> Iterator[Fault]:
    for path, includes in tree.items():
        if not is_test(path):
            yield from check_placed(path)
            for include in includes:
                yield from check_include(tree, path, include)


def main() -> int:
    faults = list(check_tree(read_tree()))
    for fault in faults:
        print(f"{fault.path}:{fault.line}: error: {fault.fact}\nhint: {fault.remedy}",
              file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
