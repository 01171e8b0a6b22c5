"""Connections leave nothing behind, and the soak would see it if they did."""

import subprocess

import pytest

from jepsen.harness.failure import Failure
from jepsen.harness.node import ROOT, Build
from jepsen.soak import case, crowd
from jepsen.soak.__main__ import CASES
from jepsen.soak.stages import LISTENERS

CONNECTIONS = 2000


@pytest.mark.parametrize("name", CASES)
def test_connections_that_leave_at_every_stage_leave_nothing_behind(name):
    done = subprocess.run([ROOT / "jepsen/soak/run", f"--cases={name}",
                           f"--connections={CONNECTIONS}"], capture_output=True, text=True,
                          timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    listener, _, tls = name.partition("-")
    kinds = len(LISTENERS[listener]("").stages(bool(tls))) * len(crowd.WAYS) * 2
    assert f"{name}: {CONNECTIONS:,} connections of {kinds} kinds" in done.stdout


def soak_a_leaky_node(directory):
    build = Build.find()
    preloads = [build.module("jepsen_heap"), build.module("jepsen_leak")]
    case.soak(directory, build.binary, preloads, "native", False, CONNECTIONS)


def test_a_leak_of_100_bytes_a_connection_is_found(tmp_path, monkeypatch):
    monkeypatch.setenv("JEPSEN_LEAK_BYTES", "100")
    monkeypatch.setattr(case, "PATIENCE_SECONDS", 0)
    with pytest.raises(Failure, match="the heap has grown"):
        soak_a_leaky_node(tmp_path)


def test_a_leak_of_descriptors_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(crowd, "PATIENCE_SECONDS", 1)
    with pytest.raises(Failure, match="still holds"):
        soak_a_leaky_node(tmp_path)
