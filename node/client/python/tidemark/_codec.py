"""MessagePack, as this library uses it."""

from typing import Any

import msgpack  # type: ignore

Fields = dict[str, Any]


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value)
    return packed


def unpack(data: bytes | bytearray) -> Any:
    try:
        return msgpack.unpackb(data, strict_map_key=False)
    except TypeError:
        # A map's key may be a list or a map, which Python cannot hash.
        return msgpack.unpackb(data, strict_map_key=False, object_pairs_hook=_frozen_keys)


def as_stored(value: Any) -> Any:
    """A copy of the value as a read would return it: a tuple as a list, for instance."""
    return unpack(pack(value))


def present(**fields: Any) -> Fields:
    """The fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}


def milliseconds(seconds: float) -> int:
    return max(1, round(seconds * 1000))


def _frozen_keys(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    return {_frozen(key): value for key, value in pairs}


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return tuple((key, _frozen(item)) for key, item in value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
