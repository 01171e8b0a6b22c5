"""What a client without a good token can make a node do."""

import json
from pathlib import Path

import pytest

from web import memory_bytes, open_socket, read_to_end

MIB = 1 << 20
COSTLY = b"[" + b"{}," * (16 * MIB // 3 - 1) + b"{}]"


@pytest.mark.parametrize("token", [None, "wrong"])
@pytest.mark.parametrize("method, path", [("PUT", "/v1/kv/a"), ("POST", "/v1/commit")])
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
@pytest.mark.parametrize("line", [b"PUT /v1/kv/a", b"POST /v1/put"])
def test_a_stranger_who_asks_first_or_has_too_much_is_told_at_once(secure, line, headers):
    sent = b"%s HTTP/1.1\r\nHost: localhost\r\n%s\r\n\r\n" % (line, headers)
    assert read_to_end(open_socket(secure, sent)).startswith(b"HTTP/1.1 401")


def test_a_strangers_endless_body_is_cut_off(secure):
    start = b"PUT /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"
    with open_socket(secure, start) as opened, pytest.raises(OSError) as raised:
        for _ in range(100):
            opened.sendall(b"%x\r\n%s\r\n" % (MIB, b" " * MIB))
    assert not isinstance(raised.value, TimeoutError)


def test_the_token_may_be_a_field_of_a_small_body(secure):
    token = secure.secrets.tokens["write"]
    assert "commit" in secure.post(None, "put", {"key": "a", "value": 1, "token": token})
    large = {"key": "a", "value": "x" * 40000}
    assert "Authorization" in secure.post(None, "put", {**large, "token": token})["message"]
    assert "commit" in secure.post(token, "put", large)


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
