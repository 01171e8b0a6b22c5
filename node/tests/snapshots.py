"""Copies of data directories, taken and put back as a machine's snapshots are."""

import shutil


def take_copy(node):
    node.stop()
    copy = shutil.copytree(node.data, node.data.with_suffix(".copy"))
    node.start()
    return copy


def put_back(node, copy):
    node.wipe()
    copy.rename(node.data)


def write(node, *keys):
    return [node.ok("put", key=key, value=key)["commit"] for key in keys]


def roles(cluster):
    """A leads."""
    return cluster.leader(), *cluster.followers()


def lose_writes(cluster):
    """Nobody can tell: the only node that still has the writes is down when the others meet."""
    a, b, c = roles(cluster)
    write(a, "early")
    cluster.converge()
    copy = take_copy(b)
    cluster.converge()
    c.stop()
    lost = write(a, "lost1", "lost2", "lost3")
    b.pause()
    a.stop()
    b.kill()
    put_back(b, copy)
    b.start()
    c.start()
    return a, cluster.leader(), lost
