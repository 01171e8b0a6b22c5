"""The largest JSON body costs a node a bounded amount of memory, whatever its shape."""

from pathlib import Path

import pytest

from web import LONG_MS, fetch

MIB = 2**20
BODY_BYTES = 16 * MIB - 100  # leaves room for the fields around a value
GROWTH_BYTES_MAX = 64 * MIB


def filled(head, repeated, tail):
    return head + repeated * ((BODY_BYTES - len(head) - len(tail)) // len(repeated)) + tail


def distinct_names():
    return b"{%s}" % b",".join(b'"%06x":0' % (number * 7919 % 2**24)
                               for number in range(BODY_BYTES // 11 - 1))


# What makes the value, and the status that it gets.
SHAPES = {
    "objects": (lambda: filled(b"[", b"{},", b"{}]"), 413),
    "integers": (lambda: filled(b"[", b"0,", b"0]"), 413),
    "floats": (lambda: filled(b"[", b"1e1,", b"0]"), 413),
    "floats that nearly fit a request": (lambda: filled(b"[", b"1.2345678,", b"0]"), 413),
    "distinct names": (distinct_names, 413),
    "one name": (lambda: filled(b"{", b'"":0,', b'"":0}'), 400),
    "string": (lambda: filled(b'"\\n', b"x", b'"'), 413),
    "escapes": (lambda: filled(b'"', b"\\u0041", b'"'), 200),
    "base64": (lambda: filled(b'{"$base64":"\\/AAA', b"AAAA", b'"}'), 413),
    "number": (lambda: filled(b"0.", b"1", b""), 200),
    "towers": (lambda: filled(b"[", b"[" * 2000 + b"]" * 2000 + b",", b"0]"), 413),
    "open brackets": (lambda: filled(b"", b"[", b""), 400),
}
ROUTES = {
    "PUT": (f"/v1/kv/k?timeout_ms={LONG_MS}", b"%s"),
    "POST": ("/v1/put", b'{"key":"k","timeout_ms":%d,"value":%%s}' % LONG_MS),
}


def peak_bytes(process):
    return int((process / "status").read_text().split("VmHWM:")[1].split()[0]) * 1024


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_body_of_any_shape_is_converted_within_the_bound(alone, shape, method):
    (make_value, code), (path, frame) = SHAPES[shape], ROUTES[method]
    process = Path(f"/proc/{alone.process.pid}")
    before = peak_bytes(process)

    response = fetch(alone, path, method, frame % make_value(), Content_Type="application/json")

    assert response.code == code, response.body
    if "libasan" not in (process / "maps").read_text():
        assert peak_bytes(process) - before < GROWTH_BYTES_MAX


@pytest.mark.parametrize("body", [b"[1\0,2]", b"1\0", b"[true\0]", b'{"a":1.5\0}', b'"\0"', b"\f1"])
def test_a_stray_control_character_is_refused(web, body):
    response = web("PUT", "/v1/kv/k", body, Content_Type="application/json")
    response.refused(400, "bad_request", "invalid JSON at line 1")
    web("GET", "/v1/kv/k").refused(404, "not_found")
