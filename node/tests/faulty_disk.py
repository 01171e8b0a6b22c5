"""The disk of the fault tests, for a node of cluster.py."""

from jepsen.harness.disk import Disk
from jepsen.harness.node import Build


def give_faulty_disk(node):
    """To a node that has no directory yet. Returns the disk's Controls."""
    disk = Disk(node.data)
    # A sanitizer's runtime would otherwise insist on being the first library.
    node.launcher = ["env", "ASAN_OPTIONS=verify_asan_link_order=0",
                     *map("=".join, disk.variables(Build.find().preload).items())]
    return disk.controls
