"""The library while real nodes die and pause."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidemark
from cluster import wait_for
from tidemark import Put

ACCOUNTS = [f"account/{number}" for number in range(6)]


def transfer(tx):
    source, target = random.sample(ACCOUNTS, 2)
    tx.put(source, tx.get(source) - 7)
    tx.put(target, tx.get(target) + 7)


def test_totals_hold_while_the_leader_is_killed_again_and_again(cluster, db):
    db.commit([Put(account, 100) for account in ACCOUNTS])
    stop = threading.Event()

    def move():
        db.transact(transfer, attempts=10000)

    def add():
        db.add("single")

    def add_in_bulk():
        with db.pipeline() as pipeline:
            for number in range(50):
                pipeline.add(f"bulk/{number}")

    def audit():
        assert sum(entry.value for entry in db.scan("account/")) == 600

    def repeat(place, work):
        while not stop.is_set():
            work()
            counts[place] += 1

    def await_progress():
        before = list(counts)
        wait_for(lambda: any(worker.done() for worker in workers)
                 or all(now > then + 2 for now, then in zip(counts, before)), "every worker")

    works = [add, add, add_in_bulk, move, move, audit]
    counts = [0] * len(works)
    with ThreadPoolExecutor(len(works)) as pool:
        workers = [pool.submit(repeat, *pair) for pair in enumerate(works)]
        try:
            for _ in range(4):
                await_progress()
                cluster.leader().kill()
                await_progress()
                cluster.start()
        finally:
            stop.set()
    for worker in workers:
        worker.result()
    audit()
    assert db.get("single") == counts[0] + counts[1]
    assert [entry.value for entry in db.scan("bulk/")] == [counts[2]] * 50


def test_a_transaction_begun_on_a_follower_commits_after_the_leader_changed(cluster, connect):
    leader = cluster.leader()
    db = connect(*cluster.followers(), leader)
    db.put("key", 1)
    with db.transaction("serializable") as tx:
        tx.put("key", tx.get("key") + 1)
        leader.kill()
        assert cluster.leader() is not leader
    assert db.get("key") == 2


def test_a_transaction_and_its_open_scan_outlive_the_node_with_its_pin(cluster, connect):
    holder = cluster.followers()[0]
    db = connect(holder, cluster.leader())
    db.commit([Put(f"k/{number:04}", "old") for number in range(1500)])
    with db.transaction() as tx:
        entries = tx.scan("k/")
        db.put("k/1499", "new")
        holder.kill()
        assert [entry.value for entry in entries] == ["old"] * 1500
        tx.put("copy", tx.get("k/1499"))
    assert db.get("copy") == "old"


def test_calls_get_past_a_paused_leader(cluster, connect):
    leader = cluster.leader()
    db = connect(leader, *cluster.followers())
    assert db.add("n") == 1
    leader.pause()
    assert (db.add("n"), db.get("n")) == (2, 2)
    leader.resume()
    cluster.converge()
    assert db.get("n") == 2


def test_a_write_that_was_never_sent_is_unavailable(make_cluster, connect):
    node = make_cluster(size=1).nodes[0]
    db = connect(node)
    db.put("key", 1)
    node.kill()
    with pytest.raises(tidemark.UnavailableError):
        db.with_timeout(0.2).put("key", 2)
    node.start()
    assert db.get("key") == 1


def test_a_cluster_that_was_replaced_is_refused(make_cluster, connect):
    single = make_cluster(size=1)
    db = connect(*single.nodes)
    commit = db.put("key", "first life")
    single.kill()
    single.nodes[0].wipe()
    assert single.start().leader().ok("put", key="key", value="second life")["commit"] == commit
    with pytest.raises(tidemark.BadRequestError, match="replaced"):
        db.at(commit).get("key")
