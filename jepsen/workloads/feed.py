"""Writes, while one client of each node follows all the changes with a feed that never ends."""

import random
import time
from collections.abc import Sequence

from jepsen.checkers import feed
from jepsen.harness.workload import Call, Operation, Outcome, Verdict, Workload
from tidemark import Database, Error, Feed, SnapshotTooOldError

PREFIX = "data/"
KEY_COUNT = 16
# So that a full disk is noticed within a second or two: it takes a new segment.
VALUE = bytes(4096)
WAIT_SECONDS = 1.0
GATHER_SECONDS = 0.05
# The promise is made for the library's default.
TIMEOUT_SECONDS = 5.0


class Follow(Workload[Database]):
    fails_over = True

    def __init__(self) -> None:
        self._feeds: dict[Database, Feed] = {}

    def generate(self, dice: random.Random) -> Call:
        return Call("write", f"{PREFIX}{dice.randrange(KEY_COUNT)}")

    def generate_for(self, seat: int, dice: random.Random) -> Call:
        """A follower makes no other call, since one that failed would take its feed along to the
        next node."""
        return Call("poll") if seat == 0 else self.generate(dice)

    def invoke(self, db: Database, call: Call) -> Outcome:
        if call.f == "write":
            return Outcome(call.value, details={"commit": db.put(call.value, VALUE)})
        if db not in self._feeds:
            self._begin(db, 0)
        return self._poll(db, self._feeds[db])

    def _begin(self, db: Database, after: int) -> None:
        self._feeds[db] = db.with_timeout(TIMEOUT_SECONDS).changes(PREFIX, after=after)

    def _poll(self, db: Database, followed: Feed) -> Outcome:
        after, commits = followed.position, []
        ends_at = time.monotonic() + GATHER_SECONDS
        try:
            while (change := followed.poll(WAIT_SECONDS)) is not None:
                commits.append(change.commit)
                if time.monotonic() >= ends_at:
                    break
        except SnapshotTooOldError as error:
            self._begin(db, error.fields["horizon"])
        except Error as error:
            if error.code not in ("unavailable", "not_caught_up", "overloaded"):
                raise
        return Outcome(None, details={"after": after, "commits": commits,
                                      "position": followed.position})

    def check(self, history: Sequence[Operation]) -> Verdict:
        return feed.check(history)
