"""MemberList, the Maintenance service and the probes, mostly as etcdctl sees them."""

import hashlib
import json
import os

import pytest

from cluster import Cluster, free_port, wait_for
from etcd_client import Etcd
from gateway_client import Gateway, Raw, b64, request_of
from real_etcd import etcdctl

NO_LEADER = "etcdserver: no leader"


def listed(node, *words):
    return json.loads(etcdctl(node.etcd, *words, "--write-out=json"))


@pytest.fixture
def acquainted(cluster):
    """Members that are new to each other take a hello to learn the addresses."""
    for node in cluster.nodes:
        wait_for(lambda: all(each["etcd"] for each in node.ok("status")["members"]), "the hellos")
    return cluster


def test_members_are_listed_with_their_addresses(acquainted, etcd):
    expected = [{"ID": node.id, "name": f"node-{node.id}", "peerURLs": [node.peer],
                 "clientURLs": [f"http://{node.etcd}"]} for node in acquainted.nodes]
    assert listed(acquainted.nodes[0], "member", "list")["members"] == expected
    assert len(etcd.call("Cluster/MemberList", linearizable=True).members) == 3


def test_a_member_that_has_not_started_has_no_client_address(tmp_path):
    with Cluster(tmp_path, size=1, etcd=True) as alone, Gateway(alone.nodes[0]) as gateway:
        node, peer = alone.nodes[0], f"tcp://127.0.0.1:{free_port()}"
        assert gateway.ok("maintenance/status")["header"]["revision"] == "1"
        node.ok("member_add", id=7, peer=peer)
        assert gateway.ok("cluster/member/list")["members"][1] == {
            "ID": "7", "name": "node-7", "peerURLs": [peer], "isLearner": True}
        assert len(listed(node, "endpoint", "status", "--cluster")) == 1


def test_each_member_tells_its_status_and_is_healthy(acquainted, etcd):
    revision = etcd.put(b"status", b"1").header.revision
    acquainted.converge()
    shown = listed(acquainted.nodes[0], "endpoint", "status", "--cluster")
    assert [each["Status"]["header"]["member_id"] for each in shown] == [1, 2, 3]
    for status in (each["Status"] for each in shown):
        assert status["header"]["revision"] == status["raftIndex"] == revision
        assert status["version"] == "3.5.13" and status["dbSize"] == status["dbSizeInUse"] > 0
    wait_for(lambda: etcd.call("Maintenance/Status").leader == acquainted.leader().id, "the leader")
    assert all(each["health"] for each in
               listed(acquainted.nodes[0], "endpoint", "health", "--cluster"))
    assert etcdctl(acquainted.nodes[0].etcd, "defrag", "--cluster").count("Finished") == 3
    assert etcdctl(acquainted.nodes[0].etcd, "alarm", "list") == ""


def test_a_revision_has_one_hash_on_all_members(acquainted, etcd):
    etcd.put(b"hash/large", bytes(1 << 20))
    for number in range(5):
        before = etcd.put(b"hash/%d" % number, bytes(1 << 20)).header.revision
    first = etcd.call("Maintenance/HashKV")
    assert etcd.call("Maintenance/Hash").hash == first.hash
    after = etcd.put(b"hash/large", bytes(1 << 20)).header.revision
    assert (first.hash_revision, first.compact_revision) == (before, -1)

    def hashes(revision):
        return {each["HashKV"]["hash"] for each in
                listed(acquainted.nodes[0], "endpoint", "hashkv", "--cluster", f"--rev={revision}")}
    assert hashes(before) == {first.hash}
    assert len(hashes(after) - {first.hash}) == 1

    etcd.call("KV/Compact", revision=after)
    assert etcd.call("Maintenance/HashKV", revision=after).compact_revision == after
    for revision, text in (before, "has been compacted"), (1 << 60, "is a future revision"):
        assert etcd.refused("Maintenance/HashKV", revision=revision) == (
            11, f"etcdserver: mvcc: required revision {text}")


def test_any_member_moves_the_leader(cluster):
    asked, successor = cluster.followers()
    with Etcd(asked) as etcd:
        for nobody in 0, 9, 1 << 40:
            assert etcd.refused("Maintenance/MoveLeader", targetID=nobody) == (
                9, "etcdserver: bad leader transferee")
        etcd.call("Maintenance/MoveLeader", targetID=successor.id)
    assert cluster.leader() is successor
    etcdctl(successor.etcd, "move-leader", asked.id)
    assert cluster.leader() is asked


def test_a_snapshot_is_a_padded_backup_and_its_hash(cluster, etcd, tmp_path):
    for number in range(3):
        etcd.put(b"snapshot/%d" % number, os.urandom(1 << 20))
    node = cluster.nodes[0]
    etcdctl(node.etcd, "snapshot", "save", tmp_path / "saved")
    saved = (tmp_path / "saved").read_bytes()
    backup = node.ok("backup")
    whole = b"".join(node.ok("backup_read", backup=backup["backup"], offset=offset)["data"]
                     for offset in range(0, backup["bytes"], 1 << 20))
    padded = whole + bytes(-len(whole) % 512)
    assert saved == padded + hashlib.sha256(padded).digest()


def test_snapshots_that_nobody_reads_give_way_to_another(tmp_path):
    with Cluster(tmp_path, size=1, etcd=True) as alone, Etcd(alone.nodes[0]) as etcd:
        node = alone.nodes[0]
        for number in range(16):
            etcd.put(b"%d" % number, os.urandom(1 << 20))
        with Raw(node, receive_bytes=65536) as stalled:
            stalled.send(request_of("maintenance/snapshot"))
            assert stalled.head()[0] == 200
            kept = [node.ok("backup")["backup"] for _ in range(3)]
            etcdctl(node.etcd, "snapshot", "save", tmp_path / "saved")
            *_, last = iter(stalled.chunk, b"")
            assert "has lapsed" in json.loads(last)["error"]["message"]
        for backup in kept:
            node.ok("backup_read", backup=backup)


def test_the_alarm_stands_while_the_quota_is_used_up(tmp_path):
    with Cluster(tmp_path, size=1, flags=["--max-memory=16MiB"], etcd=True) as alone, \
            Etcd(alone.nodes[0]) as etcd, Gateway(alone.nodes[0]) as gateway:
        node = alone.nodes[0]
        for number in range(100):
            if etcd.begin("KV/Put", key=b"%d" % number, value=bytes(1 << 20)).exception():
                break
        assert etcdctl(node.etcd, "alarm", "list").split() == ["memberID:1", "alarm:NOSPACE"]
        assert etcd.call("Maintenance/Status").errors == ["memberID:1 alarm:NOSPACE"]
        assert not etcd.call("Maintenance/Alarm", alarm="CORRUPT").alarms
        assert gateway.get("/health") == (503, {"health": "false", "reason": "ALARM NOSPACE"})
        assert gateway.get("/health?exclude=NOSPACE")[0] == gateway.get("/readyz")[0] == 200
        code, text = etcd.refused("Maintenance/Alarm", action="DEACTIVATE", alarm="NOSPACE")
        assert code == 9 and "max_memory" in text
        assert etcd.refused("Maintenance/Alarm", action="ACTIVATE", alarm="NOSPACE")[0] == 12

        etcd.call("KV/DeleteRange", key=b"\0", range_end=b"\0")
        wait_for(lambda: gateway.get("/health")[0] == 200, "the alarm to end")
        assert not etcd.call("Maintenance/Alarm", action="DEACTIVATE", alarm="NOSPACE").alarms
        etcd.put(b"after", b"1")


def test_the_probes_pass(cluster):
    with Gateway(cluster.leader()) as gateway:
        assert gateway.get("/health") == (200, {"health": "true", "reason": ""})
        assert gateway.get("/livez") == gateway.get("/readyz") == (200, "ok\n")
        assert gateway.get("/readyz/non_learner?verbose") == (200, "[+]non_learner ok\nok\n")


def test_a_node_with_no_leader_is_alive_and_not_ready(tmp_path):
    with Cluster(tmp_path, size=2, etcd=True) as pair, Gateway(pair.nodes[0]) as gateway:
        gateway.ok("kv/put", key=b64("a"))
        pair.nodes[1].kill()
        wait_for(lambda: "leader" not in gateway.ok("maintenance/status"), "the leader's loss")
        assert gateway.ok("maintenance/status")["errors"] == [NO_LEADER]
        assert len(gateway.ok("cluster/member/list")["members"]) == 2
        assert gateway.get("/health") == (503, {"health": "false", "reason": "RAFT NO LEADER"})
        status, text = gateway.get("/readyz")
        assert status == 503 and f"[-]linearizable_read failed: {NO_LEADER}\n" in text
        for path in "/livez", "/health?serializable=true", "/readyz?exclude=linearizable_read":
            assert gateway.get(path)[0] == 200
        status, reply = gateway.post("maintenance/snapshot",
                                     headers={"Grpc-Metadata-Hasleader": "true"})
        assert (status, reply) == (503, {"error": {
            "code": 14, "grpc_code": 14, "message": NO_LEADER, "http_code": 503,
            "http_status": "Service Unavailable"}})


def test_grpcs_health_service_knows_the_server_as_a_whole(etcd):
    assert etcd.call("/grpc.health.v1.Health/Check").status == 1
    assert etcd.refused("/grpc.health.v1.Health/Check", service="other") == (5, "unknown service")
    for service, status in ("", 1), ("other", 3):
        with etcd.stream("/grpc.health.v1.Health/Watch") as stream:
            stream.send(service=service)
            stream.half_close()
            assert stream.receive().status == status
            etcd.call("Maintenance/Status")
            assert stream.call.is_active()
