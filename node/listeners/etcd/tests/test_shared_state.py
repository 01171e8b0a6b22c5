"""What etcd's API adds to the replicated state, as the other APIs and the commands meet it."""

import json

import pytest

import tidemark
from cluster import Cluster, run_binary, wait_for
from etcd_client import Etcd
from operation_table import INTERNAL
from release import find_release
from web import Web

COMPACTED = (11, "etcdserver: mvcc: required revision has been compacted")


def run(*words):
    done = run_binary(*words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_no_other_listener_offers_its_operations(cluster):
    assert set(INTERNAL) >= {"txn", "compact", "lease_create", "lease_remaining"}
    for node in cluster.leader(), cluster.followers()[0]:
        with Web(node) as web:
            for op in INTERNAL:
                assert "names no operation" in node.refused("bad_request", op)["message"]
                web.post(op).refused(404, "not_found", "no route")


@pytest.mark.parametrize("chosen", [-1, -2**63])
def test_a_negative_lease_id_is_a_large_one_everywhere_else(cluster, etcd, chosen):
    lease = etcd.call("Lease/LeaseGrant", TTL=600, ID=chosen).ID % 2**64
    node = cluster.followers()[0]
    endpoints = ["--endpoints", cluster.endpoints]
    node.ok("put", key="native", value=1, lease=lease)
    assert node.ok("lease_renew", lease=lease)["ttl_ms"] == 600000
    with Web(node) as web:
        web("PUT", f"/v1/kv/http?lease={lease}", "1").ok()
        web.post("lease_renew", lease=lease).ok()
        assert web("GET", "/v1/kv/native").ok()["entry"]["lease"] == lease
        web("PUT", f"/v1/kv/http?lease={2**64}", "1").refused(400, "bad_request", "below 2^64")
    with tidemark.connect(cluster.endpoints) as db:
        db.put("python", 1, lease=lease)
        db.renew_lease(db.get_entry("http").lease)
    run("put", "c", "1", "--lease", lease, *endpoints)
    assert str(lease) in run("get", "python", "--output", "json", *endpoints)

    held = etcd.call("Lease/LeaseTimeToLive", ID=chosen, keys=True).keys
    assert list(held) == [b"c", b"http", b"native", b"python"]
    run("lease", "revoke", lease, *endpoints)
    assert not any(etcd.get(key) for key in held)


def test_a_backup_has_the_compaction_mark_but_never_above_its_commit(cluster, etcd, tmp_path):
    first, second, third = (etcd.put(b"a", b"").header.revision for _ in range(3))
    etcd.call("KV/Compact", revision=third)
    run("backup", tmp_path / "backup", "--endpoints", cluster.leader().endpoint)
    for commit in third, second:
        copy = Cluster(tmp_path / str(commit), size=1, etcd=True)
        run("restore", tmp_path / "backup", "--data", copy.nodes[0].data, "--at", commit)
        assert f"checkpoint_compacted {commit}," in run("inspect", copy.nodes[0].data)
        with copy, Etcd(copy.leader()) as restored:
            assert restored.get(b"a", revision=commit).mod_revision == commit
            assert restored.refused("KV/Range", key=b"a", revision=first) == COMPACTED


def refusal_of_put(node):
    with Etcd(node) as etcd:
        code, text = etcd.refused("KV/Put", key=b"a")
    assert code == 9 and "etcd's API needs format 2" in text
    return text


def test_a_write_at_format_1_is_told_who_holds_the_format_back(tmp_path):
    cluster = Cluster(tmp_path, etcd=True)
    held = cluster.nodes[2]
    held.flags = ["--upgrade-hold=true"]
    with cluster:
        for node in cluster.nodes:
            assert "node 3 has upgrade.hold" in refusal_of_put(node)
        held.flags = []
        held.restart()
        wait_for(lambda: held.status()["format"] == 2, "the raise")
        with Etcd(held) as etcd:
            etcd.put(b"a", b"")


def test_a_write_is_told_of_a_member_that_runs_the_first_release(tmp_path):
    cluster = Cluster(tmp_path, etcd=True)
    old, new = cluster.nodes[:2]
    old.binary, old.etcd = find_release().binary, None
    with cluster:
        for leader in old, new:
            wait_for(lambda: cluster.leader().call("transfer", id=leader.id) and
                     cluster.leader() is leader, f"{leader} to lead")
            text = refusal_of_put(new)
            assert "node 1" in text and "runs an older release" in text


def test_reads_go_on_under_a_leader_of_the_first_release_that_has_vacuumed_all(tmp_path):
    cluster = Cluster(tmp_path, etcd=True)
    old, new = cluster.nodes[:2]
    old.binary, old.etcd = find_release().binary, None
    with cluster, Etcd(new) as etcd:
        wait_for(lambda: cluster.leader().call("transfer", id=old.id) and cluster.leader() is old,
                 f"{old} to lead")
        commit = old.ok("put", key="a", value="1")["commit"]
        assert old.ok("vacuum", to=commit)["horizon"] == commit
        assert etcd.get(b"a").mod_revision == commit


def test_a_dropped_index_frees_its_memory_at_the_quota(make_cluster):
    node = make_cluster(size=1, etcd=True, flags=["--max-memory=4MiB"]).nodes[0]
    node.ok("index_create", name="long", field="f")
    with node.connect() as wire:
        replies = (wire.call("put", key=str(number), value={"f": f"{number:4000}"})
                   for number in range(2000))
        assert any(reply.get("error") == "no_space" for reply in replies)
        wire.ok("index_drop", name="long")
        wait_for(lambda: "error" not in wire.call("put", key="a", value=1), "room for a put")


def test_a_large_document_is_compared_read_and_watched_as_json(cluster, etcd):
    floats = [number / 7 for number in range(50000)]
    commit = cluster.leader().ok("put", key="floats", value=floats)["commit"]
    text = etcd.get(b"floats").value
    assert json.loads(text) == floats
    for operand, relation in (text, "EQUAL"), (text[:-1], "GREATER"), (b"[1", "LESS"):
        compare = {"key": b"floats", "target": "VALUE", "result": relation, "value": operand}
        for success in [], [{"request_put": {"key": b"a"}}]:
            assert etcd.call("KV/Txn", compare=[compare], success=success).succeeded
    with etcd.stream("Watch/Watch") as watch:
        watch.send(create_request={"key": b"floats", "start_revision": commit})
        assert watch.receive().created and watch.receive().events[0].kv.value == text
