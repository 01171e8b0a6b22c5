"""The short seeded set: every workload and every nemesis once, through jepsen/run."""

import json
import os
import subprocess

import pytest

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


def jepsen_run(directory, workload, nemeses, seed, nodes, launcher=()):
    options = {"workload": workload, "nemesis": nemeses, "seed": seed, "nodes": nodes,
               "time": SECONDS, "out": directory}
    done = subprocess.run([*launcher, ROOT / "jepsen/run",
                           *(f"--{name}={value}" for name, value in options.items())],
                          capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def test_the_set_has_every_workload_and_plans_every_nemesis_for_its_first_round():
    planned = [next(rounds([NEMESES[name] for name in names.split(",")], seed))
               for _, names, seed, _ in RUNS]
    assert {nemesis.name for each in planned for nemesis in each} | {PROXIED} == set(NEMESES)
    assert {workload for workload, *_ in RUNS} == set(WORKLOADS)


@pytest.mark.parametrize("workload, nemeses, seed, nodes", RUNS)
def test_a_short_run_is_valid(tmp_path, workload, nemeses, seed, nodes):
    jepsen_run(tmp_path, workload, nemeses, seed, nodes)
    history = json.loads((tmp_path / "history.json").read_text())
    assert {operation["f"] for operation in history if operation["process"] == "nemesis"} == \
        {f"{step}-{name}" for step in ("start", "stop") for name in nemeses.split(",")}
    assert {path.name for path in tmp_path.iterdir()} == \
        {"history.json", "report.html", *(f"n{node + 1}.log" for node in range(nodes))}


def test_without_privilege_a_run_says_that_it_uses_proxies_and_its_history_can_be_checked(tmp_path):
    unprivileged = ["setpriv", "--bounding-set", "-sys_admin"] if os.geteuid() == 0 else []
    done = jepsen_run(tmp_path, "register", PROXIED, 2, 3, unprivileged)
    assert "loopback proxies" in done.stderr
    subprocess.run([ROOT / "jepsen/check", "--workload", "register", tmp_path / "history.json"],
                   check=True)
