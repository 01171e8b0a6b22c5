"""What a call holds counts against the bounds for as long as it holds it, and then goes."""

import pytest

from etcd_client import Etcd
from frames import WINDOW_UPDATE, Frames, data_frames, head_block, message, number_frame, prefixed
from memory import growing_by_at_most

TOO_MANY = (8, "etcdserver: too many requests")


@pytest.fixture(scope="module")
def cluster_options():
    return {"etcd": True, "size": 1}


@pytest.fixture
def node(cluster):
    return cluster.nodes[0]


def test_requests_of_calls_that_stay_open_are_bounded(node):
    unknown_fields = prefixed(b"\x10\x00" * 8000)
    with Frames(node) as frames, growing_by_at_most(node, 64):
        for _ in range(300):
            last = frames.begin("/grpc.health.v1.Health/Watch", unknown_fields,
                                **{":path": "/grpc.health.v1.Health/Watch"})
            frames.ping()
        assert frames.finish(last).status == TOO_MANY


def test_a_request_goes_while_its_response_waits(node):
    request = message("RangeRequest", key=b"k" * 1500000)
    with Frames(node, window=0) as frames, growing_by_at_most(node, 64):
        for _ in range(100):
            frames.begin("KV/Range", request)
            frames.ping()


def test_a_stream_gives_back_the_room_of_messages_that_it_has_taken(node):
    with Etcd(node) as etcd:
        revision = etcd.put(b"large", bytes(100000)).header.revision
    create = message("WatchRequest", create_request={"key": b"large", "start_revision": revision})
    ignored = prefixed(b"\x7a\xc0\x84\x3d" + bytes(1000000))
    progress = message("WatchRequest", progress_request={})
    with Frames(node, window=0) as frames, growing_by_at_most(node, 100):
        for _ in range(8):
            stream = frames.begin("Watch/Watch", create, end=False)
            for part in [*[ignored] * 20, create + 3 * progress]:
                frames.ping()
                frames.send(data_frames(stream, part, end=False))
            # Enough for the first event, so the second stops the stream again.
            frames.send(number_frame(WINDOW_UPDATE, stream, 100200))
            frames.ping()


def test_a_long_token_is_not_kept(node):
    block = head_block("Watch/Watch", token="t" * 15000)
    with Frames(node) as frames, growing_by_at_most(node, 32):
        for _ in range(5000):
            frames.send(frames.request(block)[1])
        frames.ping()


def test_a_listing_that_is_tried_again_holds_nothing_meanwhile(node):
    keys = [b"k" * 1100 + b"%05d" % number for number in range(17000)]
    with Etcd(node) as etcd:
        lease = etcd.call("Lease/LeaseGrant", TTL=600).ID
        for part in keys[:8500], keys[8500:]:
            node.ok("commit", writes=[{"op": "put", "key": key, "value": "", "lease": lease}
                                      for key in part])
        assert list(etcd.call("Lease/LeaseTimeToLive", ID=lease, keys=True).keys) == keys


def test_a_read_ends_with_its_call(node):
    """Left to run, these would keep the connection's long reads for many minutes."""
    node.ok("commit", writes=[{"op": "put", "key": f"m{number}", "value": ""}
                              for number in range(50000)])
    keys = {"key": b"m", "range_end": b"n"}
    ops = [{"request_txn": {"compare": [{**keys, "result": "GREATER"}] * 64}}] * 63
    with Etcd(node) as etcd:
        calls = [etcd.begin("KV/Txn", timeout=0.5, success=ops) for _ in range(50)]
        assert all(call.exception() for call in calls)
        assert len(etcd.call("KV/Range", **keys).kvs) == 50000


def test_bytes_after_a_write_do_not_make_it_look_refused(node):
    with Frames(node) as frames:
        body = message("PutRequest", key=b"a") + prefixed(b"", flag=1)
        assert frames.call("KV/Put", body).status == (0, "")
