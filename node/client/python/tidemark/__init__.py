"""The client of a Tidemark cluster.

    with tidemark.connect() as db:
        before = db.put("greeting", "hello")
        with db.transaction() as tx:
            tx.put("greeting", tx.get("greeting") + ", world")
        assert db.at(before).get("greeting") == "hello"
"""

from ._database import Database, connect
from ._errors import (
    BadRequestError,
    ConditionFailedError,
    ConflictError,
    Error,
    ForbiddenError,
    NoSpaceError,
    NotCaughtUpError,
    NotFoundError,
    OverloadedError,
    SnapshotTooOldError,
    TooLargeError,
    UnauthorizedError,
    UnavailableError,
    UniqueViolationError,
    UnknownOutcomeError,
    UsageError,
)
from ._feed import Feed
from ._keys import Key
from ._lease import Lease
from ._lock import Lock
from ._named import NamedView
from ._pipeline import Pending, Pipeline
from ._reader import Entries, PinnedView, Reader, View
from ._results import Change, CommitInfo, Committed, Digest, Entry, Index, Member, Status
from ._transaction import Isolation, Savepoint, Transaction
from ._values import Extension, KeyDict, MultiDict
from ._writes import Add, Condition, Delete, DeleteRange, Patch, Put, Write

__version__ = "0.2.0"

__all__ = [
    "Add", "BadRequestError", "Change", "CommitInfo", "Committed", "Condition",
    "ConditionFailedError", "ConflictError", "Database", "Delete", "DeleteRange", "Digest",
    "Entries", "Entry", "Error", "Extension", "Feed", "ForbiddenError", "Index", "Isolation", "Key",
    "KeyDict", "Lease", "Lock", "Member", "MultiDict", "NamedView", "NoSpaceError",
    "NotCaughtUpError", "NotFoundError", "OverloadedError", "Patch", "Pending", "PinnedView",
    "Pipeline", "Put", "Reader", "Savepoint", "SnapshotTooOldError", "Status", "TooLargeError",
    "Transaction", "UnauthorizedError", "UnavailableError", "UniqueViolationError",
    "UnknownOutcomeError", "UsageError", "View", "Write", "connect",
]
