"""An export is one view, from any replica, and imports back byte for byte."""

import json
import signal
import subprocess

import msgpack
import pytest

from cluster import BINARY, wait_for
from ops.tests.command_line import CommandLine

VALUES = [
    None, True, 0, -2**63, 2**64 - 1, 1.0, -0.0, 0.1, 5e-324, float("inf"), float("nan"), "",
    "é\0\x1b\r\n\u2028\ufeff", b"", b"text", bytes(range(256)), [], {}, [1, [2, {"a": b"\xff"}]],
    {"$base64": "AA=="}, {1: 2, None: 3}, {"z": 1, "a": 2}, {"key": 1, "value": 2, "tidemark": 1},
    msgpack.ExtType(5, b"abc"), json.loads("[" * 24 + "]" * 24),
]
# A 32-bit float, a NaN with a payload, an integer and a map in long forms, and a repeated field.
ODD_ENCODINGS = ["ca3fc00000", "cbfff8000000000001", "d30000000000000001", "df00000001a16101",
                 "82a16101a16102"]
KEYS = [b"\xff\0", b"\0", "a b/\"é\"\n".encode(), b"123", b"k" * 4096]


def put_encoded(wire, key, value):
    start = msgpack.packb({"op": "put", "key": key, "value": None})[:-1]
    assert "commit" in wire.receive(wire.send_bytes(start + value))


def encoded_value(wire, key):
    """From the reply's bytes, since decoding would hide a change of encoding."""
    wire.send("get", key=key)
    reply = wire.receive_bytes()[1]
    unpacker = msgpack.Unpacker()
    unpacker.feed(reply[reply.index(b"\xa5value") + 6:])
    unpacker.skip()
    return reply[reply.index(b"\xa5value") + 6:][:unpacker.tell()]


def fill(node, count, value):
    writes = [{"op": "put", "key": f"k{number:05}", "value": value} for number in range(count)]
    return node.ok("commit", writes=writes, timeout_ms=60000)["commit"]


@pytest.mark.parametrize("flags", [[], ["--key", "key"]])
def test_it_imports_back_byte_for_byte(cluster, tidemark, flags):
    encodings = [*map(msgpack.packb, VALUES), *map(bytes.fromhex, ODD_ENCODINGS)]
    data = {b"v%d" % place: value for place, value in enumerate(encodings)}
    data |= {key: b"\x01" for key in KEYS}
    with cluster.leader().connect() as wire:
        for key, value in data.items():
            put_encoded(wire, key, value)
        export = tidemark("export")
        wire.ok("commit", writes=[{"op": "delete_range"}])
        assert tidemark.json("import", "-", *flags, input=export)["records"] == len(data)
        assert {key: encoded_value(wire, key) for key in data} == data
    assert tidemark("export") == export


def test_a_value_whose_json_is_six_times_its_size_is_within_the_limit(offline):
    line = json.dumps({"key": "big", "value": "\0" * (4 * 2**20 - 5), "tidemark": 1})
    assert offline("import", "-", "--dry-run", input=line) == "records 1\n"


def test_the_largest_value_imports_back(cluster, tidemark):
    value = b"\xff" * (4 * 2**20 - 5)
    tidemark("put", "big", "-", input=value, text=False)
    tidemark("import", "-", "--prefix", "copy/", input=tidemark("export"))
    assert cluster.leader().ok("get", key="copy/big")["entry"]["value"] == value


def test_the_lines_of_version_1_stay_as_they_are(cluster, tidemark):
    with cluster.leader().connect() as wire:
        put_encoded(wire, "a", msgpack.packb({"n": 1.0}))
        put_encoded(wire, b"\xff", bytes.fromhex("ca3fc00000"))
    result = tidemark.run("export")
    assert result.stdout == (
        '{"key":"a","value":{"n":1.0},"tidemark":1}\n'
        '{"key":{"$base64":"/w=="},"value":1.5,"msgpack":{"$base64":"yj/AAAA="},"tidemark":1}\n')
    assert result.stderr == f"note: exported 2 keys at commit {cluster.converge()}\n"

    tidemark("import", "-", input=result.stdout.replace("1.5", "2.5"))
    assert cluster.leader().ok("get", key=b"\xff")["entry"]["value"] == 2.5
    later = result.stdout.replace('"tidemark":1', '"tidemark":2')
    assert "line 1: the export's version" in tidemark.fails(1, "import", "-", "--dry-run",
                                                            input=later)


def test_what_scan_prints_imports_too_but_no_field_is_dropped(cluster, tidemark):
    tidemark("put", "a", "1")
    tidemark("import", "-", "--prefix", "copy/", input=tidemark("scan", "-o", "json"))
    assert [row["key"] for row in tidemark.rows("export", "--prefix", "copy/")] == ["copy/a"]
    assert "--key" in tidemark.fails(2, "import", "-", input='{"key":"a","value":1,"unit":"kg"}')


def test_every_replica_gives_the_same_past_even_alone(cluster, tidemark):
    commit = fill(cluster.leader(), 2500, "old")
    export = tidemark("export")
    fill(cluster.leader(), 3000, "new")
    cluster.converge()
    assert [json.loads(line)["value"] for line in export.splitlines()] == ["old"] * 2500
    for node in cluster.nodes:
        assert CommandLine(node.endpoint)("export", "--at", commit) == export
        node.pause()


def test_neither_writes_nor_vacuum_disturb_an_export_under_way(cluster, tidemark):
    leader = cluster.leader()
    fill(leader, 5000, "old" * 100)
    with CommandLine(leader.endpoint).background("export") as running:
        first = running.process.stdout.readline()
        leader.ok("vacuum", to=fill(leader, 5000, "new"), timeout_ms=60000)
        *rest, note = running.process.stdout.readlines()
        assert running.wait() == 0, note
    assert [json.loads(line)["value"] for line in [first, *rest]] == ["old" * 100] * 5000
    wait_for(lambda: not leader.ok("readers")["readers"], "the pin to be released")


def test_a_closed_pipe_ends_it_quietly_and_releases_its_pin(cluster):
    leader = cluster.leader()
    fill(leader, 5000, "value" * 100)
    with CommandLine(leader.endpoint).background("export") as running:
        running.process.stdout.readline()
        assert len(leader.ok("readers")["readers"]) == 1
        running.process.stdout.close()
        assert running.wait() == -signal.SIGPIPE
    wait_for(lambda: not leader.ok("readers")["readers"], "the pin to be released")


def test_a_view_below_the_horizon_is_refused(cluster, tidemark):
    old = fill(cluster.leader(), 1, "old")
    newest = fill(cluster.leader(), 1, "new")
    wait_for(lambda: cluster.leader().ok("vacuum", to=newest)["horizon"] > old, "the horizon")
    result = CommandLine(cluster.leader().endpoint).run("export", "--at", old)
    assert (result.returncode, result.stdout) == (1, "") and "snapshot_too_old" in result.stderr


def test_a_full_disk_is_a_failure(cluster, tidemark):
    fill(cluster.leader(), 1, "value")
    with open("/dev/full", "w") as full:
        result = subprocess.run([BINARY, "export"], stdout=full, stderr=subprocess.PIPE, text=True,
                                env=tidemark.variables)
    assert result.returncode == 74 and "No space left" in result.stderr
    assert "exported" not in result.stderr


def test_leases_that_are_left_behind_are_mentioned(cluster, tidemark):
    lease = cluster.leader().ok("lease_grant", ttl_ms=600000)["lease"]
    cluster.leader().ok("put", key="lock", value=1, lease=lease)
    assert "keys with a lease: 1" in tidemark.run("export").stderr
    cluster.leader().ok("lease_revoke", lease=lease)
