"""etcd's API with TLS, tokens and client certificates."""

import json
import ssl
import struct
import subprocess

import grpc
import pytest

from etcd_client import Etcd
from frames import Frames, message
from pki import Pair
from secured import Secrets, SecuredCluster, command
from wire import PATIENCE_SECONDS

GET = message("RangeRequest", key=b"shop/a")
NO_USER = (3, "etcdserver: user name is empty")
INVALID_TOKEN = (16, "etcdserver: invalid auth token")


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    made = Secrets(tmp_path_factory.mktemp("secrets"))
    for name in ("shop", "stranger"):
        command("certs", made.certs, name, "--client")
    command("token", "create", "shop", "--certificate", "--role=write", "--prefixes=shop/",
            "--file", made.file)
    secrets = made.changed(tls_client_ca=made.certs / "client-ca.crt")
    with SecuredCluster(tmp_path_factory.mktemp("node"), secrets, size=1, etcd=True) as cluster:
        yield cluster.nodes[0]


def pair_of(node, name):
    return Pair.at(node.secrets.certs / name, "client")


def showing(node, name):
    pair = pair_of(node, name)
    return Etcd(node, credentials=grpc.ssl_channel_credentials(
        node.secrets.ca.read_bytes(), pair.key.read_bytes(), pair.cert.read_bytes()))


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@pytest.mark.parametrize("offered, agreed", [(["http/1.1", "h2"], "h2"), ([], None)])
def test_http2_is_chosen_by_alpn_or_by_its_preface(node, version, offered, agreed):
    tls = node.secrets.showing(None)
    tls.maximum_version = version
    if offered:
        tls.set_alpn_protocols(offered)
    with Frames(node, tls=tls) as frames:
        assert frames.socket.selected_alpn_protocol() == agreed
        assert frames.call("KV/Range", GET, token=node.secrets.tokens["read"]).status == (0, "")


@pytest.mark.parametrize("flags, version", [(["--http2"], "2"), (["--http1.1"], "1.1"),
                                            (["--no-alpn"], "1.1")])
def test_json_is_served_over_either_version(node, flags, version):
    def curl(path, *more):
        return subprocess.check_output(
            ["curl", "-sS", "--noproxy", "*", "--cacert", node.secrets.ca, *flags, *more,
             "-w", "\n%{http_version} %{http_code}", f"https://{node.etcd}{path}"],
            text=True, timeout=PATIENCE_SECONDS).rsplit("\n", 1)

    body, outcome = curl("/version")
    assert "etcdserver" in json.loads(body) and outcome == f"{version} 200"
    body, outcome = curl("/v3/kv/put", "-d", '{"key": "YQ==", "value": "MQ=="}',
                         "-H", f"Authorization: {node.secrets.tokens['write']}")
    assert "revision" in json.loads(body)["header"] and outcome == f"{version} 200"


def test_a_token_comes_in_either_header(node):
    token = node.secrets.tokens["read"]
    with Frames(node, tls=node.secrets.tls) as frames:
        assert frames.call("KV/Range", GET, token=token).status == (0, "")
        assert frames.call("KV/Range", GET, authorization=token).status == (0, "")
        assert frames.call("KV/Range", GET, authorization=f"Bearer {token}").status == (0, "")
        assert frames.call("KV/Range", GET, token="wrong").status == INVALID_TOKEN
        assert frames.call("KV/Range", GET).status == NO_USER


def test_a_strangers_large_message_is_refused_on_its_prefix(node):
    prefix = struct.pack(">BI", 0, 1 << 20)
    with Frames(node, tls=node.secrets.tls) as frames:
        assert frames.call("KV/Put", prefix, end=False).status == NO_USER
        assert frames.call("KV/Put", prefix, end=False, token="wrong").status == INVALID_TOKEN
        put = message("PutRequest", key=b"large", value=bytes(1 << 20))
        assert frames.call("KV/Put", put, token=node.secrets.tokens["write"]).status == (0, "")


def test_a_certificate_stands_for_its_role_and_prefixes(node):
    with showing(node, "shop") as shop, showing(node, "stranger") as stranger:
        shop.put(b"shop/a", bytes(1 << 20))
        assert shop.get(b"shop/a").value == bytes(1 << 20)
        assert shop.refused("KV/Put", key=b"other") == (7, "etcdserver: permission denied")
        assert stranger.refused("KV/Range", key=b"shop/a") == NO_USER


def test_a_client_without_tls_is_not_served(node):
    with Frames(node) as frames:
        frames.read_until(lambda: frames.closed)
        assert not frames.settings
