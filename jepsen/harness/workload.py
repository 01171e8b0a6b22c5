"""What the harness asks of a workload.

A run goes in this order:

1. `set_up`, once, on a healthy cluster.
2. Each client, a thread with a `Database` bound to one node, loops over `generate` and `invoke`
   while the nemeses work. jepsen/clients/ gives the same interface to HTTP and the C library.
   A workload of etcd's API has an `Etcd` in its place.
3. The faults are healed. On every node, each of `final_calls` is invoked until it is "ok".
4. `check` judges the history.

The harness records the history as Jepsen's operation maps, two for each call:

    {"index": 0, "time": 1200, "process": 3, "node": 1, "client": "python", "type": "invoke",
     "f": "read", "value": None}
    {"index": 1, "time": 9400, "process": 3, "node": 1, "client": "python", "type": "ok",
     "f": "read", "value": 4}

`time` is in nanoseconds since the run began. A completion's type is "ok", "fail" (it certainly
did not happen) or "info" (it may take effect at any later time); the last two have `error`. After
"info" a client goes on under a new process number. Both maps of a final call have "final": True.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar

Operation = dict[str, Any]
Db = TypeVar("Db")


@dataclass(frozen=True)
class Call:
    """An invocation. Its value, like an outcome's, is anything that JSON holds."""

    f: str
    value: Any = None


@dataclass(frozen=True)
class Outcome:
    """A completion. `details` become further keys of its map, such as "commit" or "error"."""

    value: Any
    type: Literal["ok", "fail", "info"] = "ok"
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Anomaly:
    """A broken promise: its usual name, why in plain text, and the few maps that show it."""

    kind: str
    explanation: str
    operations: Sequence[Operation] = ()


@dataclass(frozen=True)
class Verdict:
    """`undecided` says why the checker could not judge, which fails a run as an anomaly does.
    `facts` are counts for the report, such as {"acknowledged": 812}."""

    anomalies: Sequence[Anomaly] = ()
    undecided: str | None = None
    facts: Mapping[str, int | str] = field(default_factory=dict)

    @property
    def valid(self) -> bool:
        return not self.anomalies and self.undecided is None


class Workload(ABC, Generic[Db]):
    """One instance serves one run. `jepsen.workloads.WORKLOADS` maps each name that `--workload`
    takes to a function of no arguments that makes one."""

    # If true, a client's Database lists the other nodes after its own, so retries cross nodes.
    fails_over: ClassVar[bool] = False
    # If true, the nodes serve etcd's API too, and the clients use only that.
    uses_etcd: ClassVar[bool] = False

    def set_up(self, db: Db) -> None:
        """Creates what the calls need. `db` knows every node."""

    @abstractmethod
    def generate(self, dice: random.Random) -> Call:
        """The next call of the client that owns `dice`. Runs under a lock that all clients share,
        so it may count without one of its own."""

    def generate_for(self, seat: int, dice: random.Random) -> Call:
        """For a workload whose clients differ. `seat` counts each node's clients from 0."""
        return self.generate(dice)

    @abstractmethod
    def invoke(self, db: Db, call: Call) -> Outcome:
        """Makes the call, on many threads at once. It must not change `call.value`.

        It may let a `tidemark.Error` escape: `UnknownOutcomeError` is recorded as "info" and any
        other as "fail", with the call's value. So a call makes at most one commit, as its last
        step. A bad request, a refused token and any exception not the library's fail the run."""

    def final_calls(self) -> Sequence[Call]:
        """Reads that show the end state. Asked once, after the last client has stopped."""
        return ()

    @abstractmethod
    def check(self, history: Sequence[Operation]) -> Verdict:
        """`history` has the clients' maps in time order, as JSON gives them back (lists for
        tuples, strings for the keys of a dict). Every invocation has its completion. The maps of
        the nemeses are left out, so `index` has gaps."""
