"""A bad request gets a clear error, and its connection and the node carry on."""

import msgpack
import pytest

from parts import put, puts, values

KIB, MIB = 1 << 10, 1 << 20
LONG_MS = 60000

# Each request, and a word that its error's message must hold.
BAD_REQUESTS = [
    ({}, "op"),
    ({"op": 1}, "op"),
    ({"op": "gte"}, "gte"),
    ({"op": "get"}, "key"),
    ({"op": "get", "key": 1}, "key"),
    ({"op": "get", "key": ""}, "key"),
    ({"op": "get", "key": "k", "att": 1}, "att"),
    ({"op": "get", "key": "k", "at": "1"}, "at"),
    ({"op": "get", "key": "k", "at": -1}, "at"),
    ({"op": "get", "key": "k", "at": 1.5}, "at"),
    ({"op": "get", "key": "k", "at": None}, "at"),
    ({"op": "get", "key": "k", "at": 1, "at_least": 1}, "at_least"),
    ({"op": "get", "key": "k", "timeout_ms": "soon"}, "timeout_ms"),
    ({"op": "get", "key": "k", "session": "s", "seq": 1}, "session"),
    ({"op": "scan", "prefix": "a", "from": "b"}, "prefix"),
    ({"op": "scan", "limit": 0}, "limit"),
    ({"op": "scan", "reverse": 1}, "reverse"),
    ({"op": "scan", "cursor": "made up"}, "cursor"),
    ({"op": "query"}, "index"),
    ({"op": "query", "index": "i", "equals": [1]}, "equals"),
    ({"op": "query", "index": "i", "equals": 1, "from": 1}, "equals"),
    ({"op": "changes", "after": -1}, "after"),
    ({"op": "put", "key": "k"}, "value"),
    ({"op": "put", "key": "k", "value": 1, "at": 1}, "at"),
    ({"op": "put", "key": "k", "value": 1, "session": "s"}, "seq"),
    ({"op": "put", "key": "k", "value": 1, "seq": 1}, "session"),
    ({"op": "put", "key": "k", "value": 1, "session": "s", "seq": 0}, "seq"),
    ({"op": "put", "key": "k", "value": 1, "session": "s", "seq": 1, "done": 1}, "done"),
    ({"op": "put", "key": "k", "value": 1, "if": {"key": "k"}}, "if"),
    ({"op": "put", "key": "k", "value": 1, "if": [{"key": "k"}]}, "exists"),
    ({"op": "delete", "key": "k", "if": [{"key": "k", "commit": 1, "version": 1}]}, "version"),
    ({"op": "commit", "writes": "k"}, "writes"),
    ({"op": "commit", "writes": [put("k"), 1]}, "writes"),
    ({"op": "commit", "writes": [put("k"), {"op": "move", "key": "k"}]}, "move"),
    ({"op": "commit", "writes": [{"op": "delete_range", "prefx": "k"}]}, "prefx"),
    ({"op": "commit", "writes": [{"op": "add", "key": "k", "by": "1"}]}, "by"),
    ({"op": "commit", "writes": [{"op": "add", "key": "k", "by": 1, "field": "a."}]}, "a."),
    ({"op": "commit", "writes": [{"op": "patch", "key": "k", "set": [1]}]}, "set"),
    ({"op": "commit", "writes": [put("k")], "reads": [{"key": "k"}]}, "snapshot"),
    ({"op": "index_create", "name": "i", "prefix": ""}, "field"),
    ({"op": "pin_create", "name": ""}, "name"),
    ({"op": "lease_grant", "ttl_ms": 0}, "ttl_ms"),
    ({"op": "release"}, "pin"),
    ({"op": "status", "verbose": True}, "verbose"),
]

PUT = msgpack.packb({"op": "put", "key": "k", "value": None})
MALFORMED = {
    "empty": b"",
    "not a map": b"\x93\x01\x02\x03",
    "unused type": b"\xc1",
    "cut short": PUT[:-3],
    "bytes after the map": PUT + b"\0",
    "a map that claims four billion fields": b"\xdf\xff\xff\xff\xff",
    "a list that claims four billion items": PUT[:-1] + b"\xdd\xff\xff\xff\xff",
    "a string that claims four gibibytes": PUT[:-1] + b"\xdb\xff\xff\xff\xff",
    "a string that is not UTF-8": PUT[:-1] + b"\xa1\xff",
    "a field name that is a number": b"\x84" + PUT[1:] + b"\x01\x01",
    "a repeated field": b"\x84" + PUT[1:] + b"\xa3key\xa1j",
}


def nested(depth):
    return [nested(depth - 1)] if depth else 1


def test_a_wrong_or_missing_field_is_named(wire):
    for request, word in BAD_REQUESTS:
        reply = wire.receive(wire.send_bytes(msgpack.packb(request)))
        assert reply.get("error") == "bad_request" and word in reply["message"], (request, reply)
    assert values(wire) == {}


def test_malformed_messagepack_is_refused(wire):
    for name, body in MALFORMED.items():
        assert wire.receive(wire.send_bytes(body)).get("error") == "bad_request", name
    endless = PUT[:-1] + b"\x91" * MIB + b"\x01"
    assert wire.receive(wire.send_bytes(endless))["error"] == "too_large"
    assert values(wire) == {}


def test_a_cursor_is_refused_with_another_view(wire):
    view = wire.ok("commit", writes=puts("ab"))["commit"]
    cursor = wire.ok("scan", limit=1, at=view)["cursor"]
    later = wire.ok("put", key="b", value=2)["commit"]
    pin = wire.ok("begin")["pin"]
    for other in {"at": later}, {"pin": pin}:
        assert "cursor" in wire.refused("bad_request", "scan", cursor=cursor, **other)["message"]
    wire.ok("release", pin=pin)
    assert values(wire, cursor=cursor) == {"b": 1}


def test_a_request_for_another_cluster_is_refused(wire):
    own = wire.ok("status")["cluster"]
    assert wire.refused("bad_request", "put", key="k", value=1, cluster="0" * len(own))["cluster"] \
        == own
    assert values(wire, cluster=own) == {}


# Each limit: a request of a given size, the largest size allowed, and how the message names it.
LIMITS = {
    "key": (lambda size: {"op": "put", "key": "k" * size, "value": 1}, 4 * KIB, "4096"),
    "value": (lambda size: {"op": "put", "key": "k", "value": bytes(size - 5)}, 4 * MIB, "4 MiB"),
    "depth": (lambda size: {"op": "put", "key": "k", "value": nested(size)}, 24, "24"),
    "writes": (lambda size: {"op": "commit", "writes": [put("k")] * size}, 100000, "100"),
    "name": (lambda size: {"op": "pin_create", "name": "n" * size}, 255, "255"),
    "session": (lambda size: {"op": "delete", "key": "k", "session": "s" * size, "seq": 1},
                255, "255"),
}


@pytest.mark.parametrize("limit", LIMITS)
def test_a_limit_is_exact(wire, limit):
    request, largest, word = LIMITS[limit]
    wire.ok(**request(largest), timeout_ms=LONG_MS)
    assert word in wire.refused("too_large", **request(largest + 1))["message"]


def test_a_timeout_is_an_hour_at_most(wire):
    wire.ok("get", key="k", timeout_ms=3600000)
    assert "timeout_ms" in wire.call("get", key="k", timeout_ms=3600001)["message"]


def test_a_request_is_sixteen_mebibytes_at_most(cluster):
    def request(size):
        def padded(padding):
            writes = puts("abcd", bytes(3 * MIB + MIB // 2)) + [put("e", bytes(padding))]
            return msgpack.packb({"op": "commit", "writes": writes, "timeout_ms": LONG_MS})

        return padded(size - len(padded(MIB)) + MIB)

    with cluster.followers()[0].connect() as wire:
        assert "commit" in wire.receive(wire.send_bytes(request(16 * MIB)))
        reply = wire.receive(wire.send_bytes(request(16 * MIB + 1)))
    assert reply["error"] == "too_large" and "16 MiB" in reply["message"]


def test_a_patch_cannot_grow_a_value_past_the_limit(wire):
    wire.ok("put", key="k", value={"a": bytes(3 * MIB)})
    wire.refused("too_large", "commit",
                 writes=[{"op": "patch", "key": "k", "set": {"b": bytes(2 * MIB)}}])
