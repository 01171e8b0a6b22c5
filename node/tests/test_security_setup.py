"""Certificates, the file of tokens, what a node refuses to start with, and who may be its peer."""

import contextlib
import json
import os
import signal
import socket
import ssl
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

import tidemark
from cluster import Cluster, Node, free_port, run_binary, wait_for
from pki import openssl
from secured import Secrets, SecuredCluster, command
from wire import PATIENCE_SECONDS, Wire

# It counts as beyond loopback, yet is on this machine.
AFAR = "0.0.0.0"
GREETING = {"format": 1, "from": 9}


@pytest.fixture(scope="module")
def clients_pair(secrets, tmp_path_factory):
    """From the clients' CA, and like a peer's in every other way."""
    directory = tmp_path_factory.mktemp("client")
    pair = directory / "client.crt", directory / "client.key"
    openssl("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
            "-subj", "/CN=tidemark-peer", "-addext", "subjectAltName=DNS:tidemark-peer",
            "-addext", "basicConstraints=CA:FALSE", "-CA", secrets.ca,
            "-CAkey", secrets.certs / "ca.key", "-out", pair[0], "-keyout", pair[1])
    return pair


def peers_pair(secrets):
    return secrets.own / "peer.crt", secrets.own / "peer.key"


def greet(node, secrets, pair):
    tls = ssl.create_default_context(cafile=secrets.own / "peer-ca.crt")
    tls.check_hostname = False
    if pair:
        tls.load_cert_chain(*pair)
    with Wire(node.peer_port, tls=tls) as wire:
        return wire.call("peer_greeting", to=node.id, **GREETING)


def test_a_peer_with_a_clients_certificate_is_refused(secured, secrets, clients_pair):
    node = secured.nodes[0]
    for pair in (clients_pair, (secrets.own / "node.crt", secrets.own / "node.key"), None):
        with pytest.raises((ssl.SSLError, ConnectionError)):
            greet(node, secrets, pair)
    with pytest.raises((ConnectionError, AssertionError)):
        Wire(node.peer_port)
    assert greet(node, secrets, peers_pair(secrets)) == {"format": 1}


def accept_dial(listener, pair):
    """What a node sends to a peer that shows this certificate."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*pair)
    plain, _ = listener.accept()
    plain.settimeout(PATIENCE_SECONDS)
    with contextlib.suppress(ssl.SSLError, ConnectionError), \
            tls.wrap_socket(plain, server_side=True) as stream:
        return stream.recv(8)
    return b""


def test_a_node_tells_nothing_to_a_listener_with_a_clients_certificate(tmp_path, secrets,
                                                                       clients_pair):
    cluster = SecuredCluster(tmp_path, secrets, size=2)
    with socket.create_server(("127.0.0.1", cluster.nodes[1].peer_port)) as listener, \
            contextlib.closing(cluster):
        listener.settimeout(PATIENCE_SECONDS)
        cluster.nodes[0].start()
        wait_for(lambda: accept_dial(listener, peers_pair(secrets)), "a true peer to be dialed")
        assert [accept_dial(listener, clients_pair) for _ in range(5)] == [b""] * 5


def test_a_follower_does_not_forward_the_token(tmp_path, secrets):
    """Node 1 reaches node 2 through a relay, over links without TLS."""
    cluster = Cluster(tmp_path, size=2, flags=[f"--auth-tokens={secrets.file}"])
    token, relayed = secrets.tokens["admin"], bytearray()
    follower, leader = cluster.nodes
    for node in cluster.nodes:
        node.connect = lambda port=node.client_port: Wire(port, token=token)

    def copy(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                relayed.extend(data)
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def relay(listener, pool, sockets):
        with contextlib.suppress(OSError):
            while near := sockets.enter_context(listener.accept()[0]):
                far = sockets.enter_context(socket.socket())
                far.connect_ex(("127.0.0.1", leader.peer_port))
                pool.submit(copy, near, far)
                pool.submit(copy, far, near)

    with contextlib.ExitStack() as sockets, ThreadPoolExecutor(32) as pool, \
            socket.create_server(("127.0.0.1", 0)) as listener:
        for node in cluster.nodes:
            node.cluster_flag = f"1={follower.peer},2=tcp://127.0.0.1:{listener.getsockname()[1]}"
        pool.submit(relay, listener, pool, sockets)
        try:
            with cluster:
                if cluster.leader() is not leader:
                    follower.ok("transfer", id=2, timeout_ms=60000)
                reply = follower.ok("put", key="a", value="findable", timeout_ms=60000)
                assert reply["leader"] == 2
        finally:
            listener.shutdown(socket.SHUT_RDWR)
    assert b"findable" in relayed and token[5:].encode() not in relayed


@pytest.mark.parametrize("changes, flags, complaint", [
    ({"auth_tokens": None}, [f"--client=tls+tcp://{AFAR}:PORT"], "anyone who reaches it"),
    ({"auth_tokens": None}, [f"--http={AFAR}:PORT"], "anyone who reaches it"),
    ({}, [f"--client=tcp://{AFAR}:PORT"], "unencrypted"),
    ({"tls_cert": None, "tls_key": None}, [f"--http={AFAR}:PORT"], "unencrypted"),
    ({}, [f"--peer=tcp://{AFAR}:PORT"], "has no TLS"),
    ({"tls_key": None}, [], "go together"),
    ({"tls_peer_ca": None}, [], "go together"),
    ({"tls_cert": None, "tls_key": None}, ["--client=tls+tcp://127.0.0.1:PORT"],
     "needs a certificate"),
    ({"auth_tokens": "missing"}, [], "No such file"),
    ({"auth_tokens": "ca.crt"}, [], "line 1"),
    ({"tls_cert": "ca.key"}, [], "not a certificate"),
    ({"tls_key": "ca.crt"}, [], "not a private key"),
    ({"tls_key": "ca.key"}, [], "not the key of"),
    ({"tls_peer_ca": "ca.crt"}, [], "has not signed it"),
    ({"tls_peer_ca": "ca.key"}, [], "not a certificate"),
    ({"tls_cert": "127.0.0.1/peer.crt", "tls_key": "127.0.0.1/peer.key"}, [], "two CAs"),
])
def test_a_node_does_not_start_half_secured(tmp_path, secrets, changes, flags, complaint):
    flags = [flag.replace("PORT", str(free_port())) for flag in flags]
    node = Node(1, tmp_path, [*secrets.flags(**changes), *flags])
    done = run_binary(*node.arguments(), cwd=secrets.certs)
    assert done.returncode == 2 and complaint in done.stderr
    assert not node.data.exists()


def test_a_peer_certificate_without_the_peers_name_is_refused_at_the_start(tmp_path, secrets):
    certificate, key = tmp_path / "peer.crt", tmp_path / "peer.key"
    openssl("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
            "-subj", "/CN=other", "-addext", "subjectAltName=DNS:other",
            "-addext", "basicConstraints=CA:FALSE", "-CA", secrets.own / "peer-ca.crt",
            "-CAkey", secrets.certs / "peer-ca.key", "-out", certificate, "-keyout", key)
    node = Node(1, tmp_path, secrets.flags(tls_peer_cert=certificate, tls_peer_key=key))
    done = run_binary(*node.arguments())
    assert done.returncode == 2 and "lacks the DNS name tidemark-peer" in done.stderr


def test_a_member_cannot_be_given_an_address_that_no_node_would_dial(secured):
    """127.1 counts as beyond loopback, yet would lead to this machine if it were dialed."""
    node = secured.nodes[0]
    reply = node.refused("bad_request", "member_add", id=9, peer=f"tcp://127.1:{node.peer_port}")
    assert "has no TLS" in reply["message"]


def test_a_node_without_tokens_takes_sighup_and_keeps_a_tokens_sessions_apart(cluster):
    node = cluster.leader()
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: "auth.tokens is not set" in node.log())
    commits = [node.ok("put", key="a", value=1, session="hup", seq=1, token=token)["commit"]
               for token in ("one", "other", "one")]
    assert commits[0] == commits[2] != commits[1]


def test_data_and_keys_are_private_whatever_the_umask(tmp_path):
    umask = os.umask(0)
    try:
        secrets = Secrets(tmp_path)
        with SecuredCluster(tmp_path / "cluster", secrets, size=1) as cluster:
            node = cluster.leader()
            node.ok("put", key="a", value=1)
            node.ok("checkpoint", timeout_ms=60000)
    finally:
        os.umask(umask)
    assert any(node.data.glob("checkpoint*")) and any(node.data.glob("wal/*"))
    for path in [node.data, *node.data.rglob("*"), secrets.file, *secrets.certs.rglob("*.key")]:
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600), path


def test_certs_adds_nodes_and_overwrites_nothing(tmp_path):
    command("certs", tmp_path, "db1.example+127.0.0.1+::1")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}
    for hosts in ("db2,db1.example", "db2,db2", "db2,", "../db2", "db 2", "ca.crt"):
        assert run_binary("certs", tmp_path, hosts).returncode == 2
    command("certs", tmp_path, "db2")
    assert before == {path: path.read_bytes() for path in before}
    first = tmp_path / "db1.example" / "node.crt"
    for check in (["-verify_hostname", "db1.example", first], ["-verify_ip", "::1", first],
                  ["-verify_hostname", "db2", tmp_path / "db2" / "node.crt"]):
        openssl("verify", "-x509_strict", "-purpose", "sslserver", "-CAfile", tmp_path / "ca.crt",
                *check)


def test_tokens_are_created_listed_and_revoked(tmp_path):
    file = tmp_path / "tokens"

    def token(*words):
        return run_binary("token", *words, "--file", file)

    with ThreadPoolExecutor(4) as pool:
        made = set(pool.map(lambda name: token("create", name, "--role=read").stdout, "abcd"))
    assert len(made) == 4
    file.chmod(0o640)
    token("create", "e", "--role=write", "--prefixes=a b/,%2c%25\n,é")
    assert token("revoke", "b").returncode == 0 and token("revoke", "b").returncode == 1
    for mistake in (["a", "--role=read"], ["f"], ["f g", "--role=read"], ["f", "--role=root"],
                    ["f", "--role=admin", "--prefixes=a"], ["f", "--role=read", "--prefixes="],
                    ["f", "--role=read", "--prefixes=a,"], ["f", "--role=read", "--prefixes=1%"],
                    ["f", "--role=read", "--prefixes=" + "a" * 256],
                    ["f", "--role=read", "--prefixes=" + ",".join("a" * 17)]):
        done = token("create", *mistake)
        assert (done.returncode, done.stdout) == (2, ""), mistake
    assert [json.loads(line) for line in token("list", "-o", "json").stdout.splitlines()] == [
        *({"name": name, "role": "read", "prefixes": []} for name in "acd"),
        {"name": "e", "role": "write", "prefixes": ["a b/", ",%\n", "é"]}]
    assert stat.S_IMODE(file.stat().st_mode) == 0o640 and os.listdir(tmp_path) == ["tokens"]


def test_a_follower_catches_up_and_is_backed_up_over_tls(tmp_path, secrets):
    with SecuredCluster(tmp_path, secrets) as cluster:
        behind = cluster.followers()[0]
        behind.kill()
        with tidemark.connect(cluster.endpoints, ca=secrets.ca, token=secrets.tokens["write"],
                              timeout=PATIENCE_SECONDS) as db:
            for number in range(6):
                db.put(str(number), bytes(1 << 20))
        behind.start()
        view = cluster.converge()
        assert len({node.ok("digest", at=view)["digest"] for node in cluster.nodes}) == 1
        command("backup", tmp_path / "backup", "--endpoints", behind.endpoint, "--ca", secrets.ca,
                "--token", secrets.tokens["admin"], "--timeout=60s")
    assert (tmp_path / "backup").stat().st_size > 6 << 20
