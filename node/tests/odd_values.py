"""Encoded values at the edges of what a node accepts, which every client must be able to read."""

import msgpack


def _extension(code, data):
    return msgpack.packb(msgpack.ExtType(0, data))[:-len(data) - 1] + bytes([code % 256]) + data


# Each is in its shortest form, so a client that reads one and writes it again sends these bytes.
SHORTEST = [
    *(_extension(code, b"\0") for code in range(-128, 128)),
    *(_extension(code, b"\xff" * size) for code in (-128, -2, -1, 0, 127)
      for size in (0, 2, 3, 4, 8, 12, 16, 17, 256, 65536)),
    *map(bytes.fromhex, [
        "d7ffee6b27fc00000000", "d7ffee6b280000000000",  # 999,999,999 nanoseconds, and one more
        "c70cff000000008000000000000000", "c70cff3b9ac9ff7fffffffffffffff",  # the ends of time
        "cfffffffffffffffff", "d38000000000000000", "cb8000000000000000", "cb7ff8000000000000",
        "a400efbfbf", "a4f48fbfbf",  # NUL and noncharacters
        "81c001", "81cb3ff800000000000001", "81c4016101", "81a10001",  # keys that are no names
        "81d4fe0001", "81d4ff0001", "81d6ff0000000101",
        "819001", "818001", "8192019102c0", "8181a1619101c0", "81918181010203c0",
        "82a17801a17802", "83a17801a17902a17803", "8182a17801a17802c0",  # repeated keys
        "8280018002", "82cb7ff800000000000001cb7ff800000000000002",
        "830101cb3ff000000000000002c303", "82d40100019201c4010002",  # keys equal only in Python
        "8281a16101019192a1610102",
        "82a178d4ff00a1788180d4fe00",
        "91" * 24 + "d4ff00", "81a161" * 24 + "c0", "81" * 24 + "c0" * 25,
    ]),
]
# A 32-bit float, a timestamp, and lengths and numbers in long forms.
LONG = [*map(bytes.fromhex, [
    "ca3fc00000", "c70cff000000000000000000000001", "c900000001fe00", "c80001ff00",
    "dd00000002d30000000000000001d4ff00", "df00000001db0000000161d4ff00",
])]
NOT_UTF8 = [*map(bytes.fromhex, ["a1ff", "a2c080", "a3eda080", "a4f4908080", "81a1ff01", "91a1c3"])]


def keyed(values, prefix="odd/"):
    return {f"{prefix}{place:03}": value for place, value in enumerate(values)}


def _put(key, value):
    return msgpack.packb({"op": "put", "key": key, "value": None})[:-1] + value


def store(node, entries):
    """In one commit. Returns the reply."""
    start = msgpack.packb({"op": "commit", "writes": None})[:-1]
    writes = msgpack.Packer().pack_array_header(len(entries))
    writes += b"".join(_put(key, value) for key, value in entries.items())
    with node.connect() as wire:
        return wire.receive(wire.send_bytes(start + writes))


def stored(node, keys):
    """From the replies' bytes, since decoding would hide a change."""
    def value_of(key):
        wire.send("get", key=key)
        rest = wire.receive_bytes()[1].partition(b"\xa5value")[2]
        unpacker = msgpack.Unpacker()
        unpacker.feed(rest)
        unpacker.skip()
        return rest[:unpacker.tell()]

    with node.connect() as wire:
        return {key: value_of(key) for key in keys}
