"""The test suites of etcd's client libraries. docs/testing.md says why some are left out."""

import re
import sys
from pathlib import Path

import pytest

from cluster import ROOT
from programs import go_tests, installed, run_go_test, run_suite, servers
from embedded_etcd import go_program

HERE = Path(__file__).parent
GO_TESTS = [(suite, name) for suite in ("concurrency.test", "elections.test", "recipes.test")
            for name in go_tests(go_program(suite))]
PYTHON_ETCD3_LEFT_OUT = [
    "TestAlarms",
    "TestClient::test_user_pwd_auth",
    "TestEtcd3::test_get_key_serializable",
    "TestEtcd3::test_get_prefix_serializable",
    "TestEtcd3::test_member_list",
    "TestEtcd3::test_snapshot",
]


def run_pytest_on_default_port(directory, python, *arguments, cwd, **variables):
    """A test that finds no server may skip itself, so none may be skipped."""
    output = run_suite(
        "unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc",
        sys.executable, HERE / "on_default_port.py", directory, python, "-m", "pytest", "-q", "-ra",
        "-c", "/dev/null", "--rootdir", cwd, "-p", "no:cacheprovider", *arguments, cwd=cwd,
        PYTHONPATH=f"{HERE}:{ROOT / 'node' / 'tests'}", **variables)
    assert "skipped" not in re.search(r"^\d+ passed.*", output, re.MULTILINE)[0]


@pytest.mark.parametrize("suite, name", GO_TESTS)
def test_go_client(tmp_path, suite, name):
    with servers(tmp_path, size=3) as addresses:
        run_go_test(go_program(suite), name, ENDPOINTS=",".join(addresses))


def test_python_etcd3(tmp_path):
    left_out = [f"--deselect=tests/test_etcd3.py::{name}" for name in PYTHON_ETCD3_LEFT_OUT]
    run_pytest_on_default_port(
        tmp_path, sys.executable, "-p", "few_examples", "tests", *left_out,
        cwd=installed("python-etcd3"), TEST_ETCD_VERSION="v3.5")


def test_etcd3gw(tmp_path):
    run_pytest_on_default_port(tmp_path, installed("python", "bin", "python"), "--pyargs",
                               "etcd3gw.tests", cwd=tmp_path)
