"""What a client without a good token can make a node do."""

import contextlib
import json
from pathlib import Path

import pytest

from cluster import wait_for
from web import memory_bytes, open_socket, read_to_end

MIB = 1 << 20
COSTLY = b"[" + b"{}," * (16 * MIB // 3 - 1) + b"{}]"


@pytest.mark.parametrize("token, method, path", [
    (None, "PUT", "/v1/kv/a"), ("wrong", "PUT", "/v1/kv/a"), ("wrong", "POST", "/v1/commit")])
def test_a_strangers_body_is_not_kept(secure, token, method, path):
    secure.post(None, "status", {})
    before = memory_bytes(secure, "VmHWM")
    for body in (COSTLY, iter([COSTLY])):
        with secure.https(method, path, token, body) as response:
            assert (response.status, json.load(response)["error"]) == (401, "unauthorized")
    # A sanitizer holds on to what is freed.
    if "libasan" not in Path(f"/proc/{secure.process.pid}/maps").read_text():
        assert memory_bytes(secure, "VmHWM") - before < 4 * MIB


@pytest.mark.parametrize("headers", [b"Expect: 100-continue\r\nContent-Length: 99999",
                                     b"Content-Length: 99999999"])
@pytest.mark.parametrize("start", [b"PUT /v1/kv/a HTTP/1.1",
                                   b"POST /v1/put HTTP/1.1\r\nAuthorization: Bearer wrong"])
def test_a_stranger_who_asks_first_or_has_too_much_is_told_at_once(secure, start, headers):
    sent = b"%s\r\nHost: localhost\r\n%s\r\n\r\n" % (start, headers)
    assert read_to_end(open_socket(secure, sent)).startswith(b"HTTP/1.1 401")


def test_a_strangers_endless_body_is_cut_off(secure):
    start = b"PUT /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"
    with open_socket(secure, start) as opened, pytest.raises(OSError) as raised:
        for _ in range(100):
            opened.sendall(b"%x\r\n%s\r\n" % (MIB, b" " * MIB))
    assert not isinstance(raised.value, TimeoutError)


@pytest.mark.parametrize("size", [1, MIB])
def test_the_token_may_be_a_field_of_the_body(secure, size):
    fields = {"key": "a", "value": "x" * size}
    assert "commit" in secure.post(None, "put", {**fields, "token": secure.secrets.tokens["write"]})
    assert secure.post(None, "put", fields)["error"] == "unauthorized"


def test_bodies_that_may_hold_a_token_leave_room_for_clients_that_have_shown_one(secure):
    start = b"POST /v1/put HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % (16 * MIB)
    large = {"key": "a", "value": "x" * MIB}
    with contextlib.ExitStack() as stack:
        for _ in range(16):
            stack.enter_context(open_socket(secure, start + bytes(16 * MIB - 1)))
        wait_for(lambda: secure.post(None, "put", large)["error"] == "overloaded", "the limit")
        assert "commit" in secure.post(secure.secrets.tokens["write"], "put", large)


def test_a_precondition_tells_nothing_beyond_a_tokens_rights(secure):
    tokens = secure.secrets.tokens
    secure.ok("put", key="theirs/a", value=1)
    with secure.https("GET", "/v1/kv/theirs/a", tokens["read"]) as response:
        tag = response.headers["ETag"]
    for token, code in [(None, 401), (tokens["ours"], 403), (tokens["read"], 403),
                        (tokens["theirs"], 412)]:
        with secure.https("DELETE", "/v1/kv/theirs/a", token,
                          headers={"If-None-Match": tag}) as response:
            assert response.status == code
