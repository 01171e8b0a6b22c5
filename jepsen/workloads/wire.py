"""The two things that the library rightly hides, and workloads need. Only this file looks inside
it."""

from typing import Any

from tidemark import Database
from tidemark._request import Request

Fields = dict[str, Any]


def read(db: Database, request: Fields) -> Fields:
    """A PinnedView reads on without a pin that it has lost, and so would hide a broken one."""
    return db._client.read(request, db._timeout)


class ForgetfulWrite(Request):
    """A write whose first few answers are lost, so that the library sends it again, with the same
    session and number, to its next node."""

    def __init__(self, request: Fields, losses: int) -> None:
        super().__init__(request, is_write=True)
        self._losses = losses
        self.lost: list[Fields] = []

    def answer(self, reply: Fields) -> None:
        if len(self.lost) < self._losses:
            self.lost.append(reply)
        else:
            super().answer(reply)

    def send(self, db: Database) -> Fields:
        return db._client.call(self, db._timeout)
