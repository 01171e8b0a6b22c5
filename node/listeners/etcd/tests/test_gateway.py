"""The JSON gateway: protobuf's mapping, the errors, the routes and the guard."""

import json
import subprocess

import pytest
from google.protobuf import json_format

from gateway_client import Gateway, b64

KEY = b64("gateway/key")


@pytest.fixture
def gateway(cluster):
    with Gateway(cluster.followers()[0]) as connection:
        yield connection


def as_json(message):
    return json_format.MessageToDict(message, preserving_proto_field_name=True)


def test_responses_are_what_protobuf_makes_of_those_of_grpc(gateway, etcd):
    values = [b"", b"a", b"ab", b"\xff\xfe\xfd", bytes(range(256)) * 200]
    for number, value in enumerate(values):
        gateway.ok("kv/put", key=b64(f"same/{number}"), value=b64(value))
    assert [etcd.get(b"same/%d" % number).value for number in range(5)] == values

    bounds = {"key": b"same/", "range_end": b"same0"}
    encoded = {name: b64(value) for name, value in bounds.items()}
    for options in {}, {"limit": 2}, {"count_only": True}, {"keys_only": True}:
        reply = gateway.ok("kv/range", **encoded, **options)
        expected = as_json(etcd.call("KV/Range", **bounds, **options))
        assert reply.pop("header").keys() == expected.pop("header").keys()
        assert reply == expected


def test_a_txn_is_answered_in_the_order_of_its_operations(gateway):
    put = {"request_put": {"key": b64("txn"), "value": b64("1")}}
    get = {"requestRange": {"key": b64("txn")}}
    reply = gateway.ok("kv/txn", compare=[{"key": b64("txn"), "target": "CREATE",
                                           "createRevision": 0}],
                       success=[put, {"request_txn": {"success": [get]}}, get])
    first, nested, last = reply["responses"]
    assert reply["succeeded"] is True
    assert first == {"response_put": {"header": {"revision": reply["header"]["revision"]}}}
    assert nested["response_txn"]["responses"] == [last]
    assert last["response_range"]["kvs"][0]["value"] == b64("1")


def test_a_response_of_many_pieces_comes_whole(gateway, etcd):
    values = [bytes([number]) * (1000000 + number) for number in range(6)]
    for number, value in enumerate(values):
        etcd.put(b"large/%d" % number, value)
    reply = gateway.ok("kv/range", key=b64("large/"), range_end=b64("large0"))
    assert [each["value"] for each in reply["kvs"]] == [b64(value) for value in values]


@pytest.mark.parametrize("fields", [
    '"limit":1,"sort_order":"DESCEND"', '"limit":"1","sortOrder":2', '"limit":1.0,"sort_order":2',
    '"limit":"10e-1","sort_order":2.0', '"limit":0.01E2,"sort_order":2,"revision":null',
    '"limit":1,"sort_order":2,"sort_target":"NEW_IN_3_9","retry":{"a":[1,{},null,"}"]}',
    '"limit":1,"sort_order":2,"revision":-9223372036854775808,"keys_only":false'])
def test_a_field_may_be_spelt_in_each_of_protobufs_ways(gateway, fields):
    for key in "spelt/a", "spelt/b":
        gateway.ok("kv/put", key=b64(key))
    status, reply = gateway.post(
        "kv/range", f'{{"key":"{b64("spelt/")}","rangeEnd":"{b64("spelt0")}",{fields}}}')
    assert status == 200 and [each["key"] for each in reply["kvs"]] == [b64("spelt/b")]


@pytest.mark.parametrize("spelt", ["+/8=", "+/8", "-_8=", "-_8", "+/\n8=\n\n\n", "+/9="])
def test_bytes_may_be_in_either_base64(gateway, etcd, spelt):
    gateway.ok("kv/put", key=KEY, value=spelt)
    assert etcd.get(b"gateway/key").value == b"\xfb\xff"


@pytest.mark.parametrize("body, fact", [
    ("key=a", "invalid token"), ("[]", "expected an object"), ('{"key":"YQ=="', "expected a comma"),
    ('{"key":"YQ==",}', "expected a name"), ('{"key" "YQ=="}', "expected a colon"),
    ('{"other":[1,]}', "expected a value"), (b'{"other":"\xff"}', "invalid UTF-8"),
    ('{"key":1}', '"key" must be a string'), ('{"key":"a"}', "base64"), ('{"key":"YQ="}', "base64"),
    ('{"key":"Y Q"}', "base64"), ('{"key":"+_8="}', "base64"), ('{"key":"===="}', "base64"),
    ('{"lease":"1 "}', "must be a number"), ('{"lease":true}', "must be a number"),
    ('{"lease":1.5}', "not whole"), ('{"lease":1e999999999}', "out of range"),
    ('{"lease":9223372036854775808}', "out of range"), ('{"prev_kv":"true"}', "true or false"),
    ('{"prev_kv":true,"prevKv":true}', "given twice"), ('{"key":"YQ=="} {}', "second JSON object"),
    ('{"other":' + "[" * 10000 + "}", "nested too deeply")], ids=lambda text: str(text)[:30])
def test_bad_json_is_refused_with_the_reason(gateway, body, fact):
    status, reply = gateway.post("kv/put", body)
    assert (status, reply["code"]) == (400, 3) and fact in reply["message"]
    assert gateway.get("/version")[0] == 200


@pytest.mark.parametrize("fields, fact", [
    ({"success": {}}, "must be an array"), ({"success": [None]}, "must be an object"),
    ({"compare": [{"version": 1, "lease": 1}]}, "excludes")])
def test_a_txn_of_the_wrong_shape_is_refused(gateway, fields, fact):
    status, reply = gateway.post("kv/txn", fields)
    assert status == 400 and fact in reply["message"]


def test_a_body_may_be_empty_or_end_in_stray_characters(gateway):
    for body in None, " \n", "{}}\n":
        assert gateway.post("cluster/member/list", body)[0] == 200


def test_a_value_up_to_the_limit_is_taken(gateway):
    gateway.ok("kv/put", key=KEY, value=b64(bytes(1500 * 1024)))
    for size in 1600 * 1024, 8 << 20:
        status, reply = gateway.post("kv/put", {"key": KEY, "value": b64(bytes(size))})
        assert (status, reply["message"]) == (400, "etcdserver: request is too large")
    status, reply = gateway.post("kv/range", {"key": KEY, "range_end": b64(bytes(2 << 20))})
    assert status == 429 and reply["message"].startswith("grpc: received message larger than max")
    gateway.ok("kv/deleterange", key=KEY)


@pytest.mark.parametrize("route, fields, status, code, text", [
    ("kv/put", {}, 400, 3, "key is not provided"),
    ("kv/put", {"key": KEY, "lease": 12345678}, 404, 5, "requested lease not found"),
    ("kv/range", {"key": KEY, "revision": 1 << 60}, 400, 11,
     "mvcc: required revision is a future revision"),
    ("auth/authenticate", {"name": "a", "password": "b"}, 400, 9, "authentication is not enabled")])
def test_an_error_suits_old_clients_and_new(gateway, route, fields, status, code, text):
    text = f"etcdserver: {text}"
    assert gateway.post(route, fields) == (status, {"error": text, "message": text, "code": code})


def test_older_prefixes_are_served(gateway):
    for prefix in "v3", "v3beta", "v3alpha":
        assert gateway.request("POST", f"/{prefix}/kv/range?any=1", {"key": KEY})[0] == 200


def test_the_version_is_told_even_to_a_get_with_a_body(gateway):
    for _ in range(2):
        assert gateway.get("/version", body={}) == (
            200, {"etcdserver": "3.5.13", "etcdcluster": "3.5.0"})


@pytest.mark.parametrize("method, path, status, remedy", [
    ("GET", "/v2/keys/a", 404, "use v3"), ("GET", "/metrics", 404, "--http"),
    ("GET", "/", 404, "/v3/kv/range"), ("POST", "/v3/kv/nothing", 404, "/v3/kv/range"),
    ("GET", "/livez/non_learner", 404, "nothing at"), ("GET", "/healthy", 404, "nothing at"),
    ("GET", "/v3/kv/range", 405, "POST"), ("POST", "/health", 405, "GET"),
    ("POST", "/v3/auth/user/add", 501, "tidemark token")])
def test_what_is_not_served_says_what_to_use(gateway, method, path, status, remedy):
    given, reply = gateway.request(method, path)
    assert given == status and remedy in reply["message"]


@pytest.mark.parametrize("headers", [
    {"Host": "pointed-here.test"}, {"Origin": "http://other.test"}, {"Origin": "null"},
    {"Sec-Fetch-Site": "cross-site"}])
def test_a_web_page_of_another_origin_is_kept_out(gateway, headers):
    assert gateway.post("kv/put", {"key": b64("guarded")}, headers=headers)[0] == 403
    assert "kvs" not in gateway.ok("kv/range", key=b64("guarded"))


def test_a_timeout_is_taken_from_its_header(gateway):
    assert gateway.post("kv/range", {"key": KEY}, headers={"Grpc-Timeout": "1M"})[0] == 200
    for timeout, expected in ("0m", (504, 4)), ("soon", (400, 3)):
        status, reply = gateway.post("kv/range", {"key": KEY}, headers={"Grpc-Timeout": timeout})
        assert (status, reply["code"]) == expected


@pytest.mark.parametrize("version", ["--http1.0", "--http1.1", "--http2",
                                     "--http2-prior-knowledge"])
def test_curl_is_served_in_each_version_of_http(cluster, etcd, version):
    def curl(path, *words):
        return json.loads(subprocess.run(
            ["curl", "-sSf", "--noproxy", "*", version, *words,
             f"http://{cluster.nodes[0].etcd}{path}"], capture_output=True, check=True).stdout)
    value = bytes(range(256)) * 5000
    etcd.put(b"curl", value)
    reply = curl("/v3/kv/range", "-d", json.dumps({"key": b64("curl")}))
    assert reply["kvs"][0]["value"] == b64(value)
    assert curl("/health?serializable=true")["health"] == "true"
