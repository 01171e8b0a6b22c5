"""A checkpoint whose checksums match, and whose index and keys do not."""

import ctypes
import struct

from cluster import wait_for
from ops.tests.command_line import CommandLine
from ops.tests.rescue import SMALL_SEGMENTS, contents

LONG_MS = 60000
HEADER_BYTES, BLOCK_HEADER_BYTES = 40, 12
END_MARK = 0xFFFFFFFF
KEY = "users/ada"
COMPLAINT = 'the image contradicts itself: index "age" lacks key "users/ad`"'

xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
xxh3.argtypes = [ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64]
xxh3.restype = ctypes.c_uint64


def add_indexed_key(node):
    node.ok("put", key=KEY, value={"age": 36}, timeout_ms=LONG_MS)
    node.ok("index_create", name="age", prefix="users/", field="age", timeout_ms=LONG_MS)


def forge(path):
    """Changes one bit of the key, and leaves its entry in the index alone."""
    data = bytearray(path.read_bytes())
    data[data.index(KEY.encode()) + len(KEY) - 1] ^= 1
    offset, checksum = HEADER_BYTES, sum(struct.unpack_from(">QQ", data, 16))
    while offset < len(data):
        (size_field,) = struct.unpack_from(">I", data, offset)
        size = 0 if size_field == END_MARK else size_field
        block = bytes(data[offset + BLOCK_HEADER_BYTES:][:size])
        checksum = xxh3(block, size, (checksum + size_field) % 2**64)
        struct.pack_into(">Q", data, offset + 4, checksum)
        offset += BLOCK_HEADER_BYTES + size
    with open(path, "r+b") as file:
        file.write(data)


def test_it_is_not_restored(make_cluster, offline, tmp_path):
    (node,) = make_cluster(size=1).nodes
    add_indexed_key(node)
    CommandLine(node.endpoint)("backup", tmp_path / "file")
    forge(tmp_path / "file")
    assert COMPLAINT in offline.fails(65, "restore", "file", "--data", "new", cwd=tmp_path)
    assert not (tmp_path / "new").exists()


def test_a_node_does_not_start_on_it(make_cluster):
    (node,) = make_cluster(size=1).nodes
    add_indexed_key(node)
    node.ok("checkpoint", timeout_ms=LONG_MS)
    node.stop()
    forge(*node.data.glob("checkpoint-*"))
    before = contents(node.data)
    node.spawn()
    assert node.wait_for_exit() == 65
    assert COMPLAINT in node.log() and contents(node.data) == before


def test_a_follower_that_is_sent_it_waits_for_a_sound_one(make_cluster):
    cluster = make_cluster(flags=SMALL_SEGMENTS)
    leader = cluster.leader()
    behind = cluster.followers()[0]
    behind.stop()
    wait_for(lambda: not leader.status()["members"][behind.id - 1]["reachable"], "it to be missed")
    add_indexed_key(leader)
    for _ in range(4):
        leader.ok("put", key="filler", value=bytes(60000), timeout_ms=LONG_MS)
    leader.ok("checkpoint", timeout_ms=LONG_MS)
    wait_for(lambda: not list(leader.data.glob("wal/*01.wal")), "the WAL to be trimmed")
    forge(*leader.data.glob("checkpoint-*"))
    behind.start()
    wait_for(lambda: COMPLAINT in behind.log() or behind.status()["commit"] > 0, "the checkpoint")
    assert behind.status()["commit"] == 0

    commit = leader.ok("put", key="later", value=1, timeout_ms=LONG_MS)["commit"]
    leader.ok("checkpoint", timeout_ms=LONG_MS)
    (entry,) = behind.ok("query", index="age", at=commit, timeout_ms=LONG_MS)["entries"]
    assert entry["key"] == KEY
