"""A node whose supervisor does not keep up: the reader of its log, or systemd's socket."""

import contextlib
import json
import os
import signal
import socket
import urllib.request

import pytest

from cluster import Cluster, is_readable, wait_for
from wire import PATIENCE_SECONDS


@pytest.fixture
def node(tmp_path):
    """Not started."""
    cluster = Cluster(tmp_path, size=1, flags=["--segment-bytes=1MiB"])
    yield cluster.nodes[0]
    cluster.close()


@pytest.fixture
def stalled_reader(node, tmp_path):
    """The reading end of the node's standard error, a pipe that is full of empty lines."""
    path = tmp_path / "pipe"
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        with open(os.open(path, os.O_WRONLY | os.O_NONBLOCK), "wb", buffering=0) as filler:
            while filler.write(b"\n" * 4096):
                pass
            node.launcher = ["sh", "-c", 'exec "$@" 2>"$0"', path]
            yield reader


def dropped(node):
    return node.ok("status")["stats"]["log_lines_dropped"]


def test_a_stalled_reader_costs_lines_which_are_counted_and_no_commits(node, stalled_reader):
    node.flags += ["--log-level=debug", "--log-format=json"]
    node.start()
    with node.connect() as wire:
        # Each connection's end is logged.
        wait_for(lambda: all(node.status() for _ in range(1000)) and dropped(node), "a full queue")
        commit = wire.ok("put", key="a", value=1)["commit"]
        assert wire.ok("get", key="a")["entry"]["commit"] == commit
        with urllib.request.urlopen(f"http://{node.http}/metrics") as response:
            samples = dict(line.rsplit(" ", 1) for line in response.read().decode().splitlines())
        assert int(samples["tidemark_log_lines_dropped_total"]) > 0

        log = b""
        while b"dropped" not in log:
            assert is_readable(stalled_reader, PATIENCE_SECONDS)
            log += stalled_reader.read(1 << 20)
        count = wire.ok("status")["stats"]["log_lines_dropped"]
    node.process.send_signal(signal.SIGTERM)
    while b"stopped" not in log:
        assert is_readable(stalled_reader, PATIENCE_SECONDS)
        log += stalled_reader.read(1 << 20)
    assert node.wait_for_exit() == 0

    messages = [json.loads(line)["message"] for line in log.splitlines() if line]
    assert [each for each in messages if each.startswith("dropped")] == [
        f"dropped {count} lines of the log, which standard error did not take"]
    assert any("starts as node 1" in each for each in messages) and messages[-1] == "stopped"


def test_a_node_stops_though_its_log_is_not_read(node, stalled_reader):
    node.start()
    node.ok("put", key="a", value=1)
    node.stop()


@pytest.mark.parametrize("flag", ["--misspelt", "--data=/dev/null"])
def test_a_node_fails_though_its_log_is_not_read(node, stalled_reader, flag):
    node.flags.append(flag)
    node.spawn()
    assert node.wait_for_exit() == 2


def test_a_node_outlives_the_reader_of_its_log(node, stalled_reader):
    node.start()
    stalled_reader.close()
    wait_for(lambda: dropped(node), "the lost lines to be counted")
    node.ok("put", key="a", value=1)


def test_a_node_runs_with_standard_error_closed(node):
    node.launcher = ["sh", "-c", 'exec "$@" 2>&-', "sh"]
    node.start()
    node.ok("put", key="a", value=1)
    wait_for(lambda: dropped(node), "the lost lines to be counted")
    node.restart()
    assert node.ok("get", key="a")["entry"]["value"] == 1


@pytest.fixture
def busy_systemd(node):
    """The node's NOTIFY_SOCKET, full of other services' messages."""
    name = f"tidemark-test-notify-{node.client_port}"
    node.launcher = ["env", f"NOTIFY_SOCKET=@{name}"]

    def send_as_another_service():
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
            other.sendto(b"other", socket.MSG_DONTWAIT, f"\0{name}")

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(PATIENCE_SECONDS)
        with contextlib.suppress(BlockingIOError):
            while True:
                send_as_another_service()
        yield systemd


def next_state(systemd):
    while (message := systemd.recv(100)) == b"other":
        pass
    return message


def test_readiness_is_sent_once_systemd_has_room_and_the_node_serves_meanwhile(node, busy_systemd):
    node.start()
    node.ok("put", key="a", value=1)
    assert next_state(busy_systemd) == b"READY=1"
    node.stop()


def test_a_node_stops_though_systemd_never_has_room(node, busy_systemd):
    node.start()
    node.stop()


def test_a_notify_socket_that_is_not_there_is_named_in_the_log(node):
    node.launcher = ["env", f"NOTIFY_SOCKET=@tidemark-test-absent-{node.client_port}"]
    node.start()
    node.await_log("cannot send READY=1 to NOTIFY_SOCKET")
