"""HTTP/1.1 on the listener for etcd's API, byte by byte."""

import json
import socket

import pytest

from gateway_client import Gateway, Raw, b64, chunk_of, head_of, request_of

CHUNKED = "Transfer-Encoding: chunked"
SMUGGLED = request_of("kv/put", key=b64("smuggled"))


@pytest.fixture
def raw(cluster):
    with Raw(cluster.nodes[0]) as connection:
        yield connection


def test_a_chunked_request_may_come_a_byte_at_a_time(raw):
    body = json.dumps({"key": b64("chunked"), "value": b64("1")}).encode()
    for byte in (head_of("kv/put", CHUNKED, "Empty:") + chunk_of(body[:5])
                 + b"%X;a=b\r\n%s\r\n0\r\nTrailer: 1\r\n\r\n" % (len(body) - 5, body[5:])):
        raw.send(bytes([byte]))
    assert raw.response()[0] == 200
    raw.send(request_of("kv/range", key=b64("chunked")))
    assert raw.response()[1]["kvs"][0]["value"] == b64("1")


def test_requests_that_are_sent_ahead_are_served_in_order(raw):
    padding = "Padding: " + "p" * 2000
    raw.send(b"".join(request_of("kv/put", padding, key=b64("ahead"), value=b64(str(number)))
                      + request_of("nothing") + request_of("kv/range", key=b64("ahead"))
                      for number in range(30)))
    for number in range(30):
        assert [raw.response()[0] for _ in range(2)] == [200, 404]
        assert raw.response()[1]["kvs"][0]["value"] == b64(str(number))


def test_a_body_is_asked_for_unless_the_head_is_refused(raw):
    raw.send(head_of("maintenance/status", "Expect: 100-continue", "Content-Length: 2"))
    assert raw.head()[0] == 100
    raw.send(b"{}")
    assert raw.response()[0] == 200
    raw.send(head_of("nothing", "Expect: 100-continue", "Content-Length: 2"))
    assert raw.response()[0] == 404 and raw.is_at_end()


def test_the_body_of_a_refused_request_is_not_taken_for_a_request(raw):
    raw.send(head_of("nothing", f"Content-Length: {len(SMUGGLED)}"))
    assert raw.response()[0] == 404
    raw.send(SMUGGLED + request_of("kv/range", key=b64("smuggled")))
    assert raw.response()[1].keys() == {"header"}


def test_head_gets_no_body(raw):
    raw.send(b"HEAD /version HTTP/1.1\r\n\r\nGET /version HTTP/1.1\r\nConnection: close\r\n\r\n")
    assert raw.head()[0] == 405
    assert raw.response()[0] == 200 and raw.is_at_end()


def test_a_write_whose_body_is_cut_short_is_not_made(cluster):
    with Raw(cluster.nodes[0]) as raw:
        raw.send(head_of("kv/put", CHUNKED) + chunk_of(json.dumps({"key": b64("cut")}).encode()))
        raw.socket.shutdown(socket.SHUT_WR)
        assert raw.is_at_end()
    assert cluster.nodes[0].ok("get", key="cut")["entry"] is None


MALFORMED = {
    "two lengths": (400, head_of("kv/range", "Content-Length: 0", "Content-Length: 9")),
    "length and chunks": (400, head_of("kv/range", "Content-Length: 5", CHUNKED) + b"0\r\n\r\n"),
    "signed length": (400, head_of("kv/range", "Content-Length: +0")),
    "no length": (400, head_of("kv/range", "Content-Length:")),
    "huge length": (400, head_of("kv/range", f"Content-Length: {2 ** 64 - 1}")),
    "space before colon": (400, head_of("kv/range", "Content-Length : 0")),
    "space in name": (400, head_of("kv/range", "Content Length: 0")),
    "no colon": (400, head_of("kv/range", "Content-Length")),
    "folded": (400, head_of("kv/range", "Other: a", " Content-Length: 9")),
    "bare LF": (400, head_of("kv/range", "Other: a\nContent-Length: 9")),
    "bare CR": (400, head_of("kv/range", "Other: a\rContent-Length: 9")),
    "NUL": (400, head_of("kv/range", "Other: a\0")),
    "two hosts": (400, head_of("kv/range", "Host: localhost")),
    "two tokens": (400, head_of("kv/range", "Authorization: a", "Authorization: b")),
    "chunked twice": (501, head_of("kv/range", CHUNKED, CHUNKED) + b"0\r\n\r\n"),
    "compressed": (501, head_of("kv/range", "Transfer-Encoding: gzip, chunked") + b"0\r\n\r\n"),
    "other coding": (400, head_of("kv/range", "Transfer-Encoding: xchunked")),
    "chunks in 1.0": (400, head_of("kv/range", CHUNKED).replace(b"1.1", b"1.0") + b"0\r\n\r\n"),
    "long chunk": (400, head_of("kv/range", CHUNKED) + b"2\r\n{}xx0\r\n\r\n"),
    "odd size": (400, head_of("kv/range", CHUNKED) + b"2 x\r\n{}\r\n0\r\n\r\n"),
    "huge size": (400, head_of("kv/range", CHUNKED) + b"1" + b"0" * 16 + b"\r\n\r\n"),
    "LF in extension": (400, head_of("kv/range", CHUNKED) + b"2;\nxx\r\n{}\r\n0\r\n\r\n"),
    "connect": (400, b"CONNECT localhost:1 HTTP/1.1\r\nContent-Length: 9\r\n\r\n"),
    "no version": (400, b"GET /version\r\n\r\n"),
    "TLS": (400, b"\x16\x03\x01"),
    "long head": (431, head_of("kv/range", "Other: " + "a" * 40000)),
    "many headers": (431, head_of("kv/range", *["Other: a"] * 200)),
}


def test_a_request_that_could_be_read_in_two_ways_ends_its_connection(cluster):
    connections = {name: Raw(cluster.nodes[0]) for name in MALFORMED}
    for name, raw in connections.items():
        raw.send(MALFORMED[name][1] + SMUGGLED)
    for name, raw in connections.items():
        with raw:
            status, reply = raw.response()
            assert (status, reply["code"], raw.is_at_end()) == (MALFORMED[name][0], 3, True), name
    with Gateway(cluster.nodes[0]) as gateway:
        assert "kvs" not in gateway.ok("kv/range", key=b64("smuggled"))
