"""One listener of one node, from before its visitors to after them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from jepsen.harness.failure import Failure

from .crowd import Crowd, await_descriptors
from .node import Node, Usage, open_node
from .stages import LISTENERS
from .visitor import PATIENCE_SECONDS

# The allowances do not grow with the number of connections.
HEAP_SLACK_BYTES = 64 << 10
# The allocator keeps some freed pages for each thread, even after a trim.
RESIDENT_SLACK_BYTES = 32 << 20
# The HTTP listener keeps a waiting request for up to 2 s after its client has left, so the node's
# limit on connections sets the pace. But filling it, to count them, takes time too.
MAX_CONNECTIONS_LEAST, MAX_CONNECTIONS_MOST = 400, 2000
WARM_UP_PASSES = 4
QUIET_SECONDS = 1.0
SAMPLE_SECONDS = 0.05


@dataclass(frozen=True)
class Report:
    connections: int
    kinds: int
    seconds: float
    room: int
    before: Usage
    after: Usage

    def __str__(self) -> str:
        return (f"{self.connections:,} connections of {self.kinds} kinds in {self.seconds:.0f} s, "
                f"and room for {self.room} again\n  before: {self.before}\n  after:  {self.after}")


def soak(directory: Path, binary: Path, preloads: Sequence[Path], listener: str, tls: bool,
         connections: int) -> Report:
    """Raises Failure if anything is left behind. Descriptors and room are measured from the node's
    start. Memory is measured from after a warm-up, which fills buffers that are made only once."""
    limit = min(max(connections // 10, MAX_CONNECTIONS_LEAST), MAX_CONNECTIONS_MOST)
    with open_node(directory, binary, preloads, tls, limit) as node:
        node.level()
        descriptors = _lowest_usage(node).descriptors
        crowd = Crowd(node, LISTENERS[listener](node.token), tls)
        room = crowd.measure_room(limit)

        def visit(count: int) -> None:
            await_descriptors(node, descriptors)
            crowd.visit(count, descriptors + room // 2)
            await_descriptors(node, descriptors)
            node.level()

        visit(WARM_UP_PASSES * len(crowd.kinds))
        before, began = _lowest_usage(node), time.monotonic()
        visit(connections)
        seconds = time.monotonic() - began
        _await_no_complaint(lambda: _excess(before, node.usage(), connections))
        after = _lowest_usage(node)
        _await_no_complaint(lambda: _lost_room(room, crowd.measure_room(limit)))
        return Report(crowd.made.total(), len(crowd.made), seconds, room, before, after)


def _lowest_usage(node: Node) -> Usage:
    """A node frees some things a little later, so this waits until nothing falls any more."""
    lowest, fell_at = node.usage(), time.monotonic()
    while time.monotonic() < fell_at + QUIET_SECONDS:
        time.sleep(SAMPLE_SECONDS)
        if (lower := lowest.lower(node.usage())) != lowest:
            lowest, fell_at = lower, time.monotonic()
    return lowest


def _await_no_complaint(complain: Callable[[], str | None]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while complaint := complain():
        if time.monotonic() > deadline:
            raise Failure(complaint)
        time.sleep(SAMPLE_SECONDS)


def _excess(before: Usage, after: Usage, connections: int) -> str | None:
    grown = after.heap_bytes - before.heap_bytes
    if grown > HEAP_SLACK_BYTES:
        return (f"the heap has grown by {grown:,} bytes, which is {grown / connections:.1f} for "
                "each connection")
    if (after.threads > before.threads
            or after.resident_bytes > before.resident_bytes + RESIDENT_SLACK_BYTES):
        return f"the node began with {before}, and ends with {after}"
    return None


def _lost_room(before: int, after: int) -> str | None:
    if after < before:
        return f"the listener now serves {after} connections at once, not {before}"
    return None
