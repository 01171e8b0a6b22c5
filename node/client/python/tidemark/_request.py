"""A request across its attempts, and the rules by which its outcome is known."""

import secrets
from dataclasses import dataclass, field

from ._codec import Fields, pack
from ._errors import Error, TooLargeError, UnavailableError, UnknownOutcomeError, error_of

REQUEST_BYTES_MAX = 16 << 20
FIXED_MAP = 0x80
FIXED_MAP_FIELDS_MAX = 15

# Another attempt may fare better than one that got these.
PASSING_ERRORS = {"overloaded", "unavailable", "not_caught_up", "unknown_outcome"}
# These are the same for every attempt at a write, so they settle the earlier ones too.
DEFINITIVE_ERRORS = {"bad_request", "too_large", "not_found", "conflict", "unique_violation",
                     "condition_failed", "snapshot_too_old", "no_space"}


@dataclass
class Session:
    """Numbers the writes of one call at a time. So a call that stalls cannot have its answer
    pushed out of the cluster's memory by those of other threads."""

    name: str = field(default_factory=lambda: secrets.token_hex(16))
    last: int = 0


class Request:
    """The fields are encoded at once, so a later change to the caller's objects has no effect."""

    def __init__(self, fields: Fields, *, is_write: bool = False) -> None:
        self.is_write = is_write
        self.settled = False
        self._packed = pack(fields)
        self.size = len(self._packed)
        self._numbering: Fields = {}
        self._reply: Fields | None = None
        self._error: Error | None = None
        self._unanswered = 0  # attempts that may have taken effect
        if self.size > REQUEST_BYTES_MAX:
            raise TooLargeError(f"the request is {self.size} bytes, over the limit of 16 MiB; "
                                "split it")

    def number(self, session: Session, done: int) -> None:
        session.last += 1
        self._numbering = {"session": session.name, "seq": session.last, "done": done}

    def attempt(self, common: Fields) -> bytes:
        """The body to send. From now on the request counts as sent."""
        self._unanswered += 1
        extra = pack({**common, **self._numbering})
        count = (self._packed[0] - FIXED_MAP) + (extra[0] - FIXED_MAP)
        assert count <= FIXED_MAP_FIELDS_MAX
        return b"".join((bytes([FIXED_MAP + count]), memoryview(self._packed)[1:], extra[1:]))

    def answer(self, reply: Fields) -> None:
        if "error" not in reply:
            self._reply, self.settled = reply, True
            return
        self._error = error = error_of(reply)
        self.settled = error.code not in PASSING_ERRORS
        if error.code in DEFINITIVE_ERRORS and "cluster" not in reply:
            self._unanswered = 0
        elif error.code != "unknown_outcome":
            self._unanswered -= 1

    def give_up(self, error: Error) -> None:
        """What a node last said, if any did, tells more than `error` and is kept."""
        self._error = self._error or error
        self.settled = True

    def outcome(self) -> Fields:
        if self._reply is not None:
            return self._reply
        raise self.failure()

    def failure(self) -> Error:
        """Of a request that has no reply."""
        error = self._error or UnavailableError("the call was interrupted")
        if self.is_write and self._unanswered and not isinstance(error, UnknownOutcomeError):
            unknown = UnknownOutcomeError("the write was sent and may yet commit; read before you "
                                          f"write it again. The last failure: {error}")
            unknown.__cause__ = error
            return unknown
        return error
