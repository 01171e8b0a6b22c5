"""Nodes on a network that can be cut, for runs and for scripted scenarios."""

import contextlib
import random
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .failure import PATIENCE_SECONDS, POLL_SECONDS_MAX, Failure, SetupError, wait_for
from .namespaces import Namespaces
from .network import ETCD_PORT, Network
from .node import Build, Node, Reply
from .proxies import Proxies
from .security import Security

# Small, so that even a short run fills segments and makes new ones.
USUAL_FLAGS = ("--segment-bytes", "256KiB")
# Short, so that even a brief watch is told of progress unasked.
ETCD_FLAGS = ("--etcd-progress-interval", "100ms")
PASSING_ERRORS = {"silence", "unavailable", "unknown_outcome", "not_caught_up", "overloaded"}
VIEWS_COMPARED = 20


def open_network(size: int, kind: str = "auto") -> Network:
    """`kind` is "namespaces", "proxies", or "auto" for the first of those that works."""
    if kind != "proxies":
        try:
            return Namespaces(size)
        except SetupError as error:
            if kind == "namespaces":
                raise SetupError(f"{error}; run as root, or use --network proxies") from None
            print(f"note: {error}, so loopback proxies stand in for network namespaces; they "
                  "cut and delay connections, but drop no packets", file=sys.stderr)
    return Proxies(size)


class Cluster:
    def __init__(self, nodes: Sequence[Node], network: Network) -> None:
        self.nodes = list(nodes)
        self.network = network

    def others(self, *excepted: Node) -> list[Node]:
        return [node for node in self.nodes if node not in excepted]

    def start(self) -> None:
        """Starts or resumes every node, and does not wait."""
        for node in self.nodes:
            node.start()
            node.resume()

    def watch(self, seconds: float) -> None:
        """Waits, and raises Failure as soon as a node ends with no excuse."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, POLL_SECONDS_MAX))
            self._alive()

    def claimed_leader(self) -> Node | None:
        """The node that says it leads in the highest term."""
        terms = {node: status["term"] for node in self.nodes
                 if (status := node.ask("status")).get("role") == "leader"}
        return max(terms, key=terms.__getitem__) if terms else None

    def victim(self, dice: random.Random) -> Node:
        """The leader half of the time, and else any node."""
        anyone, wants_leader = dice.choice(self.nodes), dice.random() < 0.5
        return (self.claimed_leader() if wants_leader else None) or anyone

    def await_leader(self, among: Sequence[Node] = ()) -> Node:
        """One that all these nodes, by default the running ones, follow and can read through."""
        nodes = among or [node for node in self._alive() if not node.paused]
        return wait_for(lambda: self._agreed_leader(nodes), "a leader")

    def await_health(self) -> Node:
        """Waits until every node votes and serves linearizable reads. Returns the leader."""
        try:
            return wait_for(self._healthy_leader, "every node to vote and serve reads")
        except Failure as failure:
            if len(self._alive()) < len(self.nodes):
                raise
            states = (f"{node}: {_describe(node.ask('status'))}" for node in self.nodes)
            raise Failure("\n".join([str(failure), *states])) from None

    def insist(self, op: str, **fields: Any) -> Reply:
        """Sends the request to the leader until the answer is one that a retry would not change."""
        def attempt() -> Reply | None:
            reply = self.await_leader().ask(op, 5, **fields)
            return None if reply.get("error") in PASSING_ERRORS else {"op": op, **reply}

        return wait_for(attempt, f"an answer to {op}")

    def compare_digests(self) -> int:
        """Raises Failure unless the nodes agree on the newest view and a spread of older ones.
        Returns how many of the views every node still had."""
        newest = int(self.insist("digest")["view"])
        horizon = int(self.insist("status")["horizon"])
        compared = 0
        for view in range(newest, horizon - 1, -max(1, (newest - horizon) // VIEWS_COMPARED)):
            replies = [node.ask("digest", PATIENCE_SECONDS, at=view) for node in self.nodes]
            answers = [reply.get("digest") or reply["error"] for reply in replies]
            if any(reply.get("error", "snapshot_too_old") != "snapshot_too_old"
                   for reply in replies) or len(set(answers) - {"snapshot_too_old"}) > 1:
                raise Failure(f"the nodes' digests at commit {view} are {', '.join(answers)}")
            compared += "snapshot_too_old" not in answers
        return compared

    def _alive(self) -> list[Node]:
        return [node for node in self.nodes if node.alive]

    def _agreed_leader(self, nodes: Sequence[Node]) -> Node | None:
        named = {node.ask("status").get("leader") for node in nodes}
        leader = next((node for node in nodes if named == {node.id}), None)
        serving = leader and all("error" not in node.ask("get", key="any") for node in nodes)
        return leader if serving else None

    def _healthy_leader(self) -> Node | None:
        leader = self._agreed_leader(self.nodes)
        for node in self.nodes if leader else ():
            status = node.ask("status")
            voters = [member["id"] for member in status.get("members", []) if member["voter"]]
            if status.get("role") not in ("leader", "follower") or len(voters) != len(self.nodes):
                return None
        return leader


def _describe(status: Reply) -> str:
    if "error" in status:
        return str(status["message"])
    voters = [member["id"] for member in status["members"] if member["voter"]]
    return (f"{status['role']} in term {status['term']}, leader {status['leader']}, "
            f"commit {status['commit']}, voters {voters}")


@contextlib.contextmanager
def open_cluster(directory: Path, build: Build, size: int = 3, flags: Sequence[str] = (),
                 network_kind: str = "auto", tls: bool = False,
                 etcd: bool = False) -> Iterator[Cluster]:
    """A healthy cluster. However the block ends, no process is left."""
    with contextlib.ExitStack() as cleanup:
        network = open_network(size, network_kind)
        cleanup.callback(network.close)
        ids = range(1, size + 1)
        security = Security()
        if tls:
            secrets = cleanup.enter_context(tempfile.TemporaryDirectory(dir=directory.resolve()))
            security = Security.create(Path(secrets), build.binary, list(map(network.host, ids)))
        nodes = []
        for node_id in ids:
            members = ",".join(f"{each}={security.url(network.dial_address(node_id, each))}"
                               for each in ids)
            serves = ["--etcd", f"{network.host(node_id)}:{ETCD_PORT}", *ETCD_FLAGS] if etcd else []
            nodes.append(Node(node_id, directory, network, build, security,
                              ["--cluster", members, *USUAL_FLAGS, *serves, *flags]))
            cleanup.callback(nodes[-1].close)
        cluster = Cluster(nodes, network)
        cluster.start()
        cluster.await_health()
        if not all(node.disk.controls.syncs_begun for node in nodes):
            raise SetupError(f"{build.binary} made no sync through the preloaded library; "
                             "use a binary that is linked dynamically")
        yield cluster
        # The leader goes last, so that it has nobody to hand over to.
        leader = cluster.claimed_leader()
        for node in sorted(nodes, key=lambda each: each is leader):
            node.stop()
            node.check_log()
