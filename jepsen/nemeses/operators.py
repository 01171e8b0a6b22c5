"""What an operator may ask for at the worst moment."""

import random
from collections.abc import Iterator
from typing import Any

from jepsen.harness.cluster import Cluster
from jepsen.harness.failure import Failure, wait_for
from jepsen.harness.node import Node

BURST = 3
BURST_PAUSE_SECONDS = 0.1
ASK_SECONDS = 0.5


def vacuum(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    horizons = []
    for _ in range(BURST):
        node = cluster.victim(dice)
        reply = node.ask("vacuum", ASK_SECONDS, to=node.ask("status").get("commit", 0))
        horizons.append(str(reply.get("error") or reply["horizon"]))
        cluster.watch(BURST_PAUSE_SECONDS)
    yield f"vacuum up to the newest commit: {', '.join(horizons)}"


def checkpoint(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    replies = {node: node.ask("checkpoint", ASK_SECONDS) for node in cluster.nodes}
    yield ", ".join(f"{node}: {reply.get('error') or reply['commit']}"
                    for node, reply in replies.items())


def transfer(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    outcomes = []
    for _ in range(BURST):
        asked, heir = dice.choice(cluster.nodes), dice.choice(cluster.nodes)
        reply = asked.ask("transfer", ASK_SECONDS, id=heir.id)
        outcomes.append(f"to {heir}: {reply.get('error', 'done')}")
        cluster.watch(BURST_PAUSE_SECONDS)
    yield ", ".join(outcomes)


def _change(cluster: Cluster, node: Node, becomes_voter: bool | None, op: str,
            **fields: Any) -> None:
    """Asks until the node is a voter, a learner, or with None no member. The membership tells,
    not the reply: an attempt may be refused because one before it took effect."""
    replies = []

    def is_done() -> bool:
        leader = cluster.claimed_leader()
        if leader is None:
            return False
        status = leader.ask("status")
        votes = {member["id"]: member["voter"] for member in status.get("members", ())}
        if votes.get(node.id) is not becomes_voter:
            replies.append(leader.ask(op, 5, id=node.id, **fields))
            return False
        # A change shows before it is committed. It is, once a later record of that leader is.
        return (status.get("role") == "leader" and "error" not in leader.ask("commit", writes=[])
                and leader.ask("status").get("term") == status["term"])

    try:
        wait_for(is_done, f"{op} of {node}")
    except Failure as failure:
        raise Failure(f"{failure}; the last replies were {replies[-2:]}") from None


def membership(cluster: Cluster, dice: random.Random) -> Iterator[str]:
    node = cluster.victim(dice)
    _change(cluster, node, None, "member_remove")
    yield f"removed {node}, which runs on"
    node.wipe()
    _change(cluster, node, False, "member_add", peer=node.peer, learner=True)
    node.start()
    cluster.await_leader(cluster.others(node)).ask("member_update", id=node.id, peer=node.peer)
    _change(cluster, node, True, "member_promote")
