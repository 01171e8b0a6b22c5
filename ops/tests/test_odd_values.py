"""The command and HTTP show whatever a node accepts, as JSON that stores the same value again."""

import json

import pytest

from odd_values import LONG, SHORTEST, keyed, store, stored
from web import Feed, Web

ENTRIES = keyed(SHORTEST)


@pytest.fixture
def leader(cluster):
    return cluster.leader()


def as_text(entries):
    """Text tells 1 from 1.0 and from true."""
    return {entry["key"]: json.dumps(entry["value"]) for entry in entries}


def test_http_gives_every_value_and_takes_it_back(leader):
    with Feed(leader, "prefix=odd/") as feed, Web(leader) as web:
        store(leader, ENTRIES)
        values = as_text(feed.commit()["entries"])
        assert as_text(web.post("scan", prefix="odd/").ok()["entries"]) == values
        assert as_text(web("GET", f"/v1/kv/{key}").ok()["entry"] for key in ENTRIES) == values
        writes = [{"op": "put", "key": key, "value": json.loads(values[key])} for key in ENTRIES]
        web.post("commit", writes=writes).ok()
    assert stored(leader, ENTRIES) == ENTRIES


def test_the_command_prints_every_value_and_takes_it_back(leader, tidemark):
    store(leader, ENTRIES)
    printed = dict(line.split("\t") for line in tidemark("scan", "--prefix", "odd/").splitlines())
    assert list(printed) == list(ENTRIES)
    assert as_text(tidemark.rows("scan", "--prefix", "odd/")) == {
        key: json.dumps(json.loads(text)) for key, text in printed.items()}
    for key in list(ENTRIES)[::10]:
        assert tidemark.json("get", key)["value"] == json.loads(printed[key])
        tidemark("put", key, "--json", "-", input=printed[key])
    assert stored(leader, ENTRIES) == ENTRIES


def test_an_export_of_every_value_imports_back_byte_for_byte(leader, tidemark):
    entries = keyed(SHORTEST + LONG)
    store(leader, entries)
    export = tidemark("export")
    leader.ok("commit", writes=[{"op": "delete_range"}])
    tidemark("import", "-", input=export)
    assert stored(leader, entries) == entries
