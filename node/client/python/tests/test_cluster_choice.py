"""Which cluster a client follows when its endpoints are not all in one."""

import time

import pytest

import tidemark
from cluster import wait_for
from stand_ins import COMMITTED, HANG_UP, SILENCE
from tidemark._dial import Patience
from wire import PATIENCE_SECONDS

OURS, STRAY = "00000000000000aa", "00000000000000bb"


@pytest.fixture
def long_grace(monkeypatch):
    """A busy machine then silences nobody, and a wait for the grace outlasts the test."""
    monkeypatch.setattr("tidemark._census.GRACE_SECONDS", 10 * PATIENCE_SECONDS)


@pytest.fixture
def node_of(stand_in):
    def make(cluster, delay=0):
        node = stand_in(COMMITTED)
        node.known = {**node.status, "cluster": cluster}
        node.status = lambda: time.sleep(delay) or (node.known if cluster else SILENCE)
        return node

    return make


def test_a_node_that_was_emptied_and_started_alone_takes_no_writes(fresh_cluster, connect,
                                                                   long_grace):
    stray, *others = fresh_cluster.nodes
    ours = connect(*fresh_cluster.nodes)
    ours.put("key", "real")
    stray.kill()
    stray.wipe()
    for node in others:
        node.kill()  # or it would join them
    stray.cluster_flag = None
    stray.start()
    wait_for(lambda: stray.status()["role"] == "leader", "a second cluster")
    for node in others:
        node.start()

    db = connect(*fresh_cluster.nodes)
    assert db.get("key") == "real"
    db.put("new", 1)
    assert (ours.get("new"), stray.ok("get", key="new")["entry"]) == (1, None)
    with pytest.raises(tidemark.BadRequestError, match="different clusters"):
        connect(stray, others[0])


def test_the_majority_is_followed_though_the_stray_is_first_and_quickest(node_of, connect,
                                                                         long_grace, warnings):
    stray, *ours = node_of(STRAY), node_of(OURS, 0.1), node_of(OURS, 0.1)
    assert connect(stray, *ours).put("key", 1) == 7
    assert (stray.requests, ours[0].requests[0]["cluster"]) == ([], OURS)
    assert [f"{STRAY} at {stray.endpoint}" in each for each in warnings()] == [True]


def test_with_no_majority_of_the_listed_the_error_names_each_cluster(node_of, connect, long_grace):
    stray, one, other, dead = node_of(STRAY), node_of(OURS), node_of(OURS), node_of(OURS)
    dead.status = HANG_UP
    with pytest.raises(tidemark.BadRequestError) as failure:
        connect(stray, one, other, dead)
    assert f"{STRAY} at {stray.endpoint}; {OURS} at {one.endpoint}, {other.endpoint}" \
        in str(failure.value)


def count_the_unanswered(monkeypatch):
    """Gives a function that tells how many endpoints are still being asked."""
    asked, dial = [], tidemark._client.Client._dial

    def dial_for_long(client, address, _):
        asked.append(address)
        try:
            return dial(client, address, Patience(PATIENCE_SECONDS))
        finally:
            asked.remove(address)

    monkeypatch.setattr("tidemark._client.Client._dial", dial_for_long)
    return asked.__len__


@pytest.mark.parametrize("reason", ["majority", "members", "grace"])
def test_a_silent_endpoint_is_not_waited_for(node_of, connect, monkeypatch, request, reason):
    unanswered = count_the_unanswered(monkeypatch)
    nodes = [node_of(OURS), node_of(OURS if reason == "majority" else None), node_of(None)]
    if reason == "members":
        nodes[0].known["members"] = [{"client": f"tcp://{node.endpoint}"} for node in nodes]
    if reason != "grace":
        request.getfixturevalue("long_grace")
    assert connect(*nodes).put("key", 1) == 7
    wait_for(unanswered, "the silent endpoint to be still asked", timeout=10)


def test_members_elsewhere_do_not_account_for_a_slow_endpoint(node_of, connect, long_grace):
    stray = node_of(STRAY)
    stray.known["members"] = [{"client": f"tcp://{each.endpoint}"}
                              for each in (stray, node_of(STRAY), node_of(STRAY))]
    assert connect(stray, node_of(OURS, 0.1), node_of(OURS, 0.1)).status().cluster == OURS


def test_reads_go_to_the_first_listed_though_others_answer_sooner(node_of, connect):
    assert connect(node_of(OURS, 0.1), node_of(OURS), node_of(OURS)).status().id == 1


def test_an_expected_cluster_needs_no_majority(node_of, connect, monkeypatch):
    nodes = [node_of(STRAY), node_of(STRAY), node_of(OURS)]
    monkeypatch.setenv("TIDEMARK_CLUSTER_ID", OURS.upper())
    assert connect(*nodes).put("key", 1) == 7
    assert [len(node.requests) for node in nodes] == [0, 0, 1]
    assert connect(*nodes, cluster_id=STRAY).status().cluster == STRAY
    assert connect(nodes[0], cluster_id="").status().cluster == STRAY
    with pytest.raises(tidemark.BadRequestError, match=f"expected cluster.*{STRAY}, not {OURS}"):
        connect(*nodes[:2])


@pytest.mark.parametrize("text", ["aa", "g" * 16, OURS + "0", " "])
def test_a_bad_cluster_id_is_named(node_of, connect, monkeypatch, text):
    with pytest.raises(ValueError, match="cluster_id is"):
        connect(node_of(OURS), cluster_id=text)
    monkeypatch.setenv("TIDEMARK_CLUSTER_ID", text)
    with pytest.raises(ValueError, match="TIDEMARK_CLUSTER_ID is"):
        connect(node_of(OURS))
