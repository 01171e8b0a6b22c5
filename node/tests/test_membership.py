"""Changes of membership and of leader, on real nodes and mostly under load."""

import signal

from cluster import Node, free_port, wait_for
from load import Load

LONG_MS = 60000


def newcomers(cluster, *ids):
    return [Node(number, cluster.directory) for number in ids]


def ask(cluster, op, **fields):
    return cluster.leader().ok(op, timeout_ms=LONG_MS, **fields)


def members(node):
    """Whether each votes, by id."""
    return {member["id"]: member["voter"] for member in node.ok("status")["members"]}


def join(cluster, node, learner=False):
    ask(cluster, "member_add", id=node.id, peer=node.peer, learner=learner)
    node.cluster_flag = ",".join(f"{each.id}={each.peer}" for each in [*cluster.nodes, node])
    cluster.nodes.append(node)
    node.start()
    if not learner:
        await_vote(node)


def await_vote(node):
    wait_for(lambda: node.status()["role"] != "learner", f"{node} to get its vote")


def remove(cluster, node):
    """It keeps running, and is the caller's to stop."""
    ask(cluster, "member_remove", id=node.id)
    cluster.nodes.remove(node)


def test_all_nodes_are_replaced_under_load(fresh_cluster):
    cluster = fresh_cluster
    new = newcomers(cluster, 4, 5, 6)
    with Load(cluster.nodes + new) as load:
        for turn, (leaving, coming) in enumerate(zip(list(cluster.nodes), new)):
            load.advance()
            join(cluster, coming)
            if turn != 1:
                ask(cluster, "transfer", id=leaving.id)
            remove(cluster, leaving)
            try:
                load.advance()
            finally:
                leaving.stop()
                leaving.check()
                leaving.wipe()
        load.advance()
    cluster.kill()
    for node in cluster.start().nodes:
        assert members(node) == {4: True, 5: True, 6: True}
        load.check_nothing_is_lost(node)


def test_a_rolling_restart_fails_no_request(cluster):
    with Load(cluster.nodes) as load:
        for node in cluster.nodes:
            ask(cluster, "transfer", id=node.id)
            load.advance()
            seen = len(node.log())
            node.restart()
            assert "leads in term" in node.log()[seen:].partition("recovered commit")[0]
            cluster.converge()
        cluster.followers()[0].restart()
        load.advance()
    load.check_nothing_is_lost(cluster.leader())


def test_a_single_node_grows_to_three(make_cluster):
    cluster = make_cluster(size=1)
    (founder,) = cluster.nodes
    new = newcomers(cluster, 2, 3)
    with Load([founder, *new]) as load:
        for node in new:
            load.advance()
            join(cluster, node)
        cluster.converge()
        founder.kill()
        load.advance()
    for node in cluster.start().nodes:
        assert members(node) == {1: True, 2: True, 3: True}
        load.check_nothing_is_lost(node)


def test_a_member_changes_its_address(fresh_cluster):
    cluster = fresh_cluster
    mover, other = cluster.followers()
    with Load(cluster.nodes) as load:
        load.advance()
        mover.stop()
        old, mover.peer = mover.peer, f"tcp://127.0.0.1:{free_port()}"
        mover.cluster_flag = mover.cluster_flag.replace(old, mover.peer)
        ask(cluster, "member_update", id=mover.id, peer=mover.peer)
        mover.start()
        cluster.converge()
        other.stop()
        load.advance()
    cluster.kill()
    cluster.start()  # two of them with flags that still name the old address
    assert [each["peer"] for each in other.status()["members"]] == [n.peer for n in cluster.nodes]
    load.check_nothing_is_lost(mover)


def test_a_learner_serves_reads_and_stays_one_until_it_is_promoted(fresh_cluster):
    cluster = fresh_cluster
    voters = list(cluster.nodes)
    (learner,) = newcomers(cluster, 4)
    join(cluster, learner, learner=True)
    with Load([learner]) as load:
        load.advance()
        cluster.leader().restart()
        load.advance()
    load.check_nothing_is_lost(learner)
    assert learner.status()["role"] == "learner" and not members(cluster.leader())[4]
    cluster.leader().refused("bad_request", "transfer", id=4)

    commit = cluster.converge()
    for node in voters[1:]:
        node.kill()
    assert "error" in voters[0].call("put", key="alone", value=1, timeout_ms=300)
    assert learner.ok("get", key="count/0", at=commit)["entry"]["value"] == load.rounds[0]
    cluster.start()
    ask(cluster, "member_promote", id=4)
    await_vote(learner)


def test_a_change_that_would_lose_the_quorum_is_refused(make_cluster):
    cluster = make_cluster(size=1)
    (only,) = cluster.nodes
    assert "quorum" in only.refused("bad_request", "member_remove", id=1)["message"]

    cluster = make_cluster()
    leader, (running, down) = cluster.leader(), cluster.followers()
    down.kill()
    wait_for(lambda: not leader.status()["members"][down.id - 1]["reachable"], "it to be missed")
    for node in running, leader:
        assert "quorum" in leader.refused("bad_request", "member_remove", id=node.id)["message"]
    assert members(leader) == {1: True, 2: True, 3: True}
    remove(cluster, down)
    ask(cluster, "put", key="a", value=1)
    assert members(leader) == {leader.id: True, running.id: True}


def test_an_id_or_an_address_is_taken_once_and_members_end_at_sixteen(fresh_cluster):
    leader = fresh_cluster.leader()

    def refusal(error, number, peer):
        return leader.refused(error, "member_add", id=number, peer=peer, learner=True)["message"]

    absent = newcomers(fresh_cluster, *range(4, 18))
    assert "node 2 has that address" in refusal("bad_request", 4, fresh_cluster.nodes[1].peer)
    assert "member already" in refusal("bad_request", 2, absent[0].peer)
    for node in absent[:-1]:
        ask(fresh_cluster, "member_add", id=node.id, peer=node.peer, learner=True)
    assert "16" in refusal("too_large", 17, absent[-1].peer)
    assert members(leader) == {number: number <= 3 for number in range(1, 17)}
    ask(fresh_cluster, "put", key="a", value=1)


def test_transfer_moves_leadership_under_load(cluster):
    with Load(cluster.nodes) as load:
        for _ in range(2):
            asked, chosen = cluster.followers()
            assert asked.ok("transfer", id=chosen.id, timeout_ms=LONG_MS) == {"leader": chosen.id}
            assert cluster.leader() is chosen
            load.advance()
        assert ask(cluster, "transfer")["leader"] == cluster.leader().id != chosen.id
        cluster.leader().refused("not_found", "transfer", id=9)
    load.check_nothing_is_lost(chosen)


def test_a_removed_node_that_keeps_running_disturbs_nobody(fresh_cluster):
    """It is removed while it is down, so it believes that it votes."""
    cluster = fresh_cluster
    outcast = cluster.followers()[0]
    outcast.kill()
    remove(cluster, outcast)
    term = cluster.leader().status()["term"]
    try:
        outcast.start()
        with Load([outcast, *cluster.nodes]) as load:
            wait_for(lambda: "lacks log entry" in outcast.log(), "it to learn that it cannot win")
            wait_for(lambda: "this node is not a member" in outcast.log(), "it to be told")
            load.advance()
        outcast.refused("unavailable", "get", key="count/0", timeout_ms=300)
    finally:
        outcast.stop()
    leader = cluster.leader()
    assert leader.status()["term"] == term and outcast.id not in members(leader)
    load.check_nothing_is_lost(leader)


def test_a_leader_waits_for_no_successor_when_all_stop_at_once(make_cluster):
    """Its patience is made longer than the 30 s after which a stop ends in exit code 74."""
    cluster = make_cluster(size=1)
    (founder,) = cluster.nodes
    founder.flags = ["--election-timeout", "20s"]
    founder.restart()
    for node in newcomers(cluster, 2, 3):
        node.flags = founder.flags
        join(cluster, node)
    cluster.converge()
    for node in cluster.nodes[1:]:
        node.pause()
        node.process.send_signal(signal.SIGTERM)
    founder.process.send_signal(signal.SIGTERM)
    wait_for(lambda: founder.log().count("stopping on SIGTERM") == 2, "it to begin handing over")
    for node in cluster.nodes[1:]:
        node.process.send_signal(signal.SIGCONT)
    assert [node.wait_for_exit() for node in cluster.nodes] == [0, 0, 0]
