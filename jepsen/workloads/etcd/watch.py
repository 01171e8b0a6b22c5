"""Writes and compacts, while one client of each node has a stream of a few watchers. When a stream
ends, as it often does, their ranges are resumed on whichever node comes next."""

import random
import time
from collections.abc import Sequence
from typing import Any

from jepsen.checkers import etcd_watch
from jepsen.clients.carrier import Fields
from jepsen.clients.etcd import Etcd, Message
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from jepsen.workloads.receipts import RandomWrites
from tidemark import Error

from .receipts import EtcdAudited
from .requests import between, compare, put, row

WAIT_SECONDS = 0.05
COMPACTION_CHANCE = 0.01
PROGRESS_REQUEST: Fields = {"progress_request": {}}
EVERY_WATCHER = -1


class Watchers:
    """One stream. Each watcher is a map as jepsen.checkers.etcd_watch describes it."""

    def __init__(self, etcd: Etcd, ranges: Sequence[Fields], notify: bool, progress: bool) -> None:
        self.ended = False
        self._watchers: dict[int, Fields] = {
            number: {**each, "replies": []} for number, each in enumerate(ranges, 1)}
        creations = [{"create_request": {
            **between(each["from"], each["to"]), "start_revision": each["after"] + 1,
            "watch_id": number, "prev_kv": True, "progress_notify": notify}}
            for number, each in self._watchers.items()]
        self.stream = etcd.watch(*creations, *[PROGRESS_REQUEST] * progress)

    def take(self, replies_max: int, seconds: float) -> list[Fields]:
        """Waits only for the first reply. Returns what each watcher got since the last call."""
        try:
            while replies_max and (reply := self.stream.receive(seconds)) is not None:
                self._note(reply)
                if not reply.created:
                    replies_max, seconds = replies_max - 1, 0
        except Error as error:
            self.ended = True
            if error.code not in ("unavailable", "overloaded"):
                raise
        taken = self._watchers
        self._watchers = {number: {**each, "after": etcd_watch.position(each), "replies": []}
                          for number, each in taken.items()}
        return list(taken.values())

    def _note(self, reply: Message) -> None:
        if reply.canceled:
            if not reply.compact_revision:
                raise ValueError(f"a watcher was cancelled: {reply.cancel_reason}")
            self._watchers[reply.watch_id]["compact_revision"] = reply.compact_revision
            self.ended = True
        elif not reply.created:
            events = [[row(each.kv), row(each.prev_kv) if each.HasField("prev_kv") else None]
                      for each in reply.events]
            for number, watcher in self._watchers.items():
                if reply.watch_id == number or (reply.watch_id == EVERY_WATCHER
                                                and "compact_revision" not in watcher):
                    watcher["replies"].append([reply.header.revision, events])


class EtcdWatch(RandomWrites[Etcd], EtcdAudited):
    def __init__(self) -> None:
        super().__init__()
        bounds = [self.PREFIX, self.KEYS[3], self.KEYS[4], "data0"]
        self._positions = {(low, high): 0 for low in bounds for high in bounds if low < high}
        self._streams: dict[Etcd, Watchers] = {}

    def generate(self, dice: random.Random) -> Call:
        if dice.random() < COMPACTION_CHANCE:
            return Call("compact", max(1, self.newest - dice.choice([0, 1, 10, 100])))
        return self.random_write(dice)

    def generate_for(self, seat: int, dice: random.Random) -> Call:
        if seat != 0:
            return self.generate(dice)
        ranges = dice.sample(list(self._positions.items()), dice.randint(1, 3))
        return Call("watch", {
            "ranges": [{"from": low, "to": high, "after": after} for (low, high), after in ranges],
            "notify": dice.random() < 0.5, "progress": dice.random() < 0.5,
            "replies_max": dice.choice([1, 3, 1000, 1000]), "close": dice.random() < 0.15})

    def write(self, etcd: Etcd, call: Call) -> Outcome:
        writes, snapshot = call.value["writes"], call.value["snapshot"]
        guards = [] if snapshot is None else [compare(key, "mod_revision", snapshot + 1, "LESS")
                                              for _, key, *_ in writes]
        outcome = self.commit(etcd, call, guards, list(map(_operation_of, writes)))
        self.newest = outcome.details.get("commit", self.newest)
        return outcome

    def compact(self, etcd: Etcd, call: Call) -> Outcome:
        etcd.write("KV/Compact", revision=call.value)
        return Outcome(call.value)

    def watch(self, etcd: Etcd, call: Call) -> Outcome:
        """The "ranges" are used only if this client has no stream left open."""
        asked = call.value
        watchers = self._streams.pop(etcd, None)
        if watchers is None:
            watchers = Watchers(etcd, asked["ranges"], asked["notify"], asked["progress"])
        elif asked["progress"] and watchers.stream.send is not None:
            watchers.stream.send(**PROGRESS_REQUEST)
        taken = watchers.take(asked["replies_max"], WAIT_SECONDS)
        if asked["close"] or watchers.ended:
            watchers.stream.close()
        else:
            self._streams[etcd] = watchers
        for each in taken:
            keys = each["from"], each["to"]
            self._positions[keys] = max(self._positions[keys], _resumption(each))
        return Outcome(asked, details={"watchers": taken})

    def catch_up(self, etcd: Etcd, call: Call) -> Outcome:
        """Gets from the oldest revision left to the newest. That changed no key, so only the answer
        to a progress request leads there. The harness asks until it does."""
        newest = etcd.read("KV/Range", key=b"any").header.revision
        deadline = time.monotonic() + etcd.timeout
        taken: list[Fields] = []
        after = 0
        while after < newest and time.monotonic() < deadline:
            watchers = Watchers(etcd, [{**call.value, "after": after}], False, True)
            while after < newest and not watchers.ended and time.monotonic() < deadline:
                taken += watchers.take(1000, WAIT_SECONDS)
                after = _resumption(taken[-1])
            watchers.stream.close()
        if after < newest:
            return Outcome(call.value, "fail", {"error": "behind"})
        return Outcome(call.value, details={"watchers": taken})

    def final_calls(self) -> Sequence[Call]:
        return [Call("catch_up", {"from": self.PREFIX, "to": "data0"}), *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return etcd_watch.check(history)


def _resumption(watcher: Fields) -> int:
    return max(etcd_watch.position(watcher), int(watcher.get("compact_revision", 0)) - 1)


def _operation_of(write: Sequence[Any]) -> Fields:
    if write[0] == "put":
        return put(write[1], write[2])
    return {"request_delete_range": between(write[1], write[2] if len(write) > 2 else "")}
