"""Keys and their ranges, ordered as the server orders them: by their bytes."""

from dataclasses import dataclass
from typing import Union

from ._codec import Fields, present

Key = Union[str, bytes]

KEY_BYTES_MAX = 4096


def key_bytes(key: Key) -> bytes:
    if isinstance(key, str):
        return key.encode()
    if isinstance(key, bytes):
        return key
    raise TypeError(f"a key is str or bytes, not {type(key).__name__}")


def key_as_returned(key: bytes) -> Key:
    try:
        return key.decode()
    except UnicodeDecodeError:
        return key


def prefix_end(prefix: bytes) -> bytes:
    """The lowest key above all that have the prefix; empty if there is none."""
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes([stem[-1] + 1]) if stem else b""


def key_after(key: bytes) -> bytes:
    """The next possible key; empty if there is none."""
    return key + b"\0" if len(key) < KEY_BYTES_MAX else prefix_end(key)


@dataclass(frozen=True)
class KeyRange:
    """From `start` (inclusive) to `end` (exclusive). An empty bound is no bound."""

    start: bytes
    end: bytes

    @staticmethod
    def of(prefix: Key | None, start: Key | None = None, end: Key | None = None) -> "KeyRange":
        if prefix is None:
            return KeyRange(key_bytes("" if start is None else start),
                            key_bytes("" if end is None else end))
        if start is not None or end is not None:
            raise ValueError("a range has a prefix, or a start and an end, but not both")
        return KeyRange(key_bytes(prefix), prefix_end(key_bytes(prefix)))

    def __contains__(self, key: bytes) -> bool:
        return self.start <= key and (not self.end or key < self.end)

    def fields(self) -> Fields:
        return present(**{"from": self.start or None, "to": self.end or None})
