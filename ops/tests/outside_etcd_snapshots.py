"""Moving in from etcd 3.7, whose compaction keeps the deletions of its own revision."""

import os

import pytest

from embedded_etcd import EmbeddedEtcd
from ops.tests.etcd_data import check_moving_in

SEED = int(os.environ.get("SEED", 1))


@pytest.mark.parametrize("seed", [SEED, SEED + 1])
def test_keys_history_and_leases_are_as_in_etcd(offline, tmp_path, seed):
    with EmbeddedEtcd(tmp_path / "etcd", flags=["--compaction-batch-limit=5"]) as real:
        check_moving_in(offline, real.addresses[0], tmp_path, seed)
