"""What calls return. Each class may gain attributes in a later release."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from ._codec import Fields
from ._keys import Key

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Entry:
    """One version of a key. The three numbers are 0 for a transaction's own write."""

    key: Key  # str if it is valid UTF-8
    value: Any = None  # None if deleted, or with keys_only
    commit: int = 0  # the commit that wrote it
    created: int = 0  # the commit that created the key
    version: int = 0  # how many commits have written the key since, from 1
    lease: int | None = None
    deleted: bool = False  # only in a history or a feed


@dataclass(frozen=True)
class Committed:
    commit: int
    results: list[int | float]  # the new number of each Add, in order


@dataclass(frozen=True)
class Change:
    """All that one commit did in a feed's range."""

    commit: int
    entries: list[Entry]


@dataclass(frozen=True)
class CommitInfo:
    commit: int
    time_ms: int  # the leader's wall time, since 1970
    writes: int


@dataclass(frozen=True)
class Digest:
    view: int
    digest: str


@dataclass(frozen=True)
class Index:
    name: str
    prefix: Key
    field: str
    unique: bool
    state: str  # "building" or "ready"


@dataclass(frozen=True)
class Member:
    """As the answering node last heard; what it has not heard is None."""

    id: int
    peer: str
    client: str | None
    http: str | None
    voter: bool
    reachable: bool | None
    commit: int | None
    role: str | None = None  # as in Status
    lag: int | None = None  # commits behind the newest that the answering node knows of
    format: int | None = None  # the newest that it reads


@dataclass(frozen=True)
class Status:
    cluster: str | None
    id: int
    role: str  # "leader", "follower", "candidate" or "learner"
    term: int
    leader: int | None
    commit: int
    horizon: int
    members: list[Member]
    version: str
    stats: dict[str, Any]
    format: int | None = None  # the cluster's; None from a node of the first release


def result_of(kind: type[T], reply: Fields) -> T:
    """Ignores the fields that a later server adds."""
    dataclass_type: Any = kind
    return kind(**{field.name: reply.get(field.name) for field in fields(dataclass_type)})


def entry_of(reply: Fields) -> Entry:
    get = reply.get
    return Entry(reply["key"], get("value"), reply["commit"], get("created", 0), get("version", 0),
                 get("lease"), get("deleted", False))


def found_entry(reply: Fields) -> Entry | None:
    """Of the reply to a `get`."""
    return None if reply["entry"] is None else entry_of(reply["entry"])


def committed_of(reply: Fields) -> Committed:
    return Committed(reply["commit"], reply.get("results", []))
