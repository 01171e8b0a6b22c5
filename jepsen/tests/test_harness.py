"""A run fails when it should, and cleans up however it ends."""

import itertools
import os
import signal
import subprocess
from pathlib import Path

import pytest

from jepsen.clients.http_api import HttpDatabase
from jepsen.harness import failure
from jepsen.harness.failure import wait_for
from jepsen.harness.network import between
from jepsen.harness.node import ROOT, Build
from jepsen.harness.report import write_report
from jepsen.harness.run import Plan, run
from jepsen.harness.schedule import Nemesis, rounds
from jepsen.harness.workload import Anomaly, Call, Outcome, Verdict, Workload
from jepsen.nemeses import NEMESES

MARKUP = "<script>alert(1)</script>"


class Puts(Workload):
    def generate(self, dice):
        return Call("put", MARKUP)

    def invoke(self, db, call):
        db.put("key", call.value)
        return Outcome(call.value)

    def check(self, history):
        return Verdict()


def brief_run(directory, workload, attack=None):
    nemeses = [Nemesis("test", "", attack)] if attack else []
    return run(Plan("puts", nemeses, seconds=1, seed=1), workload, Build.find(), directory)


def test_a_node_that_ends_unasked_fails_the_run_and_its_data_is_kept(tmp_path):
    def attack(cluster, dice):
        os.kill(cluster.nodes[1].pid, signal.SIGUSR2)
        yield "a crash"

    result = brief_run(tmp_path, Puts(), attack)
    assert not result.valid and "n2 died of SIGUSR2" in result.failures[0]
    assert (tmp_path / "n2/identity").exists()


def test_a_cluster_that_does_not_recover_fails_the_run(tmp_path, monkeypatch):
    def attack(cluster, dice):
        cluster.network.cut(between([3], [1, 2]))
        monkeypatch.setattr(failure, "PATIENCE_SECONDS", 0.1)
        yield "never healed"

    result = brief_run(tmp_path, Puts(), attack)
    assert not result.valid and "in vain for every node to vote" in result.failures[0]


def test_a_run_in_which_nothing_succeeds_fails(tmp_path):
    class Refused(Puts):
        def invoke(self, db, call):
            return Outcome(call.value, "fail")

    result = brief_run(tmp_path, Refused())
    assert not result.valid and "too little progress" in result.failures[0]


def test_a_run_in_which_one_kind_of_client_never_succeeds_fails(tmp_path):
    class RefusedOverHttp(Puts):
        def invoke(self, db, call):
            return Outcome(call.value, "fail" if isinstance(db, HttpDatabase) else "ok")

    plan = Plan("puts", [], seconds=1, seed=1, clients=["python", "http"])
    result = run(plan, RefusedOverHttp(), Build.find(), tmp_path)
    assert "too little progress: no call of the http clients succeeded" in result.failures


def test_an_anomaly_fails_the_run_and_is_shown_as_text(tmp_path):
    class Broken(Puts):
        def check(self, history):
            return Verdict([Anomaly("G-single", f"because {MARKUP}", history[:2])])

    result = brief_run(tmp_path, Broken())
    page = write_report(result, tmp_path).read_text()
    assert not result.valid and not result.failures
    assert "Anomaly: G-single" in page and page.count("&lt;script&gt;") == 3
    assert "<script" not in page


def processes_in(directory):
    def command_of(path):
        try:
            return path.read_bytes()
        except OSError:
            return b""

    return [path for path in Path("/proc").glob("[0-9]*/cmdline")
            if f"--data\0{directory}/".encode() in command_of(path)]


@pytest.mark.parametrize("number, code", [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_signal_leaves_no_node_running(tmp_path, number, code):
    command = [ROOT / "jepsen/run", "--workload", "set", "--nemesis", "pause", "--out", tmp_path]
    with subprocess.Popen(command) as harness:
        try:
            wait_for(lambda: len(list(tmp_path.glob("n?/identity"))) == 3, "the nodes")
            assert len(processes_in(tmp_path)) == 3
        finally:
            harness.send_signal(number)
    assert harness.returncode == code
    wait_for(lambda: not processes_in(tmp_path), "the nodes to end")


@pytest.mark.parametrize("arguments, remedy", [
    (["--nemesis", "kill,flood"], "there is no nemesis 'flood'"),
    (["--client", "c,perl"], "there is no client 'perl'"),
    (["--client", "grpc"], "there is no client 'grpc' for set"),
    (["--time", "nan"], "give a number above 0"),
    (["--binary", "missing"], "missing is not a program"),
    (["--out", "."], "is not empty"),
])
def test_a_wrong_argument_is_named_and_nothing_is_touched(tmp_path, arguments, remedy):
    (tmp_path / "kept").touch()
    done = subprocess.run([ROOT / "jepsen/run", "--workload", "set", *arguments], cwd=tmp_path,
                          env={**os.environ, "TIDEMARK_BINARY": str(Build.find().binary)},
                          capture_output=True, text=True)
    assert done.returncode == 2 and remedy in done.stderr
    assert os.listdir(tmp_path) == ["kept"]


def test_a_seed_fixes_the_rounds_and_no_round_takes_two_votes_away():
    def plan(seed):
        return list(itertools.islice(rounds(list(NEMESES.values()), seed), 500))

    assert plan(1) == plan(1) != plan(2)
    assert {first.name for first, *_ in plan(1)[:len(NEMESES)]} == set(NEMESES)
    partners = [nemesis for _, *others in plan(1) for nemesis in others]
    assert partners and not any(nemesis.needs_health for nemesis in partners)
