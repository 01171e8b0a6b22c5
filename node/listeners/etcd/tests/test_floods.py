"""A client that misbehaves is refused or held, costs little memory, and holds up no other."""

import contextlib
import struct
import time

import pytest

from cluster import wait_for
from frames import (ACK, CANCEL, CONTINUATION, END_HEADERS, ENHANCE_YOUR_CALM, HEADERS,
                    MAX_CONCURRENT_STREAMS, PING, PREFACE, PROTOCOL_ERROR, REFUSED_STREAM,
                    RST_STREAM, SETTINGS, WINDOW_MAX, WINDOW_UPDATE, Frames, data_frames, frame,
                    head_block, message, number_frame, prefixed)
from memory import growing_by_at_most

MIB = 1 << 20
STREAMS_MAX = 16384
GET = message("RangeRequest", key=b"a")
RANGE = head_block("KV/Range")


@pytest.fixture(scope="module")
def cluster_options():
    return {"etcd": True, "size": 1}


@pytest.fixture
def node(cluster):
    yield cluster.nodes[0]
    assert_serves(cluster.nodes[0])


def assert_serves(node):
    """On several connections, so that one shares a thread with any other."""
    for _ in range(4):
        with Frames(node) as frames:
            assert frames.call("KV/Range", GET).status == (0, "")


def open_streams(frames, count, body=None):
    requests = dict(frames.request(RANGE, body) for _ in range(count))
    frames.send(b"".join(requests.values()))
    return list(requests)


def resets(streams):
    return b"".join(number_frame(RST_STREAM, stream, CANCEL) for stream in streams)


@pytest.mark.parametrize("window", [0, WINDOW_MAX], ids=["window", "socket"])
def test_a_client_that_never_reads_is_made_few_responses(node, window):
    node.ok("put", key="large", value=bytes(MIB))
    with growing_by_at_most(node, 64), Frames(node, window=window) as frames:
        open_streams(frames, 1000, message("RangeRequest", key=b"large"))
        frames.read_until(lambda: frames.responses)
        for _ in range(25):
            assert_serves(node)


def test_a_client_that_reads_late_gets_every_response(node):
    node.ok("put", key="large", value=bytes(MIB))
    with Frames(node) as frames:
        streams = open_streams(frames, 60, message("RangeRequest", key=b"large"))
        assert_serves(node)
        for stream in streams:
            assert frames.finish(stream).message("RangeResponse").kvs[0].value == bytes(MIB)


def test_a_client_that_pings_and_never_reads_is_not_read(node):
    pings = frame(PING, payload=bytes(8)) * 500
    with growing_by_at_most(node, 16), Frames(node) as frames:
        frames.socket.settimeout(0.5)
        with pytest.raises((TimeoutError, ConnectionError)):
            for _ in range(20_000):
                frames.send(pings)
        assert_serves(node)


def test_a_client_may_open_all_its_streams_and_cancel_them_at_once(node):
    with growing_by_at_most(node, 32), Frames(node) as frames:
        *streams, one_more = open_streams(frames, STREAMS_MAX + 1)
        assert frames.finish(one_more).reset == REFUSED_STREAM
        assert frames.settings[MAX_CONCURRENT_STREAMS] == STREAMS_MAX
        frames.send(data_frames(streams[-1], GET))
        assert frames.finish(streams.pop()).status == (0, "")
        frames.send(resets(streams))
        assert frames.call("KV/Range", GET).status == (0, "") and frames.goaway is None


def test_streams_of_all_connections_are_bounded_and_a_few_are_assured(node):
    heads = b"".join(frame(HEADERS, END_HEADERS, 2 * number + 1, RANGE)
                     for number in range(STREAMS_MAX))
    with growing_by_at_most(node, 320), contextlib.ExitStack() as stack:
        for _ in range(16):
            hog = stack.enter_context(Frames(node))
            hog.send(heads)
            hog.ping()
            assert not hog.responses
        late = stack.enter_context(Frames(node))
        assert late.finish(open_streams(late, 600)[-1]).reset == REFUSED_STREAM
        assert_serves(node)

    def has_room():
        with Frames(node) as frames:
            return frames.finish(open_streams(frames, 600, GET)[-1]).ended

    wait_for(has_room, "room for streams")


def test_a_flood_of_resets_ends_the_connection(node):
    with growing_by_at_most(node, 32), Frames(node) as frames:
        requests = (frames.request(RANGE) for _ in range(5 * STREAMS_MAX))
        frames.send_until_closed(b"".join(head + resets([stream]) for stream, head in requests))
        assert frames.goaway == (ENHANCE_YOUR_CALM, "Too many streams were reset")


def test_a_flood_of_settings_ends_the_connection(node):
    with Frames(node) as frames:
        frames.send_until_closed(frame(SETTINGS) * 600)
        assert frames.goaway == (ENHANCE_YOUR_CALM, "Too many SETTINGS frames")


def test_large_headers_are_refused_and_the_connection_goes_on(node):
    with Frames(node) as frames:
        assert frames.call("KV/Range", GET, padding="x" * 15_000).status == (0, "")
        assert frames.call("KV/Range", GET, padding="x" * 17_000).heads == [{":status": "431"}]
        assert frames.call("KV/Range", GET).status == (0, "")


@pytest.mark.parametrize("more", [b"", b"\x00\x01x\x01y" * 3000,
                                  b"\x40\x01x\x7f\x81\x1e" + b"y" * 3968 + b"\xbe" * 10_000],
                         ids=["empty", "fields", "references to one long field"])
def test_endless_headers_end_the_connection(node, more):
    with growing_by_at_most(node, 8), Frames(node) as frames:
        frames.send_until_closed(frame(HEADERS, 0, 1, RANGE) + frame(CONTINUATION, 0, 1, more) * 99)
        assert frames.goaway == (ENHANCE_YOUR_CALM, "A request's headers do not end")


@pytest.mark.parametrize("wrong", [frame(PING, payload=bytes(7)), frame(HEADERS, 4, 2, RANGE),
                                   frame(HEADERS, 4, 1, b"\xff\xff\xff\xff\xff\xff"),
                                   frame(SETTINGS, ACK) * 2, b"\xff" * 100])
def test_a_breach_of_the_protocol_is_told_and_ends_the_connection(node, wrong):
    with Frames(node) as frames:
        frames.send_until_closed(wrong)
        assert frames.goaway[0] in (PROTOCOL_ERROR, 6, 9)


def test_a_preface_must_be_followed_by_settings(node):
    with Frames(node, greet=False) as frames:
        frames.send_until_closed(PREFACE + frame(PING, payload=bytes(8)))
        assert frames.goaway[0] == PROTOCOL_ERROR


def test_a_message_that_is_only_announced_takes_no_memory(node):
    with growing_by_at_most(node, 16), Frames(node) as frames:
        for _ in range(2000):
            frames.begin("KV/Put", struct.pack(">BI", 0, 2 * MIB) + b"\x0a", end=False)
        frames.ping()
        assert not frames.responses


def test_unfinished_messages_are_bounded(node):
    unfinished = message("PutRequest", key=b"a", value=bytes(MIB))[:-1]
    with growing_by_at_most(node, 160), Frames(node) as frames:
        for _ in range(200):
            stream = frames.begin("KV/Put", unfinished, end=False)
            frames.ping()
        assert frames.finish(stream).status == (8, "etcdserver: too many requests")
        assert_serves(node)


def test_txns_nested_thousands_deep_are_refused(node):
    def field(number, content):
        size = len(content)
        length = [size & 127 | 128, size >> 7 & 127 | 128, size >> 14]
        return bytes([number << 3 | 2, *length]) + content

    txn = b""
    for _ in range(10_000):
        txn = field(2, field(4, txn))
    with Frames(node) as frames:
        assert frames.call("KV/Txn", prefixed(txn)).status[0] == 3


def test_clients_that_are_stuck_are_dropped_and_slow_or_idle_ones_are_not(node):
    """All in one, as each takes ten seconds. The slow one's response congests the listener."""
    node.ok("put", key="large", value=b"\xff" * (3 * MIB))
    huge = message("TxnRequest", success=[{"request_range": {"key": b"large"}}] * 128)
    with (Frames(node, greet=False) as silent, Frames(node, greet=False) as halting,
          Frames(node) as stalled, Frames(node, window=1) as deaf, Frames(node, window=1) as slow,
          Frames(node) as idle):
        assert idle.call("KV/Range", GET).status == (0, "")
        deaf.begin("KV/Range", message("RangeRequest", key=b"large"))
        deaf.read_until(lambda: deaf.responses)
        stream = slow.begin("KV/Txn", huge)
        body = slow.responses[stream].body

        def take_more():
            slow.send(number_frame(WINDOW_UPDATE, stream, 18 * MIB))
            slow.read_until(lambda: len(body) >= 18 * MIB)
            body.clear()

        take_more()
        halting.send(PREFACE[:10])
        stalled.begin("KV/Put", message("PutRequest", key=b"a", value=bytes(MIB))[:-1], end=False)
        for _ in range(3):
            time.sleep(4)
            take_more()
        for frames in (silent, halting, stalled, deaf):
            frames.read_until(lambda: frames.closed)
        assert idle.call("KV/Range", GET).status == (0, "")
