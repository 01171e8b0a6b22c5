"""A bound on what a node's resident memory may grow by."""

import contextlib
import re
from pathlib import Path

from cluster import BINARY

# Its allocator holds on to what was freed.
IS_SANITIZED = b"__asan_init" in BINARY.read_bytes()


@contextlib.contextmanager
def growing_by_at_most(node, mebibytes):
    proc = Path(f"/proc/{node.process.pid}")

    def peak():
        return int(re.search(r"VmHWM:\s+(\d+)", (proc / "status").read_text())[1]) >> 10

    (proc / "clear_refs").write_text("5")
    before = peak()
    yield
    assert IS_SANITIZED or peak() - before <= mebibytes
