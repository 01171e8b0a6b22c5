"""Appends to lists as etcd's STM does: reads at one revision, then a txn that is guarded by the mod
revisions read. The txn reads again in both branches, and its puts ask for `prev_kv`."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from jepsen.checkers import etcd_append
from jepsen.clients.carrier import Fields
from jepsen.clients.etcd import Etcd, Message
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from jepsen.workloads.append import AppendCalls

from .requests import compare, get, put

Step = list[Any]


class Sighting(NamedTuple):
    key: int
    elements: list[int]
    mod_revision: int
    revision: int  # at which it was read

    @staticmethod
    def of(key: int, kvs: Sequence[Message], revision: int) -> "Sighting":
        if not kvs or not kvs[0].key:
            return Sighting(key, [], 0, revision)
        return Sighting(key, json.loads(kvs[0].value), kvs[0].mod_revision, revision)


class EtcdAppend(AppendCalls[Etcd]):
    uses_etcd = True

    def invoke(self, db: Etcd, call: Call) -> Outcome:
        keys = list(dict.fromkeys(key for _, key, _ in call.value))
        if any(action == "append" for action, _, _ in call.value):
            return _commit(db, call.value, _read_one_by_one(db, keys))
        seen = (_read_one_by_one(db, keys) if keys[0] % 2
                else _gotten(keys, db.read("KV/Txn", success=_gets(keys))))
        return Outcome([["r", each.key, each.elements] for each in seen],
                       details={"view": seen[0].revision, "seen": seen})

    def check(self, history: Sequence[Operation]) -> Verdict:
        return etcd_append.check(history)


def _name(key: int) -> str:
    return f"list/{key:06}"


def _gets(keys: Iterable[int]) -> list[Fields]:
    return [get(_name(key)) for key in keys]


def _gotten(keys: Sequence[int], reply: Message) -> list[Sighting]:
    return [Sighting.of(key, each.response_range.kvs, reply.header.revision)
            for key, each in zip(keys, reply.responses, strict=True)]


def _read_one_by_one(etcd: Etcd, keys: Sequence[int]) -> list[Sighting]:
    """The first read is linearizable, and chooses the revision of the others."""
    seen, revision = [], 0
    for key in keys:
        reply = etcd.read("KV/Range", key=_name(key).encode(), revision=revision,
                          serializable=revision != 0)
        revision = revision or reply.header.revision
        seen.append(Sighting.of(key, reply.kvs, revision))
    return seen


def _commit(etcd: Etcd, steps: Sequence[Step], read: Sequence[Sighting]) -> Outcome:
    keys = [each.key for each in read]
    merged = _with_appends_together(steps)
    changes = _operations(merged, read)
    # One guard can be turned round, which puts the writes in the other branch.
    inverted = len(keys) == 1
    guards = [compare(_name(each.key), "mod_revision", each.mod_revision,
                      "NOT_EQUAL" if inverted else "EQUAL") for each in read]
    success, failure = (_gets(keys), changes) if inverted else (changes, _gets(keys))
    reply = etcd.write("KV/Txn", compare=guards, success=success, failure=failure)
    if reply.succeeded == inverted:
        return Outcome(steps, "fail", {
            "error": "condition_failed", "view": reply.header.revision, "guards": read,
            "seen": _gotten(keys, reply)})
    done, seen = _results(merged, reply)
    return Outcome(done, details={"commit": reply.header.revision, "guards": read, "seen": seen})


def _with_appends_together(steps: Sequence[Step]) -> list[Step]:
    """A txn may put a key only once. So its first append gets a list of all the key's elements."""
    appended: dict[int, list[int]] = {}
    merged: list[Step] = []
    for action, key, element in steps:
        if action == "r":
            merged.append([action, key, None])
        elif key in appended:
            appended[key].append(element)
        else:
            appended[key] = [element]
            merged.append([action, key, appended[key]])
    return merged


def _operations(steps: Sequence[Step], read: Sequence[Sighting]) -> list[Fields]:
    lists = {each.key: each.elements for each in read}
    return [get(_name(key)) if action == "r"
            else put(_name(key), lists[key] + elements, prev_kv=True)
            for action, key, elements in steps]


def _results(steps: Sequence[Step], reply: Message) -> tuple[list[Step], list[Sighting]]:
    """A put's `prev_kv` counts as a read just before it."""
    done: list[Step] = []
    seen = []
    written = set()
    for (action, key, elements), response in zip(steps, reply.responses, strict=True):
        kvs = response.response_range.kvs if action == "r" else [response.response_put.prev_kv]
        seen.append(Sighting.of(key, kvs, reply.header.revision - (key not in written)))
        done.append(["r", key, seen[-1].elements])
        if action == "append":
            done += [["append", key, element] for element in elements]
            written.add(key)
    return done, seen
