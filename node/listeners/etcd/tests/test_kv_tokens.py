"""Tokens' roles and prefixes hold for etcd's KV service."""

import grpc
import pytest

from etcd_client import Etcd
from secured import SecuredCluster, Secrets

DENIED = (7, "etcdserver: permission denied")


@pytest.fixture(scope="module")
def connect(tmp_path_factory):
    directory = tmp_path_factory.mktemp("secure")
    secrets = Secrets(directory)
    trust = grpc.ssl_channel_credentials(secrets.ca.read_bytes())
    with SecuredCluster(directory, secrets, etcd=True) as cluster:
        yield lambda name: Etcd(cluster.followers()[0], secrets.tokens.get(name, name), trust)


@pytest.mark.parametrize("method", ["KV/Range", "KV/Put", "KV/DeleteRange"])
def test_a_stranger_is_refused(connect, method):
    with connect(None) as nobody, connect("guess") as guesser:
        assert nobody.refused(method, key=b"a") == (3, "etcdserver: user name is empty")
        assert guesser.refused(method, key=b"a") == (16, "etcdserver: invalid auth token")


def test_a_reader_cannot_write(connect):
    with connect("write") as writer, connect("read") as reader:
        revision = writer.put(b"a", b"1").header.revision
        assert reader.call("KV/Txn", success=[{"request_range": {"key": b"a"}}]).succeeded
        assert reader.refused("KV/Put", key=b"a") == DENIED
        assert reader.refused("KV/Txn", failure=[{"request_delete_range": {"key": b"a"}}]) == DENIED
        assert reader.refused("KV/Compact", revision=revision) == DENIED
        writer.call("KV/Compact", revision=revision)


def test_a_token_keeps_to_its_prefixes(connect):
    inside = {"request_put": {"key": b"ours/a"}}
    with connect("ours") as ours:
        revision = ours.call("KV/Txn", success=[inside]).header.revision
        assert ours.call("KV/Range", key=b"ours/", range_end=b"ours0").count == 1
        assert ours.refused("KV/Compact", revision=revision) == DENIED
        for keys in ({"key": b"theirs/a"}, {"key": b"ours/", "range_end": b"\0"}):
            read = {"request_txn": {"failure": [{"request_range": keys}]}}
            assert ours.refused("KV/Range", **keys, count_only=True) == DENIED
            assert ours.refused("KV/DeleteRange", **keys) == DENIED
            for beside in ([], [inside]):
                assert ours.refused("KV/Txn", compare=[keys], success=beside) == DENIED
                assert ours.refused("KV/Txn", success=beside, failure=[read]) == DENIED
            with ours.stream("KV/RangeStream") as stream, pytest.raises(grpc.RpcError) as refusal:
                stream.send(**keys)
                stream.receive()
            assert refusal.value.details() == DENIED[1]
