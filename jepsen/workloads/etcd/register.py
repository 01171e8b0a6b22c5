"""Range, Put, and txns that compare a register's value or its mod revision."""

import json

from jepsen.clients.etcd import Etcd
from jepsen.harness.workload import Call, Outcome
from jepsen.workloads.register import RegisterCalls

from .requests import compare, encode, put, row


class EtcdRegister(RegisterCalls[Etcd]):
    """No value is written twice, so to expect its revision is to expect the value."""

    uses_etcd = True

    def __init__(self) -> None:
        super().__init__()
        self._revisions: dict[int | None, int] = {None: 0}  # by value

    def invoke(self, db: Etcd, call: Call) -> Outcome:
        key, value = call.value
        name = f"register/{key}"
        if call.f == "read":
            kvs = db.read("KV/Range", key=name.encode()).kvs
            value = json.loads(kvs[0].value) if kvs else None
            self._saw(key, value, kvs[0].mod_revision if kvs else 0)
            return Outcome([key, value])
        details = {}
        if call.f == "write":
            # Only the previous value shows a put that took effect twice in a row.
            asks = value % 4 != 0
            reply = db.write("KV/Put", key=name.encode(), value=encode(value), prev_kv=asks)
            details = {"previous": row(reply.prev_kv)[1]} if asks else {}
        else:
            expected, value = value
            guard = (compare(name, "value", encode(expected)) if expected is not None and value % 2
                     else compare(name, "mod_revision", self._revisions[expected]))
            reply = db.write("KV/Txn", compare=[guard], success=[put(name, value)])
            if not reply.succeeded:
                return Outcome(call.value, "fail", {"error": "condition_failed"})
        self._saw(key, value, reply.header.revision)
        return Outcome(call.value, details=details)

    def _saw(self, key: int, value: int | None, revision: int) -> None:
        self._revisions.setdefault(value, revision)
        self._last_seen[key] = value
