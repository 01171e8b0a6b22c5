"""The values that MessagePack holds and that neither Python nor the msgpack package has a type for.
Each is a subclass of the nearest type, in a way that msgpack's own packer writes back unchanged."""

from collections.abc import Iterable
from typing import Any

import msgpack  # type: ignore

Pair = tuple[Any, Any]


class Extension(msgpack.ExtType):  # type: ignore
    """An extension value whose code may be negative, which msgpack.ExtType does not allow."""

    __slots__ = ()

    def __new__(cls, code: int, data: bytes) -> "Extension":
        if not isinstance(code, int) or not isinstance(data, bytes):
            raise TypeError("an extension value is an int and bytes")
        if not -128 <= code <= 127:
            raise ValueError(f"an extension's code is from -128 to 127, not {code}")
        return tuple.__new__(cls, (code, data))


class MultiDict(dict[Any, Any]):
    """A map with keys that repeat, or that only Python takes for equal, such as 1 and True.

    A key gives its first value, as it does on a node. `items` and `len` cover every pair. Giving a
    key another value, or deleting it, drops its repeats."""

    def __init__(self, pairs: Iterable[Pair] = ()) -> None:
        self._pairs = list(pairs)
        for key, value in self._pairs:
            self.setdefault(key, value)
        self._firsts = dict(super().items())

    def items(self) -> list[Pair]:  # type: ignore[override]
        unlisted = dict(super().items())
        pairs = []
        for key, value in self._pairs:
            if key in unlisted:
                pairs.append((key, unlisted.pop(key)))
            elif key in self and self[key] is self._firsts[key]:
                pairs.append((key, value))
        return [*pairs, *unlisted.items()]

    def __len__(self) -> int:
        return len(self.items())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.items()!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.items(),)


class KeyDict(MultiDict):
    """A map that is a key of another, or part of one. Like any key, it must not be changed.

    It equals the tuple of its pairs, which is what release 0.1.0 gives for it."""

    def __eq__(self, other: object) -> bool:
        if isinstance(other, (tuple, KeyDict)):
            return other == tuple(self._pairs)
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self._pairs))


def map_of(pairs: Iterable[Pair]) -> dict[Any, Any]:
    """A plain dict, unless that would lose a pair."""
    listed = list(pairs)
    try:
        plain = dict(listed)
    except TypeError:
        return map_of((_hashable(key), value) for key, value in listed)
    return plain if len(plain) == len(listed) else MultiDict(listed)


def extension_of(code: int, data: bytes) -> Any:
    if code == -1:
        try:
            return msgpack.Timestamp.from_bytes(data)
        except ValueError:
            pass
    return msgpack.ExtType(code, data) if code >= 0 else Extension(code, data)


def _hashable(value: Any) -> Any:
    if isinstance(value, dict):
        return KeyDict((key, _hashable(item)) for key, item in value.items())
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
