"""One run from start to verdict."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tidemark
from jepsen.clients import clients_for

from .clients import Clients
from .cluster import Cluster, open_cluster
from .failure import Failure
from .history import History, calls, of_clients
from .node import Build
from .schedule import Nemesis, play_round, rounds
from .workload import Operation, Verdict, Workload

WARM_UP_SECONDS = 0.5
SUCCESSES_PER_SECOND_MIN = 2
# A kind of call that a kind of client tried this often must have succeeded once.
ATTEMPTS_FOR_A_SUCCESS = 50


@dataclass(frozen=True)
class Plan:
    workload: str
    nemeses: Sequence[Nemesis]
    seconds: float
    seed: int
    nodes: int = 3
    calls_per_second: float = 300
    network: str = "auto"
    clients: Sequence[str] = ("python",)
    tls: bool = False

    def command(self) -> str:
        names = ",".join(nemesis.name for nemesis in self.nemeses) or "none"
        return (f"jepsen/run --workload {self.workload} --nemesis {names} --time {self.seconds:g} "
                f"--seed {self.seed} --nodes {self.nodes} --rate {self.calls_per_second:g} "
                f"--client {','.join(self.clients)}{' --tls' * self.tls}")


@dataclass
class Result:
    """`failures` are what went wrong outside the history: crashes, no progress, no recovery."""

    plan: Plan
    network: str = ""
    operations: list[Operation] = field(default_factory=list)
    verdict: Verdict = Verdict()
    failures: list[str] = field(default_factory=list)

    @property
    def valid(self) -> bool:
        return self.verdict.valid and not self.failures

    def outcomes(self) -> Counter[str]:
        return Counter(completion["type"] for _, completion in calls(self.operations))


def run(plan: Plan, workload: Workload[Any], build: Build, directory: Path) -> Result:
    """Leaves history.json and the nodes' logs in the directory; and their data, unless valid."""
    result = Result(plan)
    history = History()
    flags = [flag for each in dict.fromkeys(tuple(nemesis.flags) for nemesis in plan.nemeses)
             for flag in each]
    try:
        with open_cluster(directory, build, plan.nodes, flags, plan.network, plan.tls,
                          workload.uses_etcd) as cluster:
            result.network = cluster.network.name
            _exercise(plan, workload, cluster, history)
    except (Failure, tidemark.Error) as failure:
        result.failures.append(str(failure))
    finally:
        result.operations = history.save(directory / "history.json")
    if not result.failures:
        result.failures += lack_of_progress(result.operations, plan.seconds)
    if result.operations:
        result.verdict = workload.check(of_clients(result.operations))
    if result.valid:
        for node in cluster.nodes:
            node.disk.remove()
    return result


def _exercise(plan: Plan, workload: Workload[Any], cluster: Cluster, history: History) -> None:
    with contextlib.closing(clients_for(workload)[plan.clients[0]](cluster.nodes)) as db:
        workload.set_up(db)
    with contextlib.closing(Clients(cluster, workload, history, plan.clients)) as clients:
        ends_at = history.seconds() + plan.seconds
        clients.start(plan.seed, plan.calls_per_second)
        cluster.watch(WARM_UP_SECONDS)
        for number, nemeses in enumerate(rounds(plan.nemeses, plan.seed)):
            clients.check()
            if history.seconds() >= ends_at:
                break
            play_round(cluster, nemeses, f"{plan.seed}/{number}", history, plan.seconds, ends_at)
        cluster.watch(ends_at - history.seconds())
        cluster.await_health()
        clients.stop()
        clients.check()
        # Every earlier write that is in a log is settled once this one has committed.
        reply = cluster.insist("commit", writes=[])
        if "error" in reply:
            raise Failure(f"the healed cluster refuses a commit: {reply['message']}")
        clients.make_final_calls()
    cluster.compare_digests()


def lack_of_progress(operations: Sequence[Operation], seconds: float) -> list[str]:
    """A history in which nothing succeeds breaks no promise, and shows nothing."""
    completions = [completion for _, completion in calls(operations) if not completion.get("final")]
    successes = [completion for completion in completions if completion["type"] == "ok"]
    attempted, succeeded = (Counter((each["client"], each["f"]) for each in some)
                            for some in (completions, successes))
    complaints = [f"too little progress: none of {count} calls of {f} by {client} clients succeeded"
                  for (client, f), count in attempted.items()
                  if count >= ATTEMPTS_FOR_A_SUCCESS and not succeeded[client, f]]
    idle = {client for client, _ in attempted} - {client for client, _ in succeeded}
    complaints += [f"too little progress: no call of the {client} clients succeeded"
                   for client in sorted(idle)]
    if len(successes) < SUCCESSES_PER_SECOND_MIN * seconds:
        complaints.append(f"too little progress: {len(successes)} calls succeeded in {seconds:g} s")
    return complaints
