"""The commands of etcdctl that rest on watches and leases."""

import contextlib
import signal
import subprocess

import pytest

from cluster import is_readable, wait_for
from real_etcd import etcd_environment, etcdctl, etcdctl_command
from watching import under
from wire import PATIENCE_SECONDS


@pytest.fixture
def start():
    """start(node, *words) runs a command until the test ends."""
    with contextlib.ExitStack() as stack:
        def run(node, *words):
            process = stack.enter_context(subprocess.Popen(
                etcdctl_command(node.etcd, *words), stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE, bufsize=0, env=etcd_environment()))
            stack.callback(process.kill)
            return process
        yield run


def line_of(process):
    assert is_readable(process.stdout, PATIENCE_SECONDS)
    return process.stdout.readline().decode().strip()


def test_watch_prints_history_and_then_news(cluster, etcd, start):
    first = etcd.put(b"w/a", b"1").header.revision
    watching = start(cluster.followers()[1], "watch", "--prefix", "w/", "--prev-kv", "--rev", first)
    assert [line_of(watching) for _ in range(3)] == ["PUT", "w/a", "1"]
    etcd.call("KV/DeleteRange", key=b"w/a")
    assert [line_of(watching) for _ in range(5)] == ["DELETE", "w/a", "1", "w/a", ""]


@pytest.mark.parametrize("words", [("lock", "turn"), ("elect", "turn", "proposal")])
def test_the_second_in_line_waits_for_the_first(cluster, etcd, start, words):
    first = start(cluster.followers()[0], *words)
    first_key = line_of(first)
    second = start(cluster.followers()[1], *words)
    wait_for(lambda: etcd.call("KV/Range", **under(b"turn/")).count == 2, "the second to queue")
    assert not is_readable(second.stdout, 0.1)

    first.send_signal(signal.SIGINT)
    second_key = line_of(second)
    assert second_key != first_key
    assert [kv.key.decode() for kv in etcd.call("KV/Range", **under(b"turn/")).kvs] == [second_key]


def test_keep_alive_renews_until_the_lease_is_revoked(cluster, start):
    node = cluster.followers()[0]
    lease = etcdctl(node.etcd, "lease", "grant", 3).split()[1]
    keeping = start(node, "lease", "keep-alive", lease)
    assert line_of(keeping) == line_of(keeping) == f"lease {lease} keepalived with TTL(3)"
    assert lease in etcdctl(node.etcd, "lease", "list")
    assert "granted with TTL(3s)" in etcdctl(node.etcd, "lease", "timetolive", lease)

    etcdctl(node.etcd, "lease", "revoke", lease)
    while "keepalived" in (line := line_of(keeping)):
        pass
    assert line == f"lease {lease} expired or revoked."
