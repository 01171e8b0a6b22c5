"""Watches and keepalives through the JSON gateway, and clients that do not read."""

import json
import re
from pathlib import Path

import pytest

from cluster import wait_for
from etcd_client import Etcd
from gateway_client import Gateway, Raw, b64, chunk_of, head_of, request_of

CHUNKED = "Transfer-Encoding: chunked"


@pytest.fixture
def raw(cluster):
    with Raw(cluster.followers()[0]) as connection:
        yield connection


def next_line(raw):
    """etcd3gw needs each message in a chunk of its own."""
    chunk = raw.chunk()
    assert chunk.endswith(b"}\n")
    return json.loads(chunk)


def creation(key):
    return json.dumps({"create_request": {"key": b64(key)}}).encode()


def test_a_watch_goes_on_after_its_request_has_ended(raw, etcd):
    raw.send(request_of("watch", create_request={"key": b64("a"), "prev_kv": True, "filters": []}))
    status, headers = raw.head()
    assert (status, headers["Transfer-Encoding"]) == (200, "chunked")
    assert next_line(raw)["result"]["created"] is True
    value = bytes(1500 * 1024)
    for _ in range(2):
        etcd.put(b"a", value)
        event, = next_line(raw)["result"]["events"]
        assert "type" not in event and event["kv"]["value"] == b64(value)
    assert event["prev_kv"]["value"] == b64(value)
    etcd.call("KV/DeleteRange", key=b"a")
    assert next_line(raw)["result"]["events"][0]["type"] == "DELETE"


def test_responses_flow_while_the_body_is_open(raw, etcd):
    raw.send(head_of("watch", CHUNKED) + chunk_of(creation("a") + b"\n" + creation("b")[:9]))
    assert raw.head()[0] == 200 and next_line(raw)["result"]["created"]
    raw.send(chunk_of(creation("b")[9:] + b'{"other":"\\"}","cancel_request":{}}'))
    assert next_line(raw)["result"]["watch_id"] == "1"
    assert next_line(raw)["result"]["canceled"]
    etcd.put(b"b", b"1")
    assert next_line(raw)["result"]["events"][0]["kv"]["key"] == b64("b")

    raw.send(chunk_of(b"nonsense"))
    error = next_line(raw)["error"]
    assert error["code"] == error["grpc_code"] == 3 and "invalid JSON" in error["message"]
    assert raw.chunk() == b""
    raw.send(chunk_of(b"") + request_of("maintenance/status"))
    assert raw.response()[0] == 200


def test_keepalives_end_with_their_request(cluster):
    with Gateway(cluster.followers()[0]) as gateway:
        lease = gateway.ok("lease/grant", TTL=60)["ID"]
        assert gateway.ok("lease/keepalive", ID=lease, retry=None)["result"]["TTL"] == "60"
        body = json.dumps({"ID": lease}) + json.dumps({"ID": 12345678})
        lines = gateway.begin("POST", "/v3/lease/keepalive", body).read().splitlines()
        assert [json.loads(line)["result"].get("TTL") for line in lines] == ["60", None]
        gateway.ok("kv/lease/revoke", ID=lease)


def test_a_client_that_hangs_up_frees_its_connection(make_cluster):
    node = make_cluster(size=1, flags=["--max-connections=8"], etcd=True).nodes[0]

    def watch_and_hang_up():
        with Raw(node) as raw:
            raw.send(request_of("watch", create_request={"key": b64("a")}))
            return raw.head()[0] == 200
    for _ in range(30):
        wait_for(watch_and_hang_up, "a free connection")


def resident_mib(node):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.search(r"RssAnon:\s*(\d+)", status)[1]) >> 10


def test_a_client_that_never_reads_holds_one_response(make_cluster):
    node = make_cluster(size=1, etcd=True).nodes[0]
    with Etcd(node) as etcd, Raw(node, receive_bytes=65536) as raw:
        for number in range(8):
            etcd.put(b"%d" % number, bytes(1 << 20))
        before = resident_mib(node)
        everything = request_of("kv/range", key=b64("0"), range_end=b64("9"))
        raw.send(everything * 100 + request_of("kv/put", key=b64("last")))
        assert raw.head()[0] == 200
        for _ in range(200):
            etcd.put(b"other", b"")
        assert etcd.get(b"last") is None
        assert resident_mib(node) < before + 100

        assert len(json.loads(b"".join(iter(raw.chunk, b"")))["kvs"]) == 8
        assert len(raw.response()[1]["kvs"]) == 8
