"""dev and ops/run: a local cluster of child processes."""

import contextlib
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from cluster import BINARY, ROOT, environment, is_readable, run_binary
from ops.tests.command_line import CommandLine, background, dev_port
from wire import PATIENCE_SECONDS


@pytest.fixture
def directory(tmp_path):
    yield tmp_path / "my data" / "dev"
    shutil.rmtree(tmp_path / "my data", ignore_errors=True)


@contextlib.contextmanager
def dev(directory, port, *flags):
    """Yields the process and what it announced."""
    with background(BINARY, "dev", "--dir", directory, "--port", port, "-o", "json",
                    *flags) as running:
        while not (line := running.read_until("\n")).startswith("{"):
            assert "still waiting" in line
        yield running, json.loads(line)


def test_a_cluster_starts_stops_cleanly_and_keeps_its_data(directory):
    port = dev_port()
    with dev(directory, port) as (running, announced):
        assert [(node["client"], node["http"]) for node in announced["nodes"]] == [
            (f"127.0.0.1:{port + step}", f"http://127.0.0.1:{port + step + 2}")
            for step in (0, 10, 20)]
        tidemark = CommandLine(announced["endpoints"])
        assert [row["peer"] for row in tidemark.rows("member", "list")] == [
            f"tcp://127.0.0.1:{port + step + 1}" for step in (0, 10, 20)]
        tidemark("put", "kept", "yes")
        os.kill(announced["nodes"][0]["pid"], signal.SIGSTOP)
        assert running.stop(signal.SIGINT) == 0
    for node in announced["nodes"]:
        assert not Path(f"/proc/{node['pid']}").exists()
        assert Path(node["log"]).read_text().endswith("stopped\n")

    with dev(directory, dev_port()) as (running, announced):
        assert CommandLine(announced["endpoints"])("get", "kept") == "yes\n"
        assert running.stop() == 0


def test_etcd_is_served_on_each_fourth_port(directory):
    port = dev_port()
    with dev(directory, port, "--etcd") as (running, announced):
        assert [node["etcd"] for node in announced["nodes"]] == [
            f"http://127.0.0.1:{port + step + 3}" for step in (0, 10, 20)]
        CommandLine(announced["endpoints"])("put", "greeting", "hello")
        for node in announced["nodes"]:
            assert subprocess.check_output(
                ["etcdctl", "--endpoints", node["etcd"], f"--command-timeout={PATIENCE_SECONDS}s",
                 "get", "greeting"], text=True) == "greeting\nhello\n"
        assert running.stop() == 0


def test_a_fourth_port_that_is_taken_matters_only_with_etcd(directory):
    port = dev_port(1)
    with socket.create_server(("127.0.0.1", port + 3)):
        refused = run_binary("dev", "--dir", directory, "--port", port, "--nodes", 1, "--etcd")
        assert refused.returncode == 2 and f"cannot have port {port + 3}" in refused.stderr
        with dev(directory, port, "--nodes", 1) as (running, announced):
            assert "etcd" not in announced["nodes"][0]
            assert running.stop() == 0


def test_a_killed_node_can_be_started_again_as_printed(directory):
    with dev(directory, dev_port()) as (running, announced):
        leader = announced["nodes"][announced["leader"] - 1]
        os.kill(leader["pid"], signal.SIGKILL)
        running.read_until(f"node {leader['id']} was ended by signal 9; to start it again: ")
        CommandLine(announced["endpoints"])("put", "missed", "yes")
        with background(*shlex.split(running.read_until("\n"))):
            assert CommandLine(leader["client"])("get", "missed") == "yes\n"
        assert running.stop() == 0


def test_the_nodes_do_not_outlive_a_killed_dev(directory):
    with dev(directory, dev_port(1), "--nodes", 1) as (running, announced):
        with open(os.pidfd_open(announced["nodes"][0]["pid"])) as node:
            running.stop(signal.SIGKILL)
            assert is_readable(node, PATIENCE_SECONDS)


def test_a_directory_is_for_one_cluster_of_one_size(offline, directory):
    port = dev_port()
    with dev(directory, port, "--nodes", 1, "--log-format", "json") as (running, announced):
        assert json.loads((directory / "n1.log").read_text().splitlines()[0])["level"] == "info"
        assert "in use" in offline.fails(2, "dev", "--dir", directory, "--port", dev_port(1))
        assert running.stop() == 0
    assert "a cluster of 1, not 3" in offline.fails(2, "dev", "--dir", directory, "--port", port,
                                                    "--nodes", 3)
    with dev(directory, port) as (running, announced):
        (node,) = announced["nodes"]
        os.kill(node["pid"], signal.SIGKILL)
        assert running.wait() == 3

    (directory / "n1" / "vote").write_text("scribble")
    assert "vote" in offline.fails(65, "dev", "--dir", directory, "--port", port)


@pytest.mark.parametrize("flags, complaint", [
    ("--nodes 0", "at least 1"), ("--nodes 10", "at most 9"), ("5", "does not expect"),
    ("--data here", "--dir"), ("--vacuum-intervall 1s", "did you mean --vacuum-interval"),
    ("--vacuum-interval soon", "cannot be"),
])
def test_a_mistake_starts_nothing_and_leaves_nothing(offline, directory, flags, complaint):
    assert complaint in offline.fails(2, "dev", "--dir", directory, "--port", dev_port(),
                                      *flags.split())
    assert not directory.exists()


def test_ports_and_a_directory_that_cannot_be_had_are_named(offline, directory, tmp_path):
    port = dev_port()
    with socket.create_server(("127.0.0.1", port + 21)):
        assert f"port {port + 21}" in offline.fails(2, "dev", "--dir", directory, "--port", port)
    assert "above 65535" in offline.fails(2, "dev", "--dir", directory, "--port", 65530)
    assert not directory.exists()
    (tmp_path / "file").touch()
    assert "Not a directory" in offline.fails(2, "dev", "--dir", tmp_path / "file", "--port", port)


def test_the_commands_that_ops_run_suggests_work(directory):
    with background(ROOT / "ops" / "run", "--dir", directory, "--port", dev_port(),
                    env=environment(TIDEMARK_BINARY=str(BINARY))) as running:
        running.read_until("in another terminal:\n")
        script = running.read_until("\n\n")
        assert "export TIDEMARK_ENDPOINTS=" in script
        with background("bash", "-ec", script) as suggested:
            suggested.process.stdin.close()
            assert re.match('commit 1\nhello\n1\t"hello"\n', suggested.read_until("ID "))
            assert suggested.wait() == 0
        assert running.stop() == 0
