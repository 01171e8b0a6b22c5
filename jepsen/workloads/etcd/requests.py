"""The parts of etcd's requests. Keys are text here, and values are JSON."""

import json
from typing import Any

from jepsen.clients.carrier import Fields
from jepsen.clients.etcd import Message


def encode(value: Any) -> bytes:
    return json.dumps(value).encode()


def between(low: str, high: str) -> Fields:
    return {"key": low.encode(), "range_end": high.encode()}


def under(prefix: str) -> Fields:
    return between(prefix, prefix[:-1] + chr(ord(prefix[-1]) + 1))


def compare(key: str, target: str, operand: int | bytes, result: str = "EQUAL") -> Fields:
    """`target` is the operand's field, such as "mod_revision"."""
    return {"key": key.encode(), "target": target.removesuffix("_revision").upper(),
            "result": result, target: operand}


def get(key: str) -> Fields:
    return {"request_range": {"key": key.encode()}}


def put(key: str, value: Any, **options: Any) -> Fields:
    return {"request_put": {"key": key.encode(), "value": encode(value), **options}}


def row(kv: Message) -> list[Any]:
    """As jepsen.checkers.replay has an entry or a deletion."""
    return [kv.key.decode(), json.loads(kv.value) if kv.value else None, kv.mod_revision,
            kv.create_revision, kv.version]
