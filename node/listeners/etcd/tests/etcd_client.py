"""A gRPC client of etcd's API, with messages compiled from the listener's own definitions.

    with Etcd(node) as etcd:
        revision = etcd.put(b"a", b"1").header.revision
        assert etcd.call("KV/Range", key=b"a", revision=revision).count == 1
        assert etcd.refused("KV/Put") == (3, "etcdserver: key is not provided")
"""

import queue
import subprocess
import tempfile
from pathlib import Path

import grpc
from google.protobuf import descriptor_pb2, message_factory

from wire import PATIENCE_SECONDS

DEFINITIONS = Path(__file__).resolve().parents[1] / "rpc" / "etcd.proto"
METHODS = {
    "KV/Range": ("RangeRequest", "RangeResponse"),
    "KV/RangeStream": ("RangeRequest", "RangeStreamResponse"),
    "KV/Put": ("PutRequest", "PutResponse"),
    "KV/DeleteRange": ("DeleteRangeRequest", "DeleteRangeResponse"),
    "KV/Txn": ("TxnRequest", "TxnResponse"),
    "KV/Compact": ("CompactionRequest", "HeaderOnly"),
    "Watch/Watch": ("WatchRequest", "WatchResponse"),
    "Lease/LeaseGrant": ("LeaseGrantRequest", "LeaseResponse"),
    "Lease/LeaseRevoke": ("LeaseName", "HeaderOnly"),
    "Lease/LeaseKeepAlive": ("LeaseName", "LeaseResponse"),
    "Lease/LeaseTimeToLive": ("LeaseTimeToLiveRequest", "LeaseTimeToLiveResponse"),
    "Lease/LeaseLeases": ("Empty", "LeaseLeasesResponse"),
    "Cluster/MemberList": ("MemberListRequest", "MemberListResponse"),
    "Maintenance/Status": ("Empty", "StatusResponse"),
    "Maintenance/Alarm": ("AlarmRequest", "AlarmResponse"),
    "Maintenance/Defragment": ("Empty", "HeaderOnly"),
    "Maintenance/Hash": ("Empty", "HashKVResponse"),
    "Maintenance/HashKV": ("HashKVRequest", "HashKVResponse"),
    "Maintenance/MoveLeader": ("MoveLeaderRequest", "HeaderOnly"),
    "Maintenance/Snapshot": ("Empty", "SnapshotResponse"),
    "Auth/Authenticate": ("AuthenticateRequest", "AuthenticateResponse"),
    "/grpc.health.v1.Health/Check": ("HealthRequest", "HealthResponse"),
    "/grpc.health.v1.Health/Watch": ("HealthRequest", "HealthResponse"),
}


def _compile():
    with tempfile.NamedTemporaryFile() as compiled:
        subprocess.run(["protoc", f"-I{DEFINITIONS.parent}", f"-o{compiled.name}", DEFINITIONS],
                       check=True)
        files = descriptor_pb2.FileDescriptorSet.FromString(compiled.read()).file
    return {name.removeprefix("etcd."): kind
            for name, kind in message_factory.GetMessages(files).items()}


MESSAGES = _compile()


def _describe(method):
    request, response = (MESSAGES[name] for name in METHODS.get(method, ("Empty", "Empty")))
    return method if method.startswith("/") else f"/etcdserverpb.{method}", request, response


def failure_of(error):
    return error.code().value[0], error.details()


class Stream:
    """A call on which both sides may send many messages."""

    def __init__(self, channel, method, metadata, timeout):
        path, self._request, response = _describe(method)
        self._outgoing = queue.SimpleQueue()
        stub = channel.stream_stream(path, self._request.SerializeToString, response.FromString)
        self.call = stub(iter(self._outgoing.get, None), metadata=metadata, timeout=timeout)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.half_close()
        self.call.cancel()

    def __iter__(self):
        return self.call

    def send(self, **fields):
        self._outgoing.put(self._request(**fields))

    def half_close(self):
        self._outgoing.put(None)

    def receive(self):
        return next(self.call)


class Etcd:
    """One connection to a node, or to "HOST:PORT". A message's nested fields are dicts."""

    def __init__(self, node, token=None, credentials=None, options=()):
        address = node if isinstance(node, str) else node.etcd
        options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0),
                   ("grpc.use_local_subchannel_pool", 1), *options]
        self.channel = (grpc.secure_channel(address, credentials, options) if credentials
                        else grpc.insecure_channel(address, options))
        self.metadata = [("token", token)] if token else []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.channel.close()

    def begin(self, method, timeout=PATIENCE_SECONDS, wait_for_ready=None, **fields):
        """Returns a future."""
        path, request, response = _describe(method)
        stub = self.channel.unary_unary(path, request.SerializeToString, response.FromString)
        return stub.future(request(**fields), timeout=timeout, metadata=self.metadata,
                           wait_for_ready=wait_for_ready)

    def call(self, method, **fields):
        return self.begin(method, **fields).result()

    def refused(self, method, **fields):
        """The code and the text of a call that must fail."""
        error = self.begin(method, **fields).exception()
        assert error is not None, f"{method} succeeded"
        return failure_of(error)

    def stream(self, method, metadata=(), timeout=4 * PATIENCE_SECONDS):
        return Stream(self.channel, method, [*self.metadata, *metadata], timeout)

    def put(self, key, value, **fields):
        return self.call("KV/Put", key=key, value=value, **fields)

    def get(self, key, **fields):
        """Its KeyValue, or None."""
        return next(iter(self.call("KV/Range", key=key, **fields).kvs), None)
