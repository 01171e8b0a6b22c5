"""Who may use the gateway and the methods about the cluster, over TLS."""

import json

import grpc
import pytest

from cluster import wait_for
from etcd_client import Etcd
from gateway_client import Gateway, b64
from pki import Pair
from real_etcd import etcdctl
from secured import SecuredCluster, Secrets, command

NO_USER = (3, "etcdserver: user name is empty")
DENIED = (7, "etcdserver: permission denied")
FAILED = "etcdserver: authentication failed, invalid user ID or password"
QUOTA_BYTES = 16 << 20


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    directory = tmp_path_factory.mktemp("secure")
    secrets = Secrets(directory)
    command("certs", secrets.certs, "operator", "--client")
    command("token", "create", "operator", "--certificate", "--role=admin", "--file", secrets.file)
    flags = [f"--tls-client-ca={secrets.certs}/client-ca.crt", f"--max-memory={QUOTA_BYTES}"]
    with SecuredCluster(directory, secrets, size=1, flags=flags, etcd=True) as cluster:
        yield cluster.nodes[0]


def connect(node, name):
    trust = grpc.ssl_channel_credentials(node.secrets.ca.read_bytes())
    return Etcd(node, node.secrets.tokens.get(name, name), trust)


def operator(node):
    return Pair.at(node.secrets.certs / "operator", "client")


@pytest.mark.parametrize("method, fields", [
    ("Cluster/MemberList", {}), ("Cluster/MemberList", {"linearizable": True}),
    ("Maintenance/Status", {}), ("Maintenance/Alarm", {})])
def test_any_token_may_look_at_the_cluster(node, method, fields):
    with connect(node, None) as nobody, connect(node, "guess") as guesser, \
            connect(node, "ours") as confined:
        assert nobody.refused(method, **fields) == NO_USER
        assert guesser.refused(method, **fields) == (16, "etcdserver: invalid auth token")
        assert confined.call(method, **fields).header.member_id == 1


@pytest.mark.parametrize("method, fields", [
    ("Maintenance/Alarm", {"action": "DEACTIVATE"}), ("Maintenance/Defragment", {}),
    ("Maintenance/HashKV", {}), ("Maintenance/MoveLeader", {"targetID": 1})])
def test_maintenance_is_for_admins(node, method, fields):
    with connect(node, None) as nobody, connect(node, "write") as writer, \
            connect(node, "admin") as admin:
        assert nobody.refused(method, **fields) == NO_USER
        assert writer.refused(method, **fields) == DENIED
        admin.call(method, **fields)


def test_a_snapshot_is_for_admins(node, tmp_path):
    with connect(node, None) as nobody, connect(node, "write") as writer:
        assert nobody.refused("Maintenance/Snapshot") == NO_USER
        assert writer.refused("Maintenance/Snapshot") == DENIED
    etcdctl(f"https://{node.etcd}", f"--cacert={node.secrets.ca}",
            f"--user=root:{node.secrets.tokens['admin']}", "snapshot", "save", tmp_path / "saved")
    assert (tmp_path / "saved").stat().st_size % 512 == 32


def test_etcdctl_logs_in_with_a_token_as_its_password(node):
    login = [f"https://{node.etcd}", f"--cacert={node.secrets.ca}",
             f"--user=anybody:{node.secrets.tokens['ours']}"]
    etcdctl(*login, "put", "ours/a", "1")
    assert f"https://{node.etcd}" in etcdctl(*login, "member", "list")
    assert json.loads(etcdctl(*login, "endpoint", "health", "--write-out=json"))[0]["health"]


def test_a_certificate_stands_in_for_a_token_but_not_for_a_password(node):
    pair = operator(node)
    assert "3.5.13" in etcdctl(f"https://{node.etcd}", f"--cacert={node.secrets.ca}",
                               f"--cert={pair.cert}", f"--key={pair.key}",
                               "endpoint", "status", "--cluster")
    with Gateway(node, tls=node.secrets.showing(pair)) as gateway:
        gateway.ok("kv/put", key=b64("a"))
        for password in "", "guess":
            status, reply = gateway.post("auth/authenticate", {"name": "a", "password": password})
            assert (status, reply["message"]) == (400, FAILED)


def test_the_gateway_takes_a_token_in_each_of_its_headers(node):
    with Gateway(node, tls=node.secrets.tls) as gateway:
        token = gateway.ok("auth/authenticate", name="a", password=node.secrets.tokens["ours"])
        token = token["token"]
        for headers in ({"Authorization": token}, {"Authorization": f"Bearer {token}"},
                        {"Grpc-Metadata-Token": token}):
            assert gateway.post("kv/put", {"key": b64("ours/a")}, headers=headers)[0] == 200
            assert gateway.post("kv/put", {"key": b64("theirs/a")}, headers=headers)[0] == 403
        assert gateway.post("kv/put", {"key": b64("ours/a")})[1]["message"] == NO_USER[1]
        assert gateway.post("kv/put", {"key": b64("a")}, headers={"Authorization": "x"})[0] == 401


def test_a_strangers_large_body_is_refused_before_it_has_come(node):
    with Gateway(node, tls=node.secrets.tls) as gateway:
        status, reply = gateway.post("kv/put", '{"key":"' + "A" * 20000,
                                     headers={"Content-Length": "1000000"})
        assert (status, reply["message"]) == (400, NO_USER[1])


def test_probes_need_no_token_and_do_not_tell_a_stranger_of_the_quota(node):
    with Gateway(node, tls=node.secrets.tls) as stranger, connect(node, None) as nobody, \
            Gateway(node, node.secrets.tokens["read"], node.secrets.tls) as reader:
        for number in range(2 * QUOTA_BYTES >> 20):
            node.call("put", key=f"full/{number}", value=bytes(1 << 20))
        assert reader.get("/health")[1]["reason"] == "ALARM NOSPACE"
        for path in "/health", "/livez", "/readyz", "/version":
            assert stranger.get(path)[0] == 200
        assert nobody.call("/grpc.health.v1.Health/Check").status == 1
        node.ok("commit", writes=[{"op": "delete_range", "prefix": "full/"}])
        wait_for(lambda: reader.get("/health")[0] == 200, "room")
