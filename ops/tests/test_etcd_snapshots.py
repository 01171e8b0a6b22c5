"""Moving in from a real etcd, and out again."""

import pytest

from cluster import Cluster, wait_for
from etcd_client import Etcd
from ops.tests.command_line import background
from ops.tests.etcd_data import Writer, as_entry, check_moving_in, entries, events, pairs, restored
from ops.tests.rescue import SMALL_SEGMENTS, await_votes, digest
from real_etcd import RealEtcd, etcd_environment, etcdctl, etcdctl_command

MIB = 1 << 20


@pytest.fixture
def real(tmp_path):
    with RealEtcd(tmp_path / "etcd", [f"--max-request-bytes={8 * MIB}"]) as server:
        yield server


@pytest.fixture
def original(real):
    with Etcd(real.address) as connection:
        yield connection


def test_keys_history_and_leases_are_as_in_etcd(offline, tmp_path):
    with RealEtcd(tmp_path / "etcd", ["--experimental-compaction-batch-limit=5"]) as real:
        check_moving_in(offline, real.address, tmp_path, seed=34)


def test_an_empty_etcd_goes_on_from_revision_1(offline, real, original, tmp_path):
    original.call("Lease/LeaseGrant", ID=5, TTL=3600)
    cluster, said = restored(offline, real.save(tmp_path / "db"), tmp_path)
    assert (said["commit"], said["horizon"], said["keys"], said["leases"]) == (1, 0, 0, 1)
    with cluster, Etcd(cluster.leader()) as copy:
        assert copy.put(b"a", b"1", lease=5).header.revision == 2


def test_deletes_that_compaction_removed_still_count(offline, real, original, tmp_path):
    for key in b"a", b"b", b"c":
        original.put(key, b"1")
    original.call("KV/DeleteRange", key=b"b")
    last = original.call("KV/DeleteRange", key=b"c").header.revision
    original.call("KV/Compact", revision=last, physical=True)

    cluster, said = restored(offline, real.save(tmp_path / "db"), tmp_path)
    assert (said["commit"], said["horizon"]) == (last, last - 1)
    with cluster, Etcd(cluster.leader()) as copy:
        assert pairs(copy, last) == pairs(original, last)
        assert "compacted" in copy.refused("KV/Range", key=b"a", revision=last - 1)[1]
        assert copy.put(b"d", b"1").header.revision == last + 1
        assert [event.kv.key for event in events(copy, last, last + 1)] == [b"d"]


def test_at_stops_at_any_revision_that_etcd_had(offline, real, original, tmp_path):
    writer = Writer(original, seed=1)
    first, middle, last = (writer.write(30) for _ in range(3))
    original.call("KV/Compact", revision=first, physical=True)
    snapshot = real.save(tmp_path / "db")

    for at, horizon in (first, first - 1), (middle, first):
        cluster, said = restored(offline, snapshot, tmp_path / str(at), "--at", at)
        assert (said["commit"], said["horizon"]) == (at, horizon)
        with cluster, cluster.leader().connect() as wire:
            assert entries(wire, at) == [as_entry(pair) for pair in pairs(original, at)]
            assert wire.ok("put", key="next", value=1)["commit"] == at + 1
    for at in 0, first - 1, last + 1, 2**64 - 1:
        assert f"holds revisions {first} to {last}, and not {at}" in offline.fails(
            2, "restore", snapshot, "--data", tmp_path / "new", "--at", at)
    assert not (tmp_path / "new").exists()


def test_restoring_on_every_member_ends_in_one_cluster(offline, real, original, tmp_path):
    last = Writer(original, seed=2).write(60)
    snapshot = real.save(tmp_path / "db")
    cluster = Cluster(tmp_path, flags=SMALL_SEGMENTS)
    first, *others = cluster.nodes

    def restore(node):
        return ["restore", snapshot, "--data", node.data, "--id", node.id,
                "--cluster", node.cluster_flag]

    made = offline.json(*restore(first))
    for node in others:
        assert "restore it on node 1" in offline.fails(2, *restore(node))
    with cluster:
        await_votes(cluster)
        assert {node.status()["cluster"] for node in cluster.nodes} == {made["cluster"]}
        digests = {digest(node, last) for node in cluster.nodes}
    with restored(offline, snapshot, tmp_path / "again")[0] as again:
        assert digests == {digest(again.leader(), last)}


def test_the_database_in_etcds_directory_needs_a_flag(offline, real, original, tmp_path):
    last = Writer(original, seed=3).write(30)
    expected = [as_entry(pair) for pair in pairs(original)]
    real.stop()
    database = real.data / "member" / "snap" / "db"

    assert "add --skip-hash-check" in offline.fails(2, "restore", database, "--data",
                                                    tmp_path / "n1")
    assert not (tmp_path / "n1").exists()
    assert "warning: the file has no hash" in offline.run("inspect", database).stderr
    cluster, _ = restored(offline, database, tmp_path, "--skip-hash-check")
    with cluster, cluster.leader().connect() as wire:
        assert entries(wire, last) == expected


def test_users_and_roles_are_said_to_stay_behind(offline, real, tmp_path):
    quiet = offline.run("restore", real.save(tmp_path / "before"), "--data", tmp_path / "a")
    assert quiet.stderr.startswith("next: ")
    etcdctl(real.address, "user", "add", "ada", "--no-password")
    for role in "readers", "writers":
        etcdctl(real.address, "role", "add", role)
    said = offline.run("restore", real.save(tmp_path / "after"), "--data", tmp_path / "b")
    assert said.returncode == 0
    assert "users (1) and roles (2) are not carried over" in said.stderr
    assert "tidemark token create" in said.stderr


@pytest.mark.parametrize("key, size, complaint", [
    (b"k" * 4097, 1, "has 4097 bytes, and the limit is 4096"),
    (b"big\x1b", 4 * MIB - 4, f'value of key "big\\x1b" has {4 * MIB - 4} bytes'),
], ids=["key", "value"])
def test_a_key_past_the_limits_is_refused_until_it_is_deleted(offline, real, original, tmp_path,
                                                              key, size, complaint):
    original.put(b"fits", bytes(4 * MIB - 5))
    original.put(key, bytes(size))
    assert complaint in offline.fails(1, "restore", real.save(tmp_path / "before"), "--data",
                                      tmp_path / "new")
    assert not (tmp_path / "new").exists()

    last = original.call("KV/DeleteRange", key=key).header.revision
    said = offline.run("restore", real.save(tmp_path / "after"), "--data", tmp_path / "new")
    assert f"commit {last}, horizon {last - 1}, keys 1," in said.stdout
    assert f"history before revision {last} is left out, since it holds a key" in said.stderr


def test_etcdctl_saves_a_backup_that_restore_takes(offline, make_cluster, tmp_path):
    (source,) = make_cluster(size=1, flags=SMALL_SEGMENTS, etcd=True).nodes
    with Etcd(source) as etcd:
        last = Writer(etcd, seed=4).write(60)
    etcdctl(source.etcd, "snapshot", "save", tmp_path / "saved")

    assert offline.json("inspect", tmp_path / "saved")["kind"] == "backup"
    cluster, said = restored(offline, tmp_path / "saved", tmp_path)
    assert said["commit"] == last
    with cluster:
        assert digest(cluster.leader(), last) == digest(source, last)


def test_make_mirror_copies_the_keys_and_then_follows_them(make_cluster, real, original):
    (source,) = make_cluster(size=1, flags=SMALL_SEGMENTS, etcd=True).nodes

    def values(etcd):
        return {pair.key: pair.value for pair in pairs(etcd)}

    with Etcd(source) as etcd:
        # More than the thousand that it reads at a time.
        source.ok("commit", writes=[{"op": "put", "key": f"many/{number}", "value": {"n": number}}
                                    for number in range(1100)])
        writer = Writer(etcd, seed=5)
        writer.write(40)
        with background(*etcdctl_command(source.etcd, "make-mirror", real.address),
                        env=etcd_environment()) as mirror:
            for _ in range(3):
                expected = values(etcd)
                wait_for(lambda: mirror.process.poll() is not None or values(original) == expected,
                         "the mirror to catch up")
                assert mirror.process.poll() is None, mirror.process.stdout.read()
                etcd.call("KV/DeleteRange", key=b"many/10", range_end=b"many/101")
                writer.write(40)
    assert original.get(b"many/7").value == b'{"n":7}' and original.get(b"many/100") is None
