"""The benchmarks do the work that they report. No test here judges a speed."""

import json
import os
import signal
import subprocess
from xml.etree import ElementTree

import pytest

from cluster import BINARY, PATIENCE_SECONDS, ROOT, environment, free_port, run_binary, wait_for

TINY = ["--scale", "0.002", "--duration", "0.1", "--repeats", "1"]


def bench(cluster, *words):
    return run_binary("bench", *words, "--endpoints", cluster.endpoints, "--timeout", "60s")


def report_of(cluster, *words):
    done = bench(cluster, *words, "-o", "json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def newest(cluster):
    return cluster.leader().ok("get", key="any")["view"]


def program(name, *words):
    return subprocess.run([ROOT / "ops/bench" / name, *map(str, words)], capture_output=True,
                          text=True, env=environment(TIDEMARK_BINARY=str(BINARY)), timeout=600)


def test_load_writes_each_key_once(cluster):
    report = report_of(cluster, "load", "--keys", 250, "--value-size", 40)
    entries = cluster.leader().ok("scan")["entries"]
    assert report["operations"] == len({entry["commit"] for entry in entries}) == 3
    assert (len(entries), entries[0]["key"], entries[-1]["key"]) == (250, "_b000000", "_b00007p")
    assert {(len(entry["value"]), entry["version"]) for entry in entries} == {(40, 1)}


def test_each_put_that_is_counted_is_a_commit(cluster):
    before = newest(cluster)
    report = report_of(cluster, "put", "--duration", "200ms", "--keys", 5, "--prefix", "mine/")
    assert newest(cluster) - before == report["operations"] > 0
    assert report["per_second"] == pytest.approx(report["operations"] / report["seconds"])
    latencies = [report[f"{name}_ms"] for name in ("p50", "p90", "p99", "p999", "max")]
    assert latencies == sorted(latencies) and 0 < latencies[-1] <= report["seconds"] * 1010
    assert cluster.leader().ok("scan", prefix="mine/", count_only=True)["count"] == 5


def test_transactions_write_two_keys_and_conflicts_write_none(cluster):
    report_of(cluster, "load", "--keys", 2)
    report = report_of(cluster, "transaction", "--keys", 2, "--operations", 300)
    assert report["operations"] + report["conflicts"] == 300 and report["conflicts"] > 0
    versions = [entry["version"] for entry in cluster.leader().ok("scan")["entries"]]
    assert versions == [1 + report["operations"]] * 2


def test_churn_deletes_too(cluster):
    report_of(cluster, "churn", "--keys", 1, "--operations", 300, "--prefix", "churn")
    history = cluster.leader().ok("history", key="churn000000")["entries"]
    assert {"deleted" in entry for entry in history} == {True, False}


@pytest.mark.parametrize("workload", ["get", "get-at", "scan", "transaction"])
def test_a_read_that_finds_nothing_is_an_error(cluster, workload):
    done = bench(cluster, workload, "--keys", 100, "--operations", 50, "-o", "json")
    assert done.returncode == 1 and "bench load" in done.stderr
    assert json.loads(done.stdout)["operations"] == 0
    report_of(cluster, "load", "--keys", 100)
    report = report_of(cluster, workload, "--keys", 100, "--operations", 50)
    assert (report["operations"] + report["conflicts"], report["errors"]) == (50, 0)


@pytest.mark.parametrize("workload", ["get-at", "scan"])
def test_reads_are_at_the_named_commit(cluster, workload):
    report_of(cluster, "load", "--keys", 100)
    loaded = newest(cluster)
    cluster.leader().ok("commit", writes=[{"op": "delete_range"}])
    assert report_of(cluster, workload, "--keys", 100, "--operations", 9, "--at", loaded)


def test_a_rate_is_never_exceeded(cluster):
    report = report_of(cluster, "put", "--rate", 100, "--operations", 21)
    assert report["operations"] == 21 and report["seconds"] >= 0.2


def test_an_interrupt_ends_the_run_with_its_report(cluster):
    before = newest(cluster)
    with subprocess.Popen([BINARY, "bench", "put", "--rate", "100", "--duration", "10m",
                           "--endpoints", cluster.endpoints], stdout=subprocess.PIPE, text=True,
                          env=environment()) as child:
        try:
            wait_for(lambda: newest(cluster) > before)
            child.send_signal(signal.SIGINT)
            output, _ = child.communicate(timeout=PATIENCE_SECONDS)
        finally:
            child.kill()
    assert child.returncode == 0 and f" {newest(cluster) - before} in " in output


@pytest.mark.parametrize("words, code, said", [
    (["punt"], 2, "load|put"),
    (["put", "--at", 1], 2, "--at means nothing"),
    (["load", "--duration", "1s"], 2, "--duration means nothing"),
    (["scan", "--keys", 99], 2, "needs 100 keys"),
    (["load", "--value-size", "1MiB"], 2, "over 2 MiB"),
    (["put", "--connections", 1000, "--depth", 1000], 2, "would be under way"),
    (["put", "--prefix", "x" * 251], 2, "--prefix"),
    (["put"], 3, "no node served"),
])
def test_a_run_that_cannot_work_says_why(words, code, said):
    done = run_binary("bench", *words, "--endpoints", f"127.0.0.1:{free_port()}",
                      "--timeout", "100ms")
    assert (done.returncode, done.stdout) == (code, "") and said in done.stderr


def test_saved_figures_become_medians_ratios_and_bars(tmp_path):
    saved, chart = tmp_path / "figures.json", tmp_path / "chart.svg"
    saved.write_text(json.dumps({
        "format": 1, "machine": "a <b> machine", "seconds": 2, "repeats": 3, "keys": 100,
        "many_keys": 1000, "versions": {"tidemark": "1", "etcd": "2", "redis": "3"},
        "samples": {"put": {"tidemark": [2600, 2000, 1800], "etcd": [80], "redis": [4000]},
                    "put-tls": {"tidemark": [1300]},
                    "restart": {"tidemark": [1], "etcd": [5]},
                    "failover": {"tidemark": [0.1], "etcd": [1]}}}))
    table = program("compare", "--render", saved, "--svg", chart).stdout
    for said in ("2,000/s ±20%", "25.0× etcd (≥ 20: met); 0.500× Redis (≥ 1.5: **missed**)",
                 "0.200× etcd (≤ 0.12: **missed**)", "0.100× etcd (≤ 0.2: met)", "promises less",
                 "0.650× plain (≥ 0.7: **missed**)"):
        assert said in table
    _, ours, _, redis, *_ = ElementTree.parse(chart).findall("{*}rect")
    assert float(ours.get("width")) * 2 == float(redis.get("width"))

    saved.write_text("[]")
    assert "is not a file that --json wrote" in program("compare", "--render", saved).stderr


def compared(systems, tmp_path):
    """The systems that each row has a figure for."""
    saved = tmp_path / "figures.json"
    # PostgreSQL's own user cannot enter pytest's directories.
    directory = ["--directory", tmp_path] * ("postgres" not in systems)
    done = program("compare", "--systems", systems, *TINY, *directory, "--json", saved)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.iterdir()) == [saved]
    assert program("compare", "--render", saved).stdout == done.stdout
    return [system for row in json.loads(saved.read_text())["samples"].values() for system in row]


def test_compare_measures_every_row_and_leaves_nothing(tmp_path):
    assert compared("tidemark", tmp_path) == ["tidemark"] * 14


def test_a_row_with_tls_is_measured_beside_its_plain_one(tmp_path):
    done = program("compare", "--systems", "tidemark", "--rows", "get-tls", *TINY,
                   "--directory", tmp_path)
    plain, secured = (line for line in done.stdout.splitlines() if "inearizable get" in line)
    assert "TLS" not in plain and "With TLS" in secured and "× plain (≥ 0.7: " in secured


@pytest.mark.skipif("BENCH_PEERS" not in os.environ,
                    reason="installs etcd, PostgreSQL and Redis; set BENCH_PEERS=1")
def test_compare_measures_the_peers(tmp_path):
    systems = compared("etcd,postgres,redis", tmp_path)
    assert [systems.count(name) for name in ("etcd", "postgres", "redis")] == [11, 3, 5]


def test_every_part_of_growth_gives_figures(tmp_path):
    saved = tmp_path / "growth.json"
    done = program("growth", *TINY, "--soak", 1, "--rate", 500, "--directory", tmp_path,
                   "--json", saved)
    assert done.returncode == 0, done.stderr
    assert {finding["part"] for finding in json.loads(saved.read_text())["findings"]} == {
        "batching", "keys", "versions", "connections", "nodes", "replicas", "idle", "pauses",
        "storm", "catch-up", "leases", "soak"}
