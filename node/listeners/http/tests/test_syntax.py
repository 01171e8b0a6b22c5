"""Where requests and responses begin and end, as RFC 9112 has it."""

import re
import socket

import pytest

from web import open_socket, read_to_end

PUT = b"PUT /v1/kv/a HTTP/1.1\r\nHost: localhost\r\n"
CHUNKS = b"1\r\n1\r\n0\r\n\r\n"
NEXT = b"PUT /v1/kv/next HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n"
NEXT += b"Connection: close\r\n\r\n1"

REFUSED = [
    (PUT + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\n1", 400),
    (PUT + b"Content-Length: 0\r\ncontent-length: %d\r\n\r\n" % len(NEXT), 400),
    (PUT + b"Content-Length: %d\r\n\r\n1" % (2**64 - 1), 400),
    (PUT + b"Content-Length: 11\r\nTransfer-Encoding: chunked\r\n\r\n" + CHUNKS, 400),
    (PUT + b"Transfer-Encoding: chunked\r\nContent-Length: 0\r\n\r\n" + CHUNKS, 400),
    *((PUT + b"Transfer-Encoding: %s\r\n\r\n" % codings + CHUNKS, code) for codings, code in [
        (b"gzip, chunked", 501), (b"gzip\r\nTransfer-Encoding: chunked", 501),
        (b"chunked, chunked", 501), (b"chunked, gzip", 400), (b"gzip", 400), (b"identity", 400),
        (b"chunked\r\nTransfer-Encoding: identity", 400), (b"", 400), (b"xchunked", 400),
        (b"\x0bchunked", 400), (b"\r\n chunked", 400), (b"chunked\0, gzip", 400)]),
    (b"PUT /v1/kv/a HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n" +
     CHUNKS, 400),
    *((PUT + b"Transfer-Encoding: chunked\r\n\r\n" + chunks, 400)
      for chunks in (b"1\r\n12\r\n0\r\n\r\n", b"-1\r\n1\r\n0\r\n\r\n", b"0x1\r\n1\r\n0\r\n\r\n")),
    (PUT + b"Host: localhost\r\n\r\n", 400),
    *((b"PUT /v1/kv/a HTTP/1.1\r\nHost: %s\r\n\r\n" % host, 400)
      for host in (b"localhost, other", b"localhost:80@other", b"localhost/", b"[::1", b"a:b")),
    *((PUT + line + b"\r\n\r\n", 400) for line in (
        b"Content-Length : %d" % len(NEXT), b"Transfer-Encoding\t: chunked", b": nameless",
        b"No colon", b"N\xe4me: 1", b"X: 1\rContent-Length: 1", b"X: 1\0 2", b"X: 1\0\r\nY: 2",
        b"\0X: 1", b"X: 1\r\n 2", b"Content-: 0\r\n Length",
        b"Content-Type: text/plain\r\nContent-Type: image/png",
        b"Idempotency-Key: 1\r\nIdempotency-Key: 2")),
    (b"PUT /v1/kv/a HTTP/1.1\r\n X: 1\r\nHost: localhost\r\n\r\n", 400),
    *((b"PUT %s HTTP/1.1\r\nHost: localhost\r\n\r\n" % target, 400)
      for target in (b"/v1/kv/a b", b"/v1/kv/a\0b", b"/v1/kv/a\rb", b"/v1/kv/a\0?lease=1")),
    (b"PUT /v1/kv/a HTTP/2.0\r\nHost: localhost\r\n\r\n", 505),
]

ACCEPTED = [
    b"PUT /v1/kv/a HTTP/1.1\r\nContent-Length: 1\r\n\r\n1",
    PUT + b"Content-Length: 1\r\nContent-Length: 1\r\n\r\n1",
    PUT + b"content-length:01\r\nEmpty:\r\nText: caf\xe9\tau lait \r\nCookie: a=b; c\r\n\r\n1",
    PUT + b"Transfer-Encoding: Chunked\r\n\r\n1;a=b\r\n1\r\n0\r\nTrailer: 1\r\n\r\n",
    b"\r\nPUT /v1/kv/a?timeout_ms=60000 HTTP/1.1\nHost: localhost \nContent-Length: 1\n\n1",
    b"PUT http://localhost:1/v1/kv/a HTTP/1.1\r\nHost: other\r\nContent-Length: 1\r\n\r\n1",
    b"PUT /v1/kv/a HTTP/1.0\r\nConnection: keep-alive\r\nContent-Length: 1\r\n\r\n1",
    PUT + b"X: %s\r\n" % (b"x" * 500) * 50 + b"Content-Length: 1\r\n\r\n1",
]


def codes_of(received):
    return [int(code) for code in re.findall(rb"HTTP/1.1 (\d+)", received)]


def stored(node):
    return {entry["key"]: entry["value"] for entry in node.ok("scan")["entries"]}


@pytest.mark.parametrize("sent, code", REFUSED, ids=lambda each: str(each)[-70:])
def test_a_doubtful_request_is_refused_and_nothing_after_it_is_read(leader, sent, code):
    assert codes_of(read_to_end(open_socket(leader, sent + NEXT))) == [code]
    assert stored(leader) == {}


@pytest.mark.parametrize("length", ["", "-1", "+1", "0x1", "1, 2", "1 1", "one", str(2**64)])
def test_a_length_that_is_no_number_is_refused_likewise(leader, length):
    """libmicrohttpd 0.9 answers these itself, and sends the head of its answer twice."""
    sent = PUT + f"Content-Length: {length}\r\n\r\n1".encode() + NEXT
    assert set(codes_of(read_to_end(open_socket(leader, sent)))) == {
        413 if length.isdigit() else 400}
    assert stored(leader) == {}


@pytest.mark.parametrize("sent", ACCEPTED, ids=range(len(ACCEPTED)))
@pytest.mark.parametrize("piece_size", [1, 1 << 20])
def test_an_unusual_request_is_served_and_so_is_the_next(leader, sent, piece_size):
    opened = open_socket(leader)
    opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for start in range(0, len(sent + NEXT), piece_size):
        opened.sendall((sent + NEXT)[start:start + piece_size])
    assert codes_of(read_to_end(opened)) == [200, 200]
    assert stored(leader) == {"a": 1, "next": 1}


def test_the_host_of_a_whole_url_is_the_one_that_is_checked(leader):
    sent = b"GET http://other/v1/status HTTP/1.0\r\nHost: localhost\r\n\r\n"
    assert codes_of(read_to_end(open_socket(leader, sent))) == [403]


def test_a_part_of_a_value_is_not_stored_as_the_whole(leader, web):
    web("PUT", "/v1/kv/a", "1", Content_Range="bytes 1-1/2").refused(400, "bad_request", "whole")
    assert stored(leader) == {}


@pytest.mark.parametrize("path, code", [
    ("/v1/changes", 200), ("/v1/changes?after=x", 400), ("/v1/kv/a", 404), ("/metrics", 200),
    ("/", 200), ("/nowhere", 404)])
def test_a_response_to_head_has_no_body(leader, path, code):
    sent = f"HEAD {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n".encode()
    head, _, body = read_to_end(open_socket(leader, sent)).partition(b"\r\n\r\n")
    assert (codes_of(head), body) == ([code], b"")
    assert b"Content-Length: 0" not in head
