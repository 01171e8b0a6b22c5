"""Kubernetes' own tests of its storage layer, each on a new node."""

import re
import subprocess
from pathlib import Path

import pytest

from cluster import ROOT
from programs import go_tests, run_go_test, servers
from embedded_etcd import go_program

SUITE = go_program("kubernetes-storage")
TESTS = go_tests(SUITE)


@pytest.mark.parametrize("name", TESTS)
def test_storage(tmp_path, name):
    with servers(tmp_path) as (address,):
        run_go_test(SUITE, name, "-endpoint", address)


def test_all_that_kubernetes_runs_on_etcd_is_run():
    package = subprocess.check_output(
        ["go", "list", "-f", "{{.Dir}}", "k8s.io/apiserver/pkg/storage/etcd3"],
        cwd=ROOT / "ops" / "outside", text=True).strip()
    theirs = {name for source in Path(package).glob("*_test.go")
              for name in re.findall(r"storagetesting\.(Run(?!Benchmark)\w+)", source.read_text())}
    assert {name.partition(":")[0] for name in TESTS} == theirs
