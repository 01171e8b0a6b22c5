"""Snapshots that a real etcd gives rarely or never, and backups with etcdctl's hash."""

import gzip
import struct

import pytest

from cluster import ROOT, wait_for
from etcd_client import Etcd
from ops.tests.etcd_data import entries, restored
from ops.tests.etcd_file import (BRANCH, LEAF, Database, deletion, hashed, lease, put, revision_key,
                                 snapshot)

MIB = 1 << 20
BACKUP = (ROOT / "ops" / "tests" / "format_1" / "backup").read_bytes()
ROWS = [put(revision, b"key %d" % revision, b"value") for revision in range(2, 30)]
SOUND = snapshot(ROWS)


@pytest.fixture
def inspect(offline, tmp_path):
    """Saves the content as "file". Returns the newest commit, the horizon and the remarks."""
    def run(content):
        (tmp_path / "file").write_bytes(content)
        said = offline.json("inspect", tmp_path / "file")
        return said["commit"], said["horizon"], offline.run("inspect", tmp_path / "file").stderr
    return run


@pytest.fixture
def start(offline, tmp_path):
    """A cluster from "file"."""
    return lambda: restored(offline, tmp_path / "file", tmp_path)[0]


def view(node, at):
    with node.connect() as wire:
        return {entry["key"]: (entry["value"], entry["created"], entry["commit"], entry["version"])
                for entry in entries(wire, at)}


@pytest.mark.parametrize("page_bytes, fanout", [(128, 2), (1000, 5), (65536, 1000)])
def test_pages_may_have_any_size(offline, tmp_path, page_bytes, fanout):
    (tmp_path / "file").write_bytes(snapshot(ROWS, database=Database(page_bytes, fanout)))
    said = offline.json("inspect", tmp_path / "file")
    assert (said["type"], said["kind"], said["commit"], said["keys"]) == ("intact", "etcd", 29, 28)


@pytest.mark.parametrize("newer", [0, 1])
def test_the_meta_page_with_the_later_transaction_counts(inspect, newer):
    database = Database()
    old, new = (database.buckets(key=rows, lease=[], meta=[]) for rows in (ROWS[:5], ROWS))
    database.meta(newer, new, 9)
    database.meta(1 - newer, old, 8)
    assert inspect(hashed(database.content)) == (29, 0, "")


@pytest.mark.parametrize("scheduled, finished, expected", [
    (40, None, (40, 39)), (None, 40, (40, 39)), (40, 9, (40, 39)), (20, 9, (29, 20)),
    (1, 1, (29, 1))])
def test_a_compaction_counts_once_it_has_begun(inspect, scheduled, finished, expected):
    assert inspect(snapshot(ROWS, scheduled=scheduled, finished=finished)) == (*expected, "")


def test_a_bumped_revision_is_kept(inspect, start):
    bumped = 10**15
    rows = [put(2, b"a", b"1"), (revision_key(bumped), b""), put(bumped + 1, b"b", b"2")]
    assert inspect(snapshot(rows[:2], scheduled=bumped)) == (bumped, bumped - 1, "")
    assert inspect(snapshot(rows, scheduled=bumped)) == (bumped + 1, bumped, "")
    with start() as cluster:
        assert view(cluster.leader(), bumped) == {"a": ("1", 2, 2, 1)}
        assert cluster.leader().ok("put", key="c", value=3)["commit"] == bumped + 2


def test_nil_stands_in_for_what_a_compacted_last_revision_replaced(inspect, start):
    rows = [put(3, b"old", b"1"), put(9, b"second", b"2", created=4, version=2),
            put(9, b"fifth", b"5", place=1, created=2, version=5), put(9, b"new", b"1", place=2),
            deletion(9, b"gone", place=3), deletion(9, b"k" * 5000, place=4)]
    assert inspect(snapshot(rows, scheduled=9, finished=9)) == (9, 8, "")
    with start() as cluster:
        old = {"old": ("1", 3, 3, 1)}
        assert view(cluster.leader(), 9) == {**old, "second": ("2", 4, 9, 2),
                                             "fifth": ("5", 2, 9, 5), "new": ("1", 9, 9, 1)}
        assert view(cluster.leader(), 8) == {**old, "second": (None, 4, 4, 1),
                                             "fifth": (None, 2, 8, 4), "gone": (None, 8, 8, 1)}


@pytest.mark.parametrize("odd, oldest, expected", [
    ([deletion(3, b"a"), put(3, b"a", b"2", place=1)], 3, {"a": ("2", 3, 3, 1)}),
    ([put(3, b"a", b"2", created=2, version=2), deletion(3, b"a", place=1)], 3, {}),
    ([put(3, b"a", b"2")], 3, {"a": ("2", 3, 3, 1)}),
    ([deletion(3, b"absent")], 3, {"a": ("1", 2, 2, 1)}),
    ([put(2**62, b"a", b"2", created=2, version=2)], 2**62 - 1, {"a": ("2", 2, 2**62, 2)}),
], ids=["delete and put", "put and delete", "made twice", "needless delete", "gap"])
def test_history_starts_after_a_revision_that_no_commit_could_be(inspect, start, odd, oldest,
                                                                 expected):
    (revision,) = struct.unpack_from(">Q", odd[0][0])
    rows = [put(2, b"a", b"1"), *odd]
    assert inspect(snapshot(rows))[:2] == (revision, revision - 1)
    commit, horizon, remarks = inspect(snapshot([*rows, put(revision + 1, b"z")]))
    assert (commit, horizon) == (revision + 1, oldest)
    assert f"history before revision {oldest} is left out, since a revision is" in remarks
    with start() as cluster:
        assert view(cluster.leader(), revision) == expected


def test_history_that_would_fill_the_memory_is_left_out(offline, tmp_path):
    database, value = Database(4096), b"\xff" * 3 * MIB
    rows = (put(1 + version, b"a", value, created=2, version=version) for version in range(1, 91))
    root = database.node(BRANCH, [(row[0], database.node(LEAF, [row])) for row in rows])
    database.buckets(key=root, lease=[], meta=[])
    (tmp_path / "file").write_bytes(database.content)
    said = offline.run("inspect", tmp_path / "file")
    (tmp_path / "file").unlink()
    assert "commit 91, horizon 7, keys 1," in said.stdout and "too much memory" in said.stderr


def test_leases_run_out_but_for_one_that_the_snapshot_lacks(inspect, start, offline):
    rows = [put(2, b"brief", lease=1), put(3, b"long", lease=2), put(4, b"lost", lease=-3)]
    _, _, remarks = inspect(snapshot(rows, [lease(1, 1), lease(2, 3600)]))
    assert "1 of the keys have leases that the snapshot lacks" in remarks
    assert f"tidemark lease revoke {2**64 - 3}" in remarks
    with start() as cluster:
        node = cluster.leader()
        wait_for(lambda: node.ok("get", key="brief")["entry"] is None, "the lease to run out")
        with Etcd(node) as etcd:
            assert 3500 < etcd.call("Lease/LeaseTimeToLive", ID=2).TTL <= 3600
        assert node.ok("get", key="lost")["entry"]["lease"] == 2**64 - 3
        revoked = offline.commit("--endpoints", node.endpoint, "lease", "revoke", 2**64 - 3)
        assert list(view(node, revoked)) == ["long"]


def flipped(content, offset):
    changed = bytearray(content)
    changed[offset] ^= 1
    return bytes(changed)


def with_field(offset, layout, value):
    """Page 2 is the first leaf. The hash is right."""
    changed = bytearray(SOUND[:-32])
    struct.pack_into(layout, changed, 2 * 512 + offset, value)
    return hashed(changed)


def with_tree(build):
    database = Database()
    return snapshot(build(database), database=database)


def chain(database, length):
    page = database.node(LEAF, ROWS[:1])
    for _ in range(length):
        page = database.node(BRANCH, [(ROWS[0][0], page)])
    return page


def padded(backup, fill=b"\0"):
    return hashed(backup + fill * (-len(backup) % 512))


DAMAGE = {
    "value": (flipped(SOUND, SOUND.index(b"value")), "does not match the SHA-256"),
    "hash": (flipped(SOUND, -1), "does not match the SHA-256"),
    "magic": (flipped(SOUND, 16), "neither a backup nor a snapshot"),
    "first meta": (hashed(flipped(SOUND[:-32], 40)), "meta page at offset 0"),
    "second meta": (hashed(flipped(SOUND[:-32], 512 + 40)), "meta page at offset 512"),
    "tiny pages": (snapshot([], database=Database(80)), "impossible page size"),
    "cut in a meta page": (SOUND[:550], "cut short at 550 bytes"),
    "cut after a page": (SOUND[:2048], "cut short, with 4 of its"),
    "cut in a page": (SOUND[:-33], "cut short, with"),
    "cut in the hash": (SOUND[:-1], "31 bytes follow its last page"),
    "lengthened": (SOUND + b"\n", "33 bytes follow its last page"),
    "page's number": (with_field(0, "<Q", 3), "page 2 has another page's number"),
    "page's kind": (with_field(8, "<H", 16), "page 2 is neither a branch nor a leaf"),
    "count": (with_field(10, "<H", 32), "page 2 has an impossible count"),
    "overflow into a sibling": (with_field(12, "<I", 1), "page 3 is reached twice"),
    "overflow of terabytes": (with_field(12, "<I", 2**32 - 1), "page 2 is too large"),
    "bucket among values": (with_field(16, "<I", 1), "page 2 mixes up buckets and values"),
    "key among elements": (with_field(20, "<I", 0), "page 2 has a key or a value out of place"),
    "value past its page": (with_field(28, "<I", 2**32 - 1), "a value out of place"),
    "values overlap": (with_field(36, "<I", 33), "a value out of place"),
    "cycle": (with_tree(lambda db: db.node(BRANCH, [(b"a", 2)])), "page 2 is reached twice"),
    "meta page as a child": (with_tree(lambda db: db.node(BRANCH, [(b"a", 1)])), "page 1 is ref"),
    "child past the end": (with_tree(lambda db: db.node(BRANCH, [(b"a", 99)])), "page 99 is ref"),
    "empty branch": (with_tree(lambda db: db.node(BRANCH, [])), "impossible count"),
    "depth": (with_tree(lambda db: chain(db, 70)), "deeper than any tree"),
    "order in a leaf": (snapshot([ROWS[1], ROWS[0]]), "key out of order"),
    "order of leaves": (snapshot(ROWS[3:6] + ROWS[:3]), "key out of order"),
    "repeated key": (snapshot([ROWS[0], ROWS[0]]), "key out of order"),
    "branch above its child": (
        with_tree(lambda db: db.node(BRANCH, [(b"z", db.node(LEAF, ROWS))])), "key out of order"),
    "short bucket": (snapshot(bytes(20)), 'bucket "key" has no root'),
    "revision": (snapshot([(b"short", ROWS[0][1])]), "malformed revision"),
    "revision 1": (snapshot([deletion(1, b"a")]), "malformed revision"),
    "negative revision": (snapshot([deletion(2**63, b"a")]), "malformed revision"),
    "message": (snapshot([(ROWS[0][0], ROWS[0][1][:-1])]), "malformed key and value"),
    "no key": (snapshot([put(2, b"", b"1")]), "malformed key and value"),
    "unknown fields": (snapshot([(ROWS[0][0], ROWS[0][1] + b"\x78\0" * 9999)]), "malformed key"),
    "another's revision": (snapshot([(ROWS[0][0], ROWS[1][1])]), "impossible revisions"),
    "version": (snapshot([put(3, b"a", created=2, version=3)]), "impossible revisions"),
    "created later": (snapshot([put(3, b"a", created=4, version=2)]), "impossible revisions"),
    "lease's message": (snapshot([], [(lease(1, 5)[0], b"\x08")]), "malformed lease"),
    "lease's id": (snapshot([], [(lease(1, 5)[0], lease(2, 5)[1])]), "malformed lease"),
    "lease 0": (snapshot([], [lease(0, 5)]), "malformed lease"),
    "lease's TTL": (snapshot([], [lease(1, 2**62)]), "malformed lease"),
    "compaction": (snapshot([], meta=[(b"finishedCompactRev", b"9")]), "of a compaction"),
    "backup's hash": (flipped(padded(BACKUP), -1), "does not match the SHA-256"),
    "backup's data": (padded(flipped(BACKUP, -20)), "checksum mismatch"),
    "backup's padding": (padded(BACKUP, b"\1"), "padding that is not zeros"),
    "backup with no hash": (padded(BACKUP)[:-32], "not with a whole hash"),
    "backup cut in its hash": (padded(BACKUP)[:-1], "not with a whole hash"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_is_named_and_leaves_nothing(offline, tmp_path, kind):
    content, complaint = DAMAGE[kind]
    (tmp_path / "file").write_bytes(content)
    for words in ["restore", "--data=new"], ["restore", "--data=new", "--skip-hash-check"], [
            "inspect"]:
        said = offline.fails(65, *words, "file", cwd=tmp_path)
        assert "file is damaged" in said and complaint in said
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def of_version_3():
    database = Database()
    database.meta(0, 2, 1, version=3)
    return hashed(database.content)


@pytest.mark.parametrize("content, complaint", [
    (gzip.compress(SOUND), "compressed with gzip"),
    (snapshot(None, other=[]), 'not etcd\'s: it has no bucket "key"'),
    (SOUND[:16] + SOUND[16:20][::-1] + SOUND[20:], "big-endian"),
    (of_version_3(), "version 3 of bbolt's format"),
], ids=["compressed", "another program's", "big-endian", "later"])
def test_a_file_of_another_kind_is_told_from_damage(offline, tmp_path, content, complaint):
    (tmp_path / "file").write_bytes(content)
    assert complaint in offline.fails(2, "restore", "file", "--data=new", cwd=tmp_path)


def test_a_padded_backup_is_the_backup(inspect, offline, tmp_path):
    assert inspect(BACKUP) == inspect(padded(BACKUP))
    assert "restore it on node 1" in offline.fails(
        2, "restore", "file", "--data=new", "--id=2",
        "--cluster=2=tcp://127.0.0.1:2,1=tcp://127.0.0.1:1", cwd=tmp_path)
