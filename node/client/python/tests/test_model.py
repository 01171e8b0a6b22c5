"""Seeded random transactions against a model that is a dict for each view."""

import copy
import random

import pytest

KEYS = [f"{prefix}/{letter}" for prefix in "dp" for letter in "abcdef"]
# In index order. Each inner list holds values that are equal.
ORDERED = [[None], [False], [True], [-1.5], [0], [1, 1.0], [2 ** 53, 2.0 ** 53], [2 ** 53 + 1],
           [2 ** 64 - 1], [""], ["a"], ["a\0"], ["é"], [b""], [b"a"]]
PLACES = {repr(value): place for place, equal in enumerate(ORDERED) for value in equal}
INDEXED = [value for equal in ORDERED for value in equal]


def place(value):
    return PLACES.get(repr(value))


def write(chance, tx, data):
    key, value = chance.choice(KEYS), chance.choice(INDEXED + [[1], {"a": 1}])
    kind = chance.choice(["put", "put", "put", "delete", "range", "add", "set", "unset"])
    if kind == "put":
        data[key] = {"in": {"f": value}}
        tx.put(key, data[key])
    elif kind == "delete":
        data.pop(key, None)
        tx.delete(key)
    elif kind == "range":
        start, end = sorted(chance.sample(KEYS, 2))
        tx.delete_range(start=start, end=end)
        for doomed in [each for each in data if start <= each < end]:
            del data[doomed]
    elif kind == "add":
        data.setdefault(key, {})["n"] = data.get(key, {}).get("n", 0) + 2
        tx.add(key, 2, field="n")
    elif kind == "set":
        data.setdefault(key, {}).setdefault("in", {})["f"] = value
        tx.patch(key, {"in.f": value})
    else:
        data.setdefault(key, {}).get("in", {}).pop("f", None)
        tx.patch(key, unset=["in.f"])


def check_walk(chance, walk, keys, data):
    limit, reverse = chance.choice([None, None, 1, 3]), chance.random() < 0.5
    keys_only = chance.random() < 0.2
    found = [(entry.key, entry.value)
             for entry in walk(limit=limit, reverse=reverse, keys_only=keys_only)]
    assert found == [(key, None if keys_only else data[key])
                     for key in (keys[::-1] if reverse else keys)[:limit]]


def check_reads(chance, reader, data):
    key = chance.choice(KEYS)
    assert reader.get(key) == data.get(key)

    start, end = sorted(chance.sample(["", "e", "z"] + KEYS, 2))
    check_walk(chance, lambda **options: reader.scan(start=start, end=end, **options),
               sorted(key for key in data if start <= key < end), data)

    low, high = sorted(chance.sample(range(len(ORDERED)), 2))
    bounds, places = chance.choice([
        ({}, range(len(ORDERED))),
        ({"equals": ORDERED[low][-1]}, [low]),
        ({"start": ORDERED[low][0]}, range(low, len(ORDERED))),
        ({"start": ORDERED[low][0], "end": ORDERED[high][0]}, range(low, high)),
    ])
    held = {key: place(value.get("in", {}).get("f", [])) for key, value in data.items()}
    matching = sorted((held[key], key) for key in data if key[0] == "d" and held[key] in places)
    check_walk(chance, lambda **options: reader.query("f", **bounds, **options),
               [key for _, key in matching], data)


def run_transaction(chance, tx, data):
    savepoints = []
    for _ in range(chance.randrange(1, 16)):
        step = chance.random()
        if step < 0.55:
            write(chance, tx, data)
        elif step < 0.65:
            savepoints.append((tx.savepoint(), copy.deepcopy(data)))
        elif step < 0.75 and savepoints:
            del savepoints[chance.randrange(len(savepoints)) + 1:]
            savepoints[-1][0].rollback()
            data = copy.deepcopy(savepoints[-1][1])
        else:
            check_reads(chance, tx, data)
    return data


@pytest.mark.parametrize("seed", range(4))
def test_transactions_and_old_views_match_the_model(cluster, connect, seed):
    chance = random.Random(seed)
    databases = [connect(node) for node in cluster.nodes]
    views = {databases[0].create_index("f", prefix="d/", field="in.f"): {}}
    for _ in range(100):
        level = chance.choice(["snapshot", "serializable", "read_committed"])
        with chance.choice(databases).transaction(level) as tx:
            data = run_transaction(chance, tx, copy.deepcopy(views[max(views)]))
            if chance.random() < 0.85:
                views.setdefault(tx.commit() or max(views), data)
            tx.rollback()
        for view in (max(views), chance.choice(list(views))):
            check_reads(chance, chance.choice(databases).at(view), views[view])
