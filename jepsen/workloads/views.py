"""Writes, and reads in every way of naming a view, while vacuum follows close behind."""

import contextlib
import itertools
import random
import time
from collections.abc import Sequence
from typing import Any

from jepsen.checkers import views
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from tidemark import BadRequestError, Database, Error, NotFoundError, SnapshotTooOldError

from . import wire
from .receipts import Replayed

RETAINED_COMMITS = 150
MARGIN_COMMITS = 5
# Digests are taken only of every so many commits, so that two nodes are asked for the same one.
DIGEST_COMMITS = 10
ENTRIES_IN_A_PAGE = 7


class Views(Replayed):
    def __init__(self) -> None:
        super().__init__()
        self._horizon = 0  # as last heard
        self._pin_numbers = itertools.count(1)
        # Named pins that a fault kept a call from dropping. They would stop vacuum for good.
        self._stray_pins: set[str] = set()

    def generate(self, dice: random.Random) -> Call:
        luck = dice.random()
        if luck < 0.4:
            return self.random_write(dice)
        if luck < 0.41:
            return Call("vacuum", max(0, self.newest - RETAINED_COMMITS))
        asked = {**self.random_range(dice), "reverse": dice.random() < 0.3}
        if luck < 0.43:
            pin = dice.choice(["node", "node", f"pin-{next(self._pin_numbers)}"])
            # Near the horizon, so that a vacuum which presses on the pin leaves history to read.
            oldest = min(self.newest, self._horizon + dice.randrange(2 * MARGIN_COMMITS))
            return Call("read", {**asked, "pin": pin, "at": oldest, "hold_ms": dice.randrange(400)})
        old = dice.randint(*sorted([max(0, self._horizon - MARGIN_COMMITS), self.newest]))
        return Call("read", asked | dice.choice([{}, {"at_least": self.newest}, {"at": old},
                                                 {"at": old}, {"at": old - old % DIGEST_COMMITS}]))

    def vacuum(self, db: Database, call: Call) -> Outcome:
        for name in self._stray_pins.copy():
            with contextlib.suppress(NotFoundError):
                db.drop_pin(name)
            self._stray_pins.discard(name)
        self._horizon = horizon = db.vacuum(to=call.value)
        return Outcome(call.value, details={"horizon": horizon})

    def read(self, db: Database, call: Call) -> Outcome:
        details: dict[str, Any] = {}
        try:
            if "pin" not in call.value:
                view = {name: call.value[name] for name in ("at", "at_least") if name in call.value}
                _scan(db, call, view, details)
            elif call.value["pin"] == "node":
                self._read_through_node_pin(db, call, details)
            else:
                self._read_through_named_pin(db, call, details)
        except SnapshotTooOldError as error:
            self._horizon = horizon = error.fields["horizon"]
            return Outcome(call.value, "fail", {**details, "error": error.code, "horizon": horizon})
        return Outcome(call.value, details=details)

    def _read_through_node_pin(self, db: Database, call: Call, details: dict[str, Any]) -> None:
        """The horizon may pass this pin if its node is cut off, but the view must stay whole."""
        begun = wire.read(db, {"op": "begin", "at": call.value["at"]})
        try:
            details["pinned"] = begun["view"]
            self._try_to_vacuum_past(db, call)
            _scan(db, call, {"pin": begun["pin"]}, details)
        finally:
            with contextlib.suppress(Error):
                wire.read(db, {"op": "release", "pin": begun["pin"]})

    def _read_through_named_pin(self, db: Database, call: Call, details: dict[str, Any]) -> None:
        name = call.value["pin"]
        try:
            details["pinned"] = db.create_pin(name, at=call.value["at"])
            details["horizon"] = self._try_to_vacuum_past(db, call)
            _scan(db, call, {"pin": name}, details)
        finally:
            try:
                db.drop_pin(name)
            except Error:
                self._stray_pins.add(name)

    def _try_to_vacuum_past(self, db: Database, call: Call) -> int:
        """Returns the horizon, or 0 if the node cannot reach a leader, which is no reason not to
        read."""
        time.sleep(call.value["hold_ms"] / 1000)
        try:
            past = min(self.newest, call.value["at"] + MARGIN_COMMITS)
            self._horizon = horizon = db.with_timeout(0.5).vacuum(to=past)
            return horizon
        except BadRequestError:
            raise
        except Error:
            return 0

    def final_calls(self) -> Sequence[Call]:
        return [Call("read", {"from": self.PREFIX, "to": "data0"}), *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return views.check(history)


def _scan(db: Database, call: Call, view: dict[str, Any], details: dict[str, Any]) -> None:
    """Fills in the details. Small pages make each scan go through cursors."""
    keys = {"op": "scan", "from": call.value["from"], "to": call.value["to"]}
    request = {**keys, **view, "limit": ENTRIES_IN_A_PAGE,
               "reverse": call.value.get("reverse", False)}
    page = wire.read(db, request)
    commit, entries = page["view"], page["entries"]
    # A node that has lost a pin, as by a restart, goes on from a cursor without it.
    pinned = details.pop("pinned", None) if isinstance(view.get("pin"), int) else None
    while "cursor" in page:
        page = wire.read(db, {**request, "cursor": page["cursor"]})
        entries += page["entries"]
    if pinned is not None:
        details["pinned"] = pinned
    same = view if "pin" in view else {"at": commit}
    details["count"] = wire.read(db, {**keys, **same, "count_only": True})["count"]
    if commit % DIGEST_COMMITS == 0:
        details["digest"] = wire.read(db, {"op": "digest", **same})["digest"]
    details["view"] = commit
    details["entries"] = [[entry[name] for name in ("key", "value", "commit", "created", "version")]
                          for entry in entries]
