"""Whatever a node accepts can be read, and written again unchanged."""

import copy
import pickle

import msgpack
import pytest

from odd_values import LONG, NOT_UTF8, SHORTEST, keyed, store, stored
from tidemark import Condition, Extension, KeyDict, MultiDict, Put
from tidemark._codec import pack, unpack

ENTRIES = keyed(SHORTEST)


def encoded(entries):
    return {entry.key: pack(entry.value) for entry in entries}


def test_every_way_of_reading_gives_every_value(cluster, db):
    feed = db.changes("odd/")
    store(cluster.leader(), ENTRIES)
    assert encoded(next(feed).entries) == ENTRIES
    assert encoded(db.scan("odd/")) == ENTRIES
    assert {key: pack(db.get(key)) for key in ENTRIES} == ENTRIES
    assert encoded(next(iter(db.history(key))) for key in ENTRIES) == ENTRIES


def test_what_was_read_is_written_unchanged(cluster, db):
    store(cluster.leader(), ENTRIES)
    read = list(db.scan("odd/"))
    db.commit([Put(entry.key, entry.value) for entry in read],
              conditions=[Condition(entry.key, value=entry.value) for entry in read])
    assert stored(cluster.leader(), ENTRIES) == ENTRIES

    with db.transaction() as tx:
        for entry in read:
            tx.put(entry.key, entry.value)
        assert encoded(tx.scan("odd/")) == ENTRIES
    assert stored(cluster.leader(), ENTRIES) == ENTRIES


def test_long_forms_are_read_as_their_values(cluster, db):
    store(cluster.leader(), keyed(LONG))
    no_time = Extension(-1, b"\0")
    assert [entry.value for entry in db.scan("odd/")] == [
        1.5, msgpack.Timestamp(1), Extension(-2, b"\0"), no_time, [1, no_time], {"a": no_time}]


@pytest.mark.parametrize("value", NOT_UTF8, ids=bytes.hex)
def test_no_string_is_stored_that_could_not_be_read(cluster, value):
    assert "not UTF-8" in store(cluster.leader(), {"key": value})["message"]


def test_ordinary_values_keep_their_types_beside_odd_ones():
    plain = [{"a": {1: b""}}, {(1, (2,)): 3}, msgpack.ExtType(5, b"x"), msgpack.Timestamp(1, 2)]
    for value in plain, [*plain, Extension(-1, b"")]:
        assert repr(unpack(pack(value))) == repr(value)


def test_a_repeated_field_is_its_first_value_as_on_the_node(db):
    db.put("key", MultiDict([("x", 1), ("y", 2), ("x", 3), ("y", 4)]))
    assert db.get("key")["x"] == 1
    with db.transaction() as tx:
        tx.add("key", 10, field="x")
        foreseen = tx.get("key")
    assert foreseen.items() == db.get("key").items() == [("x", 11), ("y", 2), ("y", 4)]


def test_changes_to_a_map_with_repeats_are_written():
    value = MultiDict([("a", 1), ("b", 2), ("c", 3), ("a", 4), ("b", 5), ("c", 6)])
    value.update(a=7, d=8)
    del value["b"]
    assert unpack(pack(value)).items() == [("a", 7), ("c", 3), ("c", 6), ("d", 8)]


def test_a_map_that_is_a_key_can_be_looked_up():
    assert unpack(bytes.fromhex("8181a161910102"))[KeyDict([("a", (1,))])] == 2


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_is_the_same_value(duplicate):
    assert [pack(duplicate(unpack(value))) for value in SHORTEST] == SHORTEST


def test_an_extension_checks_its_parts():
    with pytest.raises(ValueError, match="-128 to 127"):
        Extension(128, b"")
    with pytest.raises(TypeError):
        Extension(1, "text")


@pytest.mark.parametrize("rest", ["", "c1", "a1ff", "a5", "d5ff00", "0000", "ddffffffff",
                                  "91" * 5000 + "00"], ids=lambda rest: rest[:10])
def test_malformed_data_after_an_odd_value_is_still_refused(rest):
    with pytest.raises(ValueError):
        unpack(bytes.fromhex("92d4ff00" + rest))


def test_a_map_as_a_key_is_found_by_the_tuple_of_its_pairs():
    found = unpack(bytes.fromhex("81 82 01 02 03 81 04 05 06"))
    assert found[((1, 2), (3, ((4, 5),)))] == 6
    assert ((1, 2),) not in found
