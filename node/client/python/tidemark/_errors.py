"""One exception class for each error of the protocol."""

from typing import Any, ClassVar


class Error(Exception):
    """The base of them all. `code` is the error's name on the wire, and `fields` the rest of the
    reply. An error that a later release adds is raised as this class."""

    code: str = "error"
    _classes: ClassVar[dict[str, type["Error"]]] = {}

    def __init__(self, message: str, **fields: Any) -> None:
        super().__init__(message)
        self.fields = fields

    def __init_subclass__(cls, code: str | None = None) -> None:
        if code is not None:
            cls.code = code
            Error._classes[code] = cls

    @property
    def key(self) -> str | bytes | None:
        """The key at fault, if there is one."""
        return self.fields.get("key")


class UsageError(Error, code="usage"):
    """The call makes no sense now, such as a write in a transaction that has ended."""


class BadRequestError(Error, code="bad_request"):
    """The message names the field. `fields["write"]` places a write that could not be applied."""


class TooLargeError(Error, code="too_large"):
    """The message names the limit."""


class UnauthorizedError(Error, code="unauthorized"):
    """The node does not know the caller."""


class ForbiddenError(Error, code="forbidden"):
    """The caller may not do this."""


class NotFoundError(Error, code="not_found"):
    """No such index, lease, pin or member. An absent key is no error."""


class ConflictError(Error, code="conflict"):
    """Another commit changed `key` first. Run the transaction again."""


class UniqueViolationError(Error, code="unique_violation"):
    """`fields["keys"]` would hold the same value of the unique index `fields["index"]`."""


class ConditionFailedError(Error, code="condition_failed"):
    """The condition on `key`, at place `fields["condition"]`, does not hold."""


class SnapshotTooOldError(Error, code="snapshot_too_old"):
    """The view is below `fields["horizon"]`."""


class OverloadedError(Error, code="overloaded"):
    """The cluster stayed too busy until the timeout. Nothing was done."""


class NoSpaceError(Error, code="no_space"):
    """The memory quota is reached. Deletes and vacuum still work."""


class NotCaughtUpError(Error, code="not_caught_up"):
    """No node reached the view in time."""


class UnavailableError(Error, code="unavailable"):
    """No node served the call in time. Nothing was done."""


class UnknownOutcomeError(Error, code="unknown_outcome"):
    """The write may have committed, or may yet. This is true of no other error."""


def error_of(reply: dict[str, Any]) -> Error:
    fields = dict(reply)
    code = fields.pop("error")
    error = Error._classes.get(code, Error)(fields.pop("message", code), **fields)
    error.code = code
    return error
