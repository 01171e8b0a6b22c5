"""Fixtures for a suite's conftest.py to take: `from cluster_fixtures import *`."""

import contextlib
import itertools
import shutil

import pytest

from cluster import Cluster


@contextlib.contextmanager
def _cluster_in(directory, **options):
    """Its data directories are removed afterwards, since WAL segments are large. Logs stay."""
    made = Cluster(directory, **options)
    try:
        with made:
            yield made
    finally:
        for node in made.nodes:
            shutil.rmtree(node.data, ignore_errors=True)


@pytest.fixture
def make_cluster(tmp_path):
    """make_cluster(size=3, flags=(), etcd=False) starts a cluster that ends with the test."""
    numbers = itertools.count(1)
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            _cluster_in(tmp_path / f"cluster{next(numbers)}", **options))


@pytest.fixture
def fresh_cluster(make_cluster):
    """Three empty nodes for this test alone."""
    return make_cluster()


@pytest.fixture(scope="module")
def cluster_options():
    """Of the shared cluster. A folder or a file may have its own."""
    return {}


@pytest.fixture(scope="module")
def module_cluster(tmp_path_factory, cluster_options):
    """One for each file, as which files run before another in its process is up to chance."""
    with _cluster_in(tmp_path_factory.mktemp("shared"), **cluster_options) as shared:
        yield shared


def _await_chores(wire):
    """A dropped index is cleared away in commits of its own. While any is left, one goes ahead of
    each write, so two empty commits in a row name different ids."""
    before, newest = None, wire.ok("commit", writes=[])["commit"]
    while newest != before:
        before, newest = newest, wire.ok("commit", writes=[])["commit"]


@pytest.fixture
def cluster(module_cluster):
    """Three nodes that a file's tests take turns on: all running, with no key, index or named pin.

    A test may kill and pause them. Earlier tests' commits remain in the history.
    """
    leader = module_cluster.start().leader()
    with leader.connect() as wire:
        for index in wire.ok("index_list")["indexes"]:
            wire.ok("index_drop", name=index["name"])
        for pin in wire.ok("pin_list")["pins"]:
            wire.ok("pin_drop", name=pin["name"])
        wire.ok("commit", writes=[{"op": "delete_range"}], timeout_ms=60000)
        _await_chores(wire)
    yield module_cluster
    module_cluster.show_logs()
    module_cluster.check()
