"""MessagePack, as this library uses it."""

from typing import Any

import msgpack  # type: ignore

from ._values import extension_of, map_of

Fields = dict[str, Any]

ARRAY_MARKERS = {*range(0x90, 0xa0), 0xdc, 0xdd}
MAP_MARKERS = {*range(0x80, 0x90), 0xde, 0xdf}
EXTENSION_CODE_OFFSETS = {0xc7: 2, 0xc8: 3, 0xc9: 5, **dict.fromkeys(range(0xd4, 0xd9), 1)}


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value)
    return packed


def unpack(data: bytes | bytearray) -> Any:
    """Reads all that a node stores. Raises ValueError if the data is malformed."""
    try:
        return msgpack.unpackb(data, strict_map_key=False, object_pairs_hook=map_of,
                               ext_hook=extension_of)
    except ValueError:
        # msgpack gives no hook for a timestamp, and refuses one that is not valid.
        return _unpack_by_item(data)


def as_stored(value: Any) -> Any:
    """A copy of the value as a read would return it: a tuple as a list, for instance."""
    return unpack(pack(value))


def present(**fields: Any) -> Fields:
    """The fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}


def milliseconds(seconds: float) -> int:
    return max(1, round(seconds * 1000))


def _unpack_by_item(data: bytes | bytearray) -> Any:
    unpacker = msgpack.Unpacker()
    unpacker.feed(data)

    def next_value() -> Any:
        start = unpacker.tell()
        marker = data[start]
        if marker in ARRAY_MARKERS:
            return [next_value() for _ in range(unpacker.read_array_header())]
        if marker in MAP_MARKERS:
            return map_of([(next_value(), next_value()) for _ in range(unpacker.read_map_header())])
        if marker not in EXTENSION_CODE_OFFSETS:
            return unpacker.unpack()
        unpacker.skip()
        body = bytes(data[start + EXTENSION_CODE_OFFSETS[marker]:unpacker.tell()])
        return extension_of(int.from_bytes(body[:1], "big", signed=True), body[1:])

    try:
        value = next_value()
    except (IndexError, RecursionError, msgpack.OutOfData) as cause:
        raise ValueError("the MessagePack is cut short or nested too deeply") from cause
    if unpacker.tell() != len(data):
        raise ValueError("stray bytes follow the MessagePack")
    return value
