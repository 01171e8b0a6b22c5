"""The short seeded set: every workload and every nemesis once, through jepsen/run."""

import json
import os
import subprocess

import pytest

from jepsen.clients import CLIENTS, ETCD_CLIENTS
from jepsen.harness.node import ROOT
from jepsen.harness.schedule import rounds
from jepsen.nemeses import NEMESES
from jepsen.workloads import WORKLOADS

SECONDS = 3
PROXIED = "isolate"
RUNS = [
    ("register", "stale-leader,pause", 4, 3),
    ("append", "partition,kill", 5, 3),
    ("append-serializable", "bridge,transfer", 9, 5),
    ("bank", "damage,majority", 16, 3),
    ("set", "power,slow-disk", 17, 3),
    ("counter", "one-way,failing-disk", 18, 3),
    ("views", "vacuum,checkpoint", 21, 3),
    ("index", "wipe,full-disk", 28, 3),
    ("watch", "membership,loss", 32, 3),
    ("feed", "stuck-disks", 1, 5),
    ("lock", "clock,hung-disk", 36, 3),
]
# With TLS and every kind of client, each of which must succeed in the calls that are named.
MIXED_RUNS = [
    ("register", "kill", 1, "read write cas"),
    ("append-serializable", "partition", 2, "txn"),
    ("bank", "pause", 3, "read transfer"),
    ("counter", "hang-up", 4, "read add"),
    ("watch", "hang-up", 5, "write watch catch_up"),
    ("feed", "kill", 6, "write poll"),
    ("lock", "transfer", 7, "read await_vacancy"),
]
# Through etcd's API, with both kinds of client.
ETCD_RUNS = [
    ("etcd-register", "stale-leader", [], "read write"),
    ("etcd-append", "mid-commit", ["--tls"], "txn"),
    ("etcd-watch", "kill", [], "write watch catch_up"),
    ("etcd-lock", "hang-up", ["--tls"], "read await_vacancy"),
]


def jepsen_run(directory, workload, nemeses, seed, nodes, launcher=(), flags=()):
    options = {"workload": workload, "nemesis": nemeses, "seed": seed, "nodes": nodes,
               "time": SECONDS, "out": directory}
    done = subprocess.run([*launcher, ROOT / "jepsen/run", *flags,
                           *(f"--{name}={value}" for name, value in options.items())],
                          capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_set_has_every_workload_and_plans_every_nemesis_for_its_first_round():
    planned = [next(rounds([NEMESES[name] for name in names.split(",")], seed))
               for _, names, seed, _ in RUNS]
    alone = {PROXIED, *(name for _, name, *_ in MIXED_RUNS + ETCD_RUNS)}
    assert {nemesis.name for each in planned for nemesis in each} | alone == set(NEMESES)
    assert {workload for workload, *_ in RUNS + ETCD_RUNS} == set(WORKLOADS)


@pytest.mark.parametrize("workload, nemeses, seed, nodes", RUNS)
def test_a_short_run_is_valid(tmp_path, workload, nemeses, seed, nodes):
    jepsen_run(tmp_path, workload, nemeses, seed, nodes)
    history = json.loads((tmp_path / "history.json").read_text())
    assert {operation["f"] for operation in history if operation["process"] == "nemesis"} == \
        {f"{step}-{name}" for step in ("start", "stop") for name in nemeses.split(",")}
    assert {path.name for path in tmp_path.iterdir()} == \
        {"history.json", "report.html", *(f"n{node + 1}.log" for node in range(nodes))}


@pytest.mark.parametrize("workload, nemesis, seed, calls", MIXED_RUNS)
def test_a_short_run_with_tls_and_every_client_is_valid(tmp_path, workload, nemesis, seed, calls):
    jepsen_run(tmp_path, workload, nemesis, seed, 3, flags=["--tls", "--client=all"])
    history = json.loads((tmp_path / "history.json").read_text())
    succeeded = {(each["client"], each["f"]) for each in history if each["type"] == "ok"}
    assert succeeded >= {(client, f) for client in CLIENTS for f in calls.split()}
    for log in tmp_path.glob("n?.log"):
        assert "tls+tcp://" in log.read_text() and " tcp://" not in log.read_text()
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize("workload, nemesis, flags, calls", ETCD_RUNS)
def test_a_short_run_through_etcds_api_is_valid(tmp_path, workload, nemesis, flags, calls):
    jepsen_run(tmp_path, workload, nemesis, 1, 3, flags=[*flags, "--client=all"])
    history = json.loads((tmp_path / "history.json").read_text())
    succeeded = {(each["client"], each["f"]) for each in history if each["type"] == "ok"}
    assert succeeded >= {(client, f) for client in ETCD_CLIENTS for f in calls.split()}


def test_without_privilege_a_run_says_that_it_uses_proxies_and_its_history_can_be_checked(tmp_path):
    unprivileged = ["setpriv", "--bounding-set", "-sys_admin"] if os.geteuid() == 0 else []
    done = jepsen_run(tmp_path, "register", PROXIED, 2, 3, unprivileged)
    assert "loopback proxies" in done.stderr
    subprocess.run([ROOT / "jepsen/check", "--workload", "register", tmp_path / "history.json"],
                   check=True)
