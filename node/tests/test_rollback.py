"""A copy of a data directory is put back, as when a machine's snapshot is restored."""

import pytest

from cluster import Node, wait_for
from parts import values
from snapshots import lose_writes, put_back, roles, take_copy, write

LONG_MS = 60000
SMALL = ["--segment-bytes", "32KiB"]


def has_commit(node, commit):
    return node.status()["commit"] >= commit


def test_a_leader_refills_a_follower_that_went_back_and_the_write_outlives_it(fresh_cluster):
    a, b, c = roles(fresh_cluster)
    write(a, "early")
    copy = take_copy(b)
    fresh_cluster.converge()
    commit = write(a, "late")[0]
    fresh_cluster.converge()
    b.kill()
    put_back(b, copy)
    b.start()

    wait_for(lambda: has_commit(b, commit), "the follower to be refilled", timeout=20)
    assert a.status()["stats"]["rollbacks"] == 1
    a.await_log(f"node {b.id} has lost log entries")
    a.kill()
    assert values(fresh_cluster.leader()) == {"early": "early", "late": "late"}


def test_a_follower_that_merely_restarts_is_not_taken_for_one_that_went_back(fresh_cluster):
    a, b, _ = roles(fresh_cluster)
    for number in range(3):
        write(a, f"before{number}")
        b.kill()
        write(a, f"after{number}")
        b.start()
        fresh_cluster.converge()
    assert a.status()["stats"]["rollbacks"] == 0


def test_no_log_that_lacks_a_commit_wins_once_a_running_node_knows_of_it(make_cluster):
    """Of five, three would elect each other: two that were down, and one that has forgotten."""
    cluster = make_cluster(size=5)
    a, b, c, *absent = roles(cluster)
    copy = take_copy(b)
    cluster.converge()
    for node in absent:
        node.stop()
    commit = write(a, "late")[0]
    wait_for(lambda: has_commit(c, commit), "the commit to reach a follower")
    a.kill()
    b.kill()
    put_back(b, copy)
    b.start()
    wait_for(lambda: "lacks log entry" in b.log(), "the node to learn of the commit", timeout=20)

    c.pause()
    for node in absent:
        node.start()
    for node in absent:
        wait_for(lambda: "lacks log entry" in node.log(), "the others to learn of it")
    assert [node.status()["leader"] for node in (b, *absent)] == [None] * 3
    c.resume()
    assert values(cluster.leader()) == {"late": "late"}


@pytest.mark.parametrize("later_writes", [0, 1, 10])
def test_a_node_whose_commits_the_cluster_lacks_stops_and_names_them(fresh_cluster, later_writes):
    a, leader, lost = lose_writes(fresh_cluster)
    write(leader, *(f"other{number}" for number in range(later_writes)))
    a.spawn()
    assert a.wait_for_exit() == 65
    assert f"holds commits {lost[0]} to {lost[-1]}, which the leader, node {leader.id}" in a.log()
    assert "only copy" in a.log()

    leader.stop()
    a.spawn()
    assert a.wait_for_exit() == 65


def test_a_checkpoint_does_not_replace_the_only_copy_of_lost_commits(make_cluster):
    cluster = make_cluster(flags=SMALL)
    a, leader, lost = lose_writes(cluster)
    write(leader, *(f"other{number}" for number in range(40)))
    leader.ok("checkpoint")
    a.spawn()
    assert a.wait_for_exit() == 65
    assert f"holds commit {lost[-1]} and perhaps earlier ones" in a.log()


def test_a_founder_from_when_it_was_the_only_voter_does_not_lead_alone(make_cluster):
    cluster = make_cluster(size=1)
    founder = cluster.nodes[0]
    joiners = [Node(number, cluster.directory) for number in (2, 3)]
    write(founder, "early")
    for node in joiners:
        founder.ok("member_add", id=node.id, peer=node.peer)
    cluster.nodes += joiners
    for node in cluster.nodes:
        node.cluster_flag = ",".join(f"{each.id}={each.peer}" for each in cluster.nodes)
    copy = take_copy(founder)
    cluster.start()
    wait_for(lambda: all(each["voter"] for each in founder.status()["members"]), "three voters")
    write(founder, "late")
    cluster.converge()
    cluster.kill()

    put_back(founder, copy)
    founder.start()
    founder.refused("unavailable", "put", key="doomed", value=1, timeout_ms=LONG_MS)
    wait_for(lambda: "may be an old copy" in founder.log(), "the reason to be logged")

    joiners[0].start()
    cluster.converge()
    assert values(founder) == {"early": "early", "late": "late"}
