"""Locks by etcd's recipe: each contender puts a key with a lease, and waits until no older key is
left. One client of each node contends. The others write under the holds, and renew, release or
abandon them, so that each of those is in the history."""

import contextlib
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass

from jepsen.checkers import lock
from jepsen.clients.carrier import Fields
from jepsen.clients.etcd import Etcd, Message
from jepsen.harness.workload import Call, Operation, Outcome, Verdict
from jepsen.workloads.lock import VACANCY_SECONDS
from tidemark import Error

from .receipts import EtcdAudited
from .requests import compare, get, put, under

LOCKS = [f"lock/{letter}" for letter in "abc"]
TTL_SECONDS = 2  # the least that etcd grants
WAIT_SECONDS = 1.0
KEEPALIVE_SECONDS = 0.4


@dataclass(frozen=True)
class Contender:
    lock: str
    lease: int

    @property
    def key(self) -> str:
        return f"{self.lock}/{self.lease:x}"


class EtcdLock(EtcdAudited):
    def __init__(self) -> None:
        super().__init__()
        self._holds: dict[int, Contender] = {}  # by token, ended ones too
        self._tokens: dict[str, list[int]] = {name: [] for name in LOCKS}
        self._abandoned: set[int] = set()

    def generate(self, dice: random.Random) -> Call:
        name, luck = dice.choice(LOCKS), dice.random()
        if luck < 0.2 or not self._tokens[name]:
            return Call("read", {"lock": name})
        # A former holder goes on as if nothing had happened.
        token = dice.choice(self._tokens[name][-2:])
        held = {"lock": name, "token": token}
        if luck < 0.65 or token in self._abandoned:
            return self.numbered("write", held)
        if luck < 0.88:
            return Call("renew", held)
        self._abandoned.add(token)
        return Call("read" if luck < 0.9 else "release", held)

    def generate_for(self, seat: int, dice: random.Random) -> Call:
        if seat != 0:
            return self.generate(dice)
        return Call("acquire", {"lock": dice.choice(LOCKS), "ttl_ms": TTL_SECONDS * 1000,
                                "keys": 1})

    def acquire(self, etcd: Etcd, call: Call) -> Outcome:
        contender = Contender(call.value["lock"],
                              etcd.write("Lease/LeaseGrant", TTL=TTL_SECONDS).ID)
        granted = None
        try:
            token, is_first = _join_queue(etcd, contender)
            granted = token if is_first else _await_turn(etcd, contender, token)
        finally:
            if granted is None:
                with contextlib.suppress(Error):
                    etcd.write("Lease/LeaseRevoke", ID=contender.lease)
        if granted is None:
            return Outcome(call.value, "fail", {"error": "held"})
        self._holds[token] = contender
        self._tokens[contender.lock].append(token)
        return Outcome(call.value, details={"commit": token, "granted": granted})

    def renew(self, etcd: Etcd, call: Call) -> Outcome:
        etcd.keep_alive(self._holds[call.value["token"]].lease)
        return Outcome(call.value)

    def release(self, etcd: Etcd, call: Call) -> Outcome:
        """As a mutex is unlocked, or as its session is closed."""
        holder = self._holds[call.value["token"]]
        if call.value["token"] % 2:
            etcd.write("Lease/LeaseRevoke", ID=holder.lease)
        elif not etcd.write("KV/DeleteRange", key=holder.key.encode()).deleted:
            return Outcome(call.value, "fail", {"error": "not_found"})
        return Outcome(call.value)

    def write(self, etcd: Etcd, call: Call) -> Outcome:
        token = call.value["token"]
        return self.commit(etcd, call, [compare(self._holds[token].key, "create_revision", token)])

    def read(self, etcd: Etcd, call: Call) -> Outcome:
        reply = etcd.read("KV/Range", **_queue(call.value["lock"], "ASCEND"))
        return Outcome(call.value, details={"view": reply.header.revision,
                                            "tokens": [kv.create_revision for kv in reply.kvs]})

    def await_vacancy(self, etcd: Etcd, call: Call) -> Outcome:
        deadline = time.monotonic() + VACANCY_SECONDS
        while (held := bool(self.read(etcd, call).details["tokens"])):
            if time.monotonic() > deadline:
                break
            time.sleep(0.05)
        return Outcome(call.value, details={"held": held})

    def final_calls(self) -> Sequence[Call]:
        return [*(Call("await_vacancy", {"lock": name}) for name in LOCKS), *super().final_calls()]

    def check(self, history: Sequence[Operation]) -> Verdict:
        return lock.check(history)


def _queue(name: str, order: str) -> Fields:
    """Asks for its oldest key, or its newest."""
    return {**under(f"{name}/"), "sort_target": "CREATE", "sort_order": order, "limit": 1}


def _join_queue(etcd: Etcd, contender: Contender) -> tuple[int, bool]:
    """Returns the token, and whether the contender is at the head."""
    key, head = contender.key, {"request_range": _queue(contender.lock, "ASCEND")}
    reply = etcd.write("KV/Txn", compare=[compare(key, "create_revision", 0)],
                       success=[put(key, None, lease=contender.lease), head],
                       failure=[get(key), head])
    if not reply.succeeded:
        raise ValueError(f"{key} was there before the only txn that puts it")
    token = reply.header.revision
    return token, reply.responses[1].response_range.kvs[0].create_revision == token


def _await_turn(etcd: Etcd, contender: Contender, token: int) -> int | None:
    """Returns a revision at which the contender was at the head, unless it gives up."""
    deadline = time.monotonic() + WAIT_SECONDS
    while (ahead := etcd.read("KV/Range", **_queue(contender.lock, "DESCEND"),
                              max_create_revision=token - 1)).kvs:
        if not _await_deletion(etcd, ahead, contender.lease, deadline):
            return None
    is_alive = etcd.read("KV/Range", key=contender.key.encode()).kvs
    return int(ahead.header.revision) if is_alive else None


def _await_deletion(etcd: Etcd, found: Message, lease: int, deadline: float) -> bool:
    """Keeps the lease alive meanwhile."""
    creation = {"key": found.kvs[0].key, "start_revision": found.header.revision}
    with contextlib.closing(etcd.watch({"create_request": creation})) as stream:
        while time.monotonic() < deadline:
            reply = stream.receive(KEEPALIVE_SECONDS)
            if reply is None:
                etcd.keep_alive(lease)
            elif reply.canceled:
                return False
            elif any(event.type == event.DELETE for event in reply.events):
                return True
    return False
