"""Writes that leave a receipt. etcd cannot add, but a key's version counts its puts."""

from collections.abc import Sequence

from jepsen.clients.carrier import Fields
from jepsen.clients.etcd import Etcd
from jepsen.harness.workload import Call, Outcome
from jepsen.workloads.receipts import PREFIX, Numbered, receipt_key

from .requests import put, under


class EtcdAudited(Numbered[Etcd]):
    uses_etcd = True

    def commit(self, etcd: Etcd, call: Call, guards: Sequence[Fields],
               writes: Sequence[Fields] = ()) -> Outcome:
        reply = etcd.write("KV/Txn", compare=guards, success=[*writes, put(receipt_key(call), 1)])
        if not reply.succeeded:
            return Outcome(call.value, "fail", {"error": "condition_failed"})
        return Outcome(call.value, details={"commit": reply.header.revision})

    def audit(self, etcd: Etcd, call: Call) -> Outcome:
        reply = etcd.read("KV/Range", **under(PREFIX), keys_only=True)
        receipts = [[int(kv.key[len(PREFIX):]), kv.version, kv.mod_revision] for kv in reply.kvs]
        return Outcome({"view": reply.header.revision, "receipts": receipts})
