"""The threads that make a workload's calls and record them."""

import itertools
import random
import threading
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import tidemark
from jepsen.clients import clients_for
from jepsen.clients.etcd import Etcd

from .cluster import Cluster
from .failure import PATIENCE_SECONDS, Failure, wait_for
from .history import History
from .node import Node
from .workload import Call, Outcome, Workload

CLIENTS_PER_NODE = 3
# Shorter than most faults, so that outcomes are really left unknown.
CALL_TIMEOUT_SECONDS = 1.5
# No fault excuses these.
MISTAKES = ("bad_request", "usage", "unauthorized", "forbidden")


@dataclass
class Client:
    node: Node
    seat: int
    kind: str
    db: tidemark.Database | Etcd
    process: int


class Clients:
    """They connect when they are made, so the cluster must be healthy then. The `kinds`, which are
    names of clients, take turns among a node's clients, and among the nodes' clients of a seat."""

    def __init__(self, cluster: Cluster, workload: Workload[Any], history: History,
                 kinds: Sequence[str]) -> None:
        self._kinds = kinds
        self._workload = workload
        self._history = history
        self._processes: Iterator[int] = itertools.count()
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._failure: str | None = None
        self._by_node = {node: [self._connect(cluster, node, seat)
                                for seat in range(CLIENTS_PER_NODE)]
                         for node in cluster.nodes}
        self._all = list(itertools.chain(*self._by_node.values()))

    def start(self, seed: int, calls_per_second: float) -> None:
        for client in self._all:
            arguments = (client, f"{seed}/{client.process}", len(self._all) / calls_per_second)
            self._threads.append(threading.Thread(target=self._work, args=arguments, daemon=True))
            self._threads[-1].start()

    def check(self) -> None:
        if self._failure is not None:
            raise Failure(self._failure)

    def stop(self) -> None:
        """Lets each call under way complete."""
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def make_final_calls(self) -> None:
        final_calls = self._workload.final_calls()
        for node, (client, *_) in self._by_node.items():
            client.db = client.db.with_timeout(PATIENCE_SECONDS / 4)
            for call in final_calls:
                wait_for(partial(self._succeeds, client, call), f"a final {call.f} on {node}")

    def close(self) -> None:
        self.stop()
        for client in self._all:
            client.db.close()

    def _connect(self, cluster: Cluster, node: Node, seat: int) -> Client:
        nodes = [node, *cluster.others(node)] if self._workload.fails_over else [node]
        kind = self._kinds[(node.id - 1 + seat) % len(self._kinds)]
        db = clients_for(self._workload)[kind](nodes).with_timeout(CALL_TIMEOUT_SECONDS)
        return Client(node, seat, kind, db, next(self._processes))

    def _work(self, client: Client, seed: str, mean_pause_seconds: float) -> None:
        dice, pauses = random.Random(seed), random.Random(f"{seed}/pauses")
        try:
            while not self._stopping.wait(pauses.uniform(0, 2 * mean_pause_seconds)):
                with self._lock:
                    call = self._workload.generate_for(client.seat, dice)
                self._perform(client, call, {})
                self.check()
        except Exception:
            self._failure = self._failure or f"a client failed:\n{traceback.format_exc()}"

    def _succeeds(self, client: Client, call: Call) -> bool:
        outcome = self._perform(client, call, {"final": True})
        self.check()
        return outcome.type == "ok"

    def _perform(self, client: Client, call: Call, marks: dict[str, bool]) -> Outcome:
        common = {"process": client.process, "node": client.node.id, "client": client.kind,
                  "f": call.f, **marks}
        self._history.record({"type": "invoke", **common, "value": call.value})
        outcome = self._outcome(client, call)
        self._history.record({"type": outcome.type, **common, "value": outcome.value,
                              **outcome.details})
        if outcome.type == "info":
            with self._lock:
                client.process = next(self._processes)
        return outcome

    def _outcome(self, client: Client, call: Call) -> Outcome:
        try:
            return self._workload.invoke(client.db, call)
        except tidemark.UnknownOutcomeError as error:
            return Outcome(call.value, "info", {"error": error.code})
        except Exception as error:
            if isinstance(error, tidemark.Error) and error.code not in MISTAKES:
                return Outcome(call.value, "fail", {"error": error.code})
            self._failure = (f"{call.f} of the {client.kind} client on {client.node} failed:\n"
                             f"{traceback.format_exc()}")
            return Outcome(call.value, "info", {"error": repr(error)})
