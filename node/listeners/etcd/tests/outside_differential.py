"""Tidemark answers random requests as etcd 3.7 does. ops/test-outside runs this.

The requests and the comparison are in ops/outside/differential. SEED is the first seed, SEEDS
their number, and STEPS the length of each run.
"""

import os
import subprocess

import pytest

from cluster import Cluster
from embedded_etcd import EmbeddedEtcd, go_program

FIRST_SEED = int(os.environ.get("SEED", 1))


def compare(directory, *flags, tidemark_flags=()):
    interval = ["--watch-progress-notify-interval", "100ms"]
    with (EmbeddedEtcd(directory / "etcd", flags=interval) as real,
          Cluster(directory, etcd=True,
                  flags=["--etcd-progress-interval", "100ms", *tidemark_flags]) as cluster):
        return subprocess.run(
            [go_program("differential"), "--etcd", real.addresses[0],
             "--tidemark", ",".join(node.etcd for node in cluster.nodes), *map(str, flags)],
            stdout=subprocess.PIPE, text=True, timeout=3000)


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + int(os.environ.get("SEEDS", 2))))
def test_every_option_gets_etcds_answer(tmp_path, seed):
    run = compare(tmp_path, "--seed", seed, "--steps", os.environ.get("STEPS", 3000))
    print(run.stdout)
    assert run.returncode == 0


@pytest.mark.parametrize("field, method", [
    ("ResponseHeader.raft_term", "KV/Range"),
    ("RangeResponse.more", "KV/"),
    ("LeaseTimeToLiveResponse.TTL", "Lease/LeaseTimeToLive"),
    ("Event.prev_kv", "Watch/Watch"),
])
def test_a_spoiled_reply_is_found(tmp_path, field, method):
    run = compare(tmp_path, "--seed", 7, "--spoil", field)
    heading, request, theirs, ours = run.stdout.splitlines()
    assert run.returncode == 1 and heading.startswith("seed 7, ") and method in heading
    name = field.partition(".")[2] + ":"
    assert request.startswith("request:") and theirs.count(name) > ours.count(name)


def test_another_limit_is_found(tmp_path):
    run = compare(tmp_path, tidemark_flags=["--etcd-max-txn-ops", "127"])
    assert run.returncode == 1 and "too many operations" in run.stdout.splitlines()[-1]
