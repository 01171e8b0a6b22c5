"""The parts of a commit, and the requests that carry them."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, SupportsIndex, Union

from ._codec import Fields, present
from ._keys import Key, KeyRange, key_bytes

# For an argument that was left out, where None is a value like any other.
OMITTED: Any = ...


@dataclass(frozen=True)
class Put:
    key: Key
    value: Any
    _: KW_ONLY
    lease: SupportsIndex | None = None  # a Lease or its id

    def _fields(self) -> Fields:
        fields = {"op": "put", "key": key_bytes(self.key), "value": self.value}
        if self.lease is not None:
            fields["lease"] = operator.index(self.lease)
        return fields


@dataclass(frozen=True)
class Delete:
    key: Key

    def _fields(self) -> Fields:
        return {"op": "delete", "key": key_bytes(self.key)}


@dataclass(frozen=True)
class DeleteRange:
    prefix: Key | None = None
    _: KW_ONLY
    start: Key | None = None
    end: Key | None = None

    def _fields(self) -> Fields:
        if self.prefix is None and self.start is None and self.end is None:
            raise ValueError('no range was given; the prefix "" deletes every key')
        return {"op": "delete_range", **KeyRange.of(self.prefix, self.start, self.end).fields()}


@dataclass(frozen=True)
class Add:
    """Adds to the value, or to a field of it. Absent counts as 0."""

    key: Key
    by: int | float = 1
    _: KW_ONLY
    field: str | None = None

    def _fields(self) -> Fields:
        return {"op": "add", "key": key_bytes(self.key), "by": self.by, **present(field=self.field)}


@dataclass(frozen=True)
class Patch:
    """Sets and then removes fields, named as in "address.city"."""

    key: Key
    set: Mapping[str, Any] | None = None
    _: KW_ONLY
    unset: Sequence[str] = ()

    def _fields(self) -> Fields:
        if isinstance(self.unset, str):
            raise TypeError(f"unset is a list of fields: write [{self.unset!r}]")
        return {"op": "patch", "key": key_bytes(self.key), "set": dict(self.set or {}),
                "unset": list(self.unset)}


Write = Union[Put, Delete, DeleteRange, Add, Patch]


@dataclass(frozen=True)
class Condition:
    """One test of a key's newest version. An absent key has commit 0 and version 0."""

    key: Key
    _: KW_ONLY
    commit: int | None = None
    version: int | None = None
    value: Any = OMITTED
    exists: bool | None = None

    def __post_init__(self) -> None:
        if len(self._fields()) != 2:
            raise ValueError("a condition has exactly one of commit, version, value and exists")

    def _fields(self) -> Fields:
        test = present(commit=self.commit, version=self.version, exists=self.exists)
        if self.value is not OMITTED:
            test["value"] = self.value
        return {"key": key_bytes(self.key), **test}


def commit_request(writes: Iterable[Write], conditions: Iterable[Condition],
                   snapshot: int | None = None) -> Fields:
    tests = [condition._fields() for condition in conditions]
    return {"op": "commit", "writes": [write._fields() for write in writes],
            **present(snapshot=snapshot, **{"if": tests or None})}
