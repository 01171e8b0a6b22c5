"""gRPC on HTTP/2, as it is on the wire."""

import contextlib
import struct

import grpc
import pytest

from cluster import Node, run_binary, wait_for
from etcd_client import Etcd
from frames import (CANCEL, DATA, END_HEADERS, END_STREAM, HEADERS, NO_ERROR, PING, RST_STREAM,
                    WINDOW_MAX, WINDOW_UPDATE, Frames, data_frames, frame, head_block, message,
                    number_frame, prefixed)

GET = message("RangeRequest", key=b"a")
MESSAGE_BYTES_MAX = 2 << 20
MIB = 1 << 20


@pytest.fixture(scope="module")
def cluster_options():
    return {"etcd": True, "size": 1}


@pytest.fixture
def node(cluster):
    return cluster.nodes[0]


@pytest.fixture
def frames(node):
    with Frames(node) as connection:
        yield connection


def fill(node, count):
    """Returns a request for that many MiB."""
    with node.connect() as wire:
        for number in range(count):
            wire.ok("put", key=f"large/{number:02}", value=bytes([128 + number]) * MIB)
    return message("RangeRequest", key=b"large/", range_end=b"large0")


def assert_filled(response, count):
    assert [kv.value for kv in response.message("RangeResponse").kvs] == [
        bytes([128 + number]) * MIB for number in range(count)]


@pytest.mark.parametrize("kind", ["application/grpc", "application/grpc+proto",
                                  "application/grpc;charset=utf-8"])
def test_a_response_is_a_head_a_message_and_trailers(node, frames, kind):
    node.ok("put", key="a", value="1")
    response = frames.call("KV/Range", GET, content_type=kind)
    assert response.heads == [{":status": "200", "content-type": "application/grpc"},
                              {"grpc-status": "0"}]
    assert response.message("RangeResponse").kvs[0].value == b"1"


@pytest.mark.parametrize("body, headers, code, text", [
    (message("RangeRequest"), {}, 3, "etcdserver: key is not provided"),
    (GET, {"content_type": "application/grpc+json"}, 12, "send application/grpc"),
    (GET, {"grpc_encoding": "gzip"}, 12, 'not installed for grpc-encoding "gzip"'),
    (GET, {"grpc_encoding": "100%41 é"}, 12, '"100%41 é"'),
    (GET, {"grpc_encoding": "a\r\nb: \x1b"}, 12, '"a\r\nb: \x1b"'),
    (GET, {":method": "PUT"}, 13, "takes POST"),
    (GET, {":path": "/etcdserverpb.KV/Nothing"}, 12, ""),
    (GET, {"grpc_timeout": "1"}, 13, "malformed grpc-timeout"),
    (GET, {"grpc_timeout": "123456789S"}, 13, "malformed grpc-timeout"),
    (GET, {"grpc_timeout": "-1S"}, 13, "malformed grpc-timeout"),
    (GET, {"grpc_timeout": "1s"}, 13, "malformed grpc-timeout"),
    (prefixed(b"", flag=1), {}, 13, "compressed flag set"),
    (prefixed(b"", flag=2), {}, 13, "unexpected payload format 2"),
    (GET[:3], {}, 13, "unexpected EOF"),
    (GET[:-1], {}, 13, "unexpected EOF"),
    (b"", {}, 13, "no request message"),
    (prefixed(b"\xff\xff"), {}, 13, ""),
])
def test_a_refusal_is_trailers_alone_and_the_connection_goes_on(frames, body, headers, code, text):
    response = frames.call("KV/Range", body, **headers)
    [head] = response.heads
    assert response.status[0] == code and text in response.status[1]
    assert head["grpc-message"].isascii() and head["grpc-message"].isprintable()
    assert not response.body
    assert (head[":status"], head["content-type"], head["grpc-accept-encoding"]) == (
        "200", "application/grpc", "identity")
    assert frames.call("KV/Range", GET).status == (0, "")


@pytest.mark.parametrize("block", [b"", b"\0\0\0", b"\x83", b"\x84"])
def test_a_head_with_no_method_or_path_is_refused(frames, block):
    frames.send(frame(HEADERS, END_HEADERS | END_STREAM, frames.next_stream(), block))
    assert frames.finish(1).heads[0][":status"].startswith("4")


def test_a_message_over_the_limit_is_refused_on_its_prefix(frames):
    response = frames.call("KV/Put", struct.pack(">BI", 0, MESSAGE_BYTES_MAX + 1), end=False)
    assert response.status == (
        8, f"grpc: received message larger than max ({MESSAGE_BYTES_MAX + 1} vs. 2097152)")
    frames.read_until(lambda: response.reset == NO_ERROR)

    largest = message("PutRequest", key=b"a", value=bytes(MESSAGE_BYTES_MAX - 7))
    assert len(largest) == 5 + MESSAGE_BYTES_MAX
    assert frames.call("KV/Put", largest).status == (3, "etcdserver: request is too large")


def test_a_client_that_compresses_is_told_not_to(node):
    options = [("grpc.default_compression_algorithm", int(grpc.Compression.Gzip))]
    with Etcd(node, options=options) as etcd:
        assert etcd.refused("KV/Put", key=b"a", value=bytes(1000))[0] == 12


def test_bytes_may_come_one_at_a_time(node):
    with Frames(node, greet=False) as frames:
        stream, head = frames.request(head_block("KV/Put"))
        body = data_frames(stream, message("PutRequest", key=b"a", value=b"slow"), size=1)
        with Frames(node) as other:
            for byte in frames.greeting + head + body:
                frames.send(bytes([byte]))
                other.ping()
        assert frames.finish(stream).status == (0, "")
    assert node.ok("get", key="a")["entry"]["value"] == "slow"


def test_messages_of_several_streams_may_interleave(node, frames):
    bodies = {frames.begin("KV/Put"): message("PutRequest", key=key, value=key * 50_000)
              for key in (b"a", b"b", b"c")}
    for at in range(0, 60_000, 10_000):
        for stream, body in bodies.items():
            frames.send(frame(DATA, END_STREAM * (at == 50_000), stream, body[at:at + 10_000]))
    assert [frames.finish(stream).status for stream in bodies] == [(0, "")] * 3
    assert all(node.ok("get", key=key)["entry"]["value"] == key * 50_000 for key in "abc")


@pytest.mark.parametrize("timeout", ["50m", "50000u", "50000000n", "0S"])
def test_a_call_ends_at_its_deadline(frames, timeout):
    assert frames.call("KV/Range", None, grpc_timeout=timeout).status[0] == 4


@pytest.mark.parametrize("timeout", ["1M", "99999999H", "99999999S"])
def test_a_long_deadline_lets_the_call_be(frames, timeout):
    stream = frames.begin("KV/Range", grpc_timeout=timeout)
    assert frames.call("KV/Range", None, grpc_timeout="50m").status[0] == 4
    frames.send(data_frames(stream, GET))
    assert frames.finish(stream).status == (0, "")


def test_a_put_that_is_reset_before_it_is_whole_changes_nothing(node, frames):
    stream = frames.begin("KV/Put", message("PutRequest", key=b"a", value=b"1")[:-1], end=False)
    frames.send(number_frame(RST_STREAM, stream, CANCEL))
    assert frames.call("KV/Range", GET).message("RangeResponse").count == 0
    assert not frames.responses[stream].heads


def test_pings_are_answered_however_many(frames):
    for number in range(3000):
        frames.send(frame(PING, payload=number.to_bytes(8, "big")))
        frames.read_until(lambda: len(frames.pongs) > number)
    assert frames.pongs[-1] == (2999).to_bytes(8, "big") and frames.goaway is None


def test_a_response_waits_for_its_window_and_holds_up_no_other(node):
    everything = fill(node, 8)
    with Frames(node, window=100_000) as frames:
        stream = frames.begin("KV/Range", everything)
        frames.read_until(lambda: len(frames.responses[stream].body) == 100_000)
        assert frames.call("KV/Range", GET).status == (0, "")
        assert len(frames.responses[stream].body) == 100_000
        frames.send(number_frame(WINDOW_UPDATE, stream, WINDOW_MAX - 100_000))
        assert_filled(frames.finish(stream), 8)


def test_large_responses_take_turns(node):
    everything = fill(node, 4)
    with Frames(node, window=1) as frames:
        streams = [frames.begin("KV/Range", everything) for _ in range(2)]
        frames.read_until(lambda: all(frames.responses[each].body for each in streams))
        frames.send(b"".join(number_frame(WINDOW_UPDATE, each, 8 * MIB) for each in streams))
        assert_filled(frames.finish(streams[0]), 4)
        assert len(frames.responses[streams[1]].body) > 3 * MIB
        assert_filled(frames.finish(streams[1]), 4)


def test_a_stop_says_goodbye_and_lets_a_response_out(node):
    everything = fill(node, 1)
    with Frames(node, window=1000) as frames, Frames(node) as idle, Frames(node, greet=False):
        stream = frames.begin("KV/Range", everything)
        frames.read_until(lambda: frames.responses[stream].body)
        idle.ping()
        node.process.terminate()
        frames.read_until(lambda: frames.goaway == (NO_ERROR, ""))
        frames.send(number_frame(WINDOW_UPDATE, stream, 2 * MIB))
        assert_filled(frames.finish(stream), 1)
        idle.read_until(lambda: idle.closed)
        assert idle.goaway == (NO_ERROR, "")
        assert node.wait_for_exit() == 0


def test_a_stop_does_not_wait_for_a_client_that_takes_nothing(node):
    everything = fill(node, 1)
    with Frames(node, window=1) as frames:
        stream = frames.begin("KV/Range", everything)
        frames.read_until(lambda: frames.responses[stream].body)
        node.stop()


def test_a_client_past_the_limit_of_connections_is_told_why(make_cluster):
    [node] = make_cluster(size=1, etcd=True, flags=["--max-connections=8"]).nodes
    with contextlib.ExitStack() as stack:
        for _ in range(9):
            frames = stack.enter_context(Frames(node))
            if (status := frames.call("KV/Range", GET).status) != (0, ""):
                break
        assert status[0] == 14 and "max_connections" in status[1]
        frames.read_until(lambda: frames.closed)
    wait_for(lambda: "error" not in node.call("status"), "room")


def test_a_port_in_use_is_named_and_leaves_no_files(node, tmp_path):
    other = Node(1, tmp_path)
    refused = run_binary(*other.arguments(), "--etcd", node.etcd)
    assert refused.returncode == 2 and f"{node.etcd} for etcd's API" in refused.stderr
    assert not other.data.exists()


def test_the_ping_that_tunes_gos_window_waits_only_while_little_is_sent(node, frames):
    tuning = bytes([2, 4, 16, 16, 9, 14, 7, 7])
    everything = fill(node, 1)
    frames.call("KV/Range", GET)
    frames.send(frame(PING, payload=tuning) + frame(PING, payload=bytes(8)))
    frames.read_until(lambda: len(frames.pongs) == 2)
    assert frames.pongs == [bytes(8), tuning]

    frames.call("KV/Range", everything)
    frames.send(frame(PING, payload=tuning))
    frames.call("KV/Range", GET)
    frames.ping()
    assert frames.pongs[2] == tuning


def test_an_authority_that_is_no_host_name_is_served(node):
    """etcd 3.5.0's Go client sends this, and so does CoreDNS."""
    authority = f"#initially=[http://{node.etcd};http://{node.etcd}]"
    with Etcd(node, options=[("grpc.default_authority", authority)]) as etcd:
        assert etcd.get(b"absent") is None
