"""Tokens' roles and prefixes hold for watches and leases."""

import grpc
import pytest

from etcd_client import Etcd, failure_of
from secured import SecuredCluster, Secrets, command
from watching import Watch, revisions, under

DENIED = (7, "etcdserver: permission denied")
DENIED_REASON = "rpc error: code = PermissionDenied desc = etcdserver: permission denied"
INVALID_REASON = "rpc error: code = Unauthenticated desc = etcdserver: invalid auth token"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    directory = tmp_path_factory.mktemp("secure")
    with SecuredCluster(directory, Secrets(directory), etcd=True) as cluster:
        yield cluster.followers()[0]


def connect(node, name):
    trust = grpc.ssl_channel_credentials(node.secrets.ca.read_bytes())
    return Etcd(node, node.secrets.tokens.get(name, name), trust)


def test_a_stranger_gets_no_watcher(node):
    with connect(node, None) as nobody, Watch(nobody) as watch:
        assert watch.refusal(key=b"a") == (
            "rpc error: code = InvalidArgument desc = etcdserver: user name is empty")
    with connect(node, "guess") as guesser, Watch(guesser) as watch:
        assert watch.refusal(key=b"a") == INVALID_REASON


def test_a_watcher_keeps_to_its_tokens_prefixes(node):
    with connect(node, "ours") as ours, Watch(ours) as watch:
        for keys in ({"key": b"theirs/a"}, {"key": b"ours/", "range_end": b"\0"}, {"key": b""}):
            assert watch.refusal(**keys) == DENIED_REASON
        watch.create(**under(b"ours/"))
        watch.create(key=b"also/")
        made = [ours.put(key, b"").header.revision for key in (b"ours/a", b"also/")]
        assert sorted(revisions(watch.drain())) == made


def test_a_revoked_token_is_sent_no_further_event(node):
    token = node.secrets.create("brief", "read")
    node.reload()
    with connect(node, token) as reader, Watch(reader) as watch:
        watch.create(key=b"a")
        assert watch.drain() == []
        command("token", "revoke", "brief", "--file", node.secrets.file)
        node.reload()
        node.ok("put", key="a", value=1)
        response = watch.receive()
        assert (response.canceled, response.cancel_reason) == (True, INVALID_REASON)
        assert not response.events


def test_a_token_with_prefixes_has_only_its_own_leases(node):
    with connect(node, "ours") as ours, connect(node, "theirs") as theirs, \
            connect(node, "read") as reader:
        own, other = (each.call("Lease/LeaseGrant", TTL=3600).ID for each in (ours, theirs))
        ours.put(b"ours/leased", b"", lease=own)
        assert [each.ID for each in ours.call("Lease/LeaseLeases").leases] == [own]
        assert {each.ID for each in reader.call("Lease/LeaseLeases").leases} == {own, other}
        for client in (ours, reader):
            assert client.call("Lease/LeaseTimeToLive", ID=own, keys=True).keys == [b"ours/leased"]

        assert theirs.refused("Lease/LeaseTimeToLive", ID=own, keys=True) == DENIED
        assert reader.refused("Lease/LeaseGrant", TTL=3600) == DENIED
        for client in (theirs, reader):
            assert client.refused("Lease/LeaseRevoke", ID=own) == DENIED
            with client.stream("Lease/LeaseKeepAlive") as stream:
                stream.send(ID=own)
                with pytest.raises(grpc.RpcError) as ended:
                    stream.receive()
            assert failure_of(ended.value) == DENIED
