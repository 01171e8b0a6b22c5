"""What the tests of backup, restore and repair share."""

import contextlib
import threading

from cluster import Cluster, wait_for

SMALL_SEGMENTS = ["--segment-bytes", "64KiB"]


def digest(node, at):
    return node.ok("digest", at=at, timeout_ms=60000)["digest"]


def contents(directory):
    return {str(path.relative_to(directory)): path.read_bytes()
            for path in directory.rglob("*") if path.is_file()}


def await_votes(cluster):
    def all_vote():
        return all([member["voter"] for member in node.status()["members"]] ==
                   [True] * len(cluster.nodes) for node in cluster.nodes)
    wait_for(all_vote, "every node to have its vote")


def restored(command, backup, directory, *flags):
    """A cluster of one, not yet started."""
    cluster = Cluster(directory, size=1, flags=SMALL_SEGMENTS)
    command("restore", backup, "--data", cluster.nodes[0].data, *flags)
    return cluster


@contextlib.contextmanager
def load(node):
    """Writes without a pause. Yields the commits that have been acknowledged so far."""
    commits, done = [], threading.Event()

    def write():
        with node.connect() as wire:
            while not done.is_set():
                turn = len(commits)
                reply = wire.call("commit", writes=[
                    {"op": "put", "key": f"load/{turn % 50}", "value": {"n": turn}},
                    {"op": "delete", "key": f"load/{turn * 7 % 50}"}])
                if "commit" in reply:
                    commits.append(reply["commit"])

    thread = threading.Thread(target=write)
    thread.start()
    try:
        yield commits
    finally:
        done.set()
        thread.join()
