"""inspect, on the directory of a node that has run."""

import shutil

import pytest

from cluster import Cluster
from ops.tests.rescue import contents


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("inspected"), size=1) as cluster:
        node = cluster.leader()
        node.ok("put", key="early", value=1)
        node.ok("checkpoint")
        node.ok("put", key="late\x1b[2J", value="needle in the WAL")
        node.ok("delete", key="early")
    yield node.data
    shutil.rmtree(node.data)


@pytest.fixture
def data(original, tmp_path):
    yield shutil.copytree(original, tmp_path / "n1")
    shutil.rmtree(tmp_path / "n1")


def test_records_are_printed_and_nothing_is_changed(offline, data):
    (data / "notes\x1b[2J").touch()
    before = contents(data)
    text = offline("inspect", data)
    assert 'put "late\\x1b[2J"' in text and 'delete "early"' in text and "\x1b" not in text

    rows = offline.rows("inspect", data)
    assert (rows[0]["type"], rows[0]["id"]) == ("node", 1)
    assert {row["path"] for row in rows if row["type"] == "file"} == set(before)
    entries = [row for row in rows if row["type"] == "entry"]
    assert [row["commit"] for row in entries if "commit" in row][-2:] == [2, 3]
    assert (rows[-1]["type"], rows[-1]["entries"]) == ("intact", len(entries))
    assert rows[-1]["checkpoint_blocks"] > 0
    assert offline.rows("inspect", data, "--summary") == [
        row for row in rows if row["type"] not in ("batch", "entry")]
    assert contents(data) == before


@pytest.mark.parametrize("pattern, landmark", [("wal/*.wal", b"needle"), ("checkpoint-*", b"early"),
                                               ("vote", b"TIDE"), ("manifest", b"TIDE")])
def test_a_flipped_bit_exits_with_65_and_names_the_file(offline, data, pattern, landmark):
    path = next(path for path in data.glob(pattern) if landmark in path.read_bytes())
    content = bytearray(path.read_bytes())
    content[content.index(landmark)] ^= 1
    path.write_bytes(content)
    before = contents(data)
    assert path.name in offline.fails(65, "inspect", data, "--summary")
    assert contents(data) == before


def test_only_a_stopped_node_is_inspected(offline, cluster, tmp_path):
    assert "in use" in offline.fails(2, "inspect", cluster.nodes[0].data)
    assert "no node's data" in offline.fails(2, "inspect", tmp_path)
    offline.fails(2, "inspect", tmp_path / "missing")
    assert not list(tmp_path.iterdir())
