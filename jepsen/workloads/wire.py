"""The two things that the library rightly hides, and workloads need. Of the workloads, only this
file looks inside it."""

from typing import Any

from jepsen.clients.carrier import CarriedDatabase, Carrier
from tidemark import Database
from tidemark._request import Request

Fields = dict[str, Any]


def read(db: Database, request: Fields) -> Fields:
    """A PinnedView reads on without a pin that it has lost, and so would hide a broken one."""
    return db._client.read(request, db._timeout)


def write_forgetfully(db: Database, request: Fields, losses: int) -> tuple[Fields, list[Fields]]:
    """The write's first few answers are lost, so that the client sends it again, as the same write,
    to its next node. Returns the last answer and the lost ones."""
    if isinstance(db, CarriedDatabase):
        carrier: Carrier = db.carrier
        return carrier.write_forgetfully(request, db._timeout, losses)
    write = _ForgetfulWrite(request, losses)
    return db._client.call(write, db._timeout), write.lost


class _ForgetfulWrite(Request):
    def __init__(self, request: Fields, losses: int) -> None:
        super().__init__(request, is_write=True)
        self._losses = losses
        self.lost: list[Fields] = []

    def answer(self, reply: Fields) -> None:
        if len(self.lost) < self._losses:
            self.lost.append(reply)
        else:
            super().answer(reply)
