"""Keys, values and operations over HTTP, as docs/http.md gives them."""

import json
import subprocess
from urllib.parse import quote

import msgpack
import pytest

from web import LONG_MS, Web, fetch, open_socket, read_to_end

FORM = "application/x-www-form-urlencoded"


def curl(*arguments, **options):
    run = subprocess.run(["curl", "-q", "--noproxy", "*", "-sS", *arguments], capture_output=True,
                         check=True, **options)
    return json.loads(run.stdout)


def stored(node, key):
    return node.ok("get", key=key)["entry"]["value"]


def test_both_listeners_give_the_same_maps_on_any_node(cluster, leader):
    with Web(cluster.followers()[0]) as web:
        first = web("PUT", "/v1/kv/a", '{"n": 1}').ok()["commit"]
        second = web.post("put", key="a", value=2).ok()["commit"]
        assert web("GET", "/v1/kv/a").ok() == leader.ok("get", key="a")
        assert web("GET", f"/v1/kv/a?at={first}").ok() == leader.ok("get", key="a", at=first)
        assert web.post("history", key="a").ok() == leader.ok("history", key="a")
        assert web("DELETE", "/v1/kv/a").ok()["commit"] == second + 1
        assert web("GET", "/v1/kv/a").refused(404, "not_found", '"a"')["view"] == second + 1
        assert web.post("get", key="a").ok()["entry"] is None


def test_any_key_can_be_written_in_a_path(leader, web):
    keys = ["a/b//c/", "/a", "a b", "a+b", "100%", "%41", "é/日本", "a?b#c&d", "../..", "a\0\r\n"]
    for key in [each.encode() for each in keys] + [b"\xff\xfe", b"\xff" * 4096]:
        commit = web("PUT", f"/v1/kv/{quote(key)}", "1").ok()["commit"]
        assert leader.ok("get", key=key)["entry"]["commit"] == commit
        assert web("GET", f"/v1/kv/{quote(key, safe='')}").ok()["entry"]["commit"] == commit
    assert web("GET", "/v1/kv/%ff%FE").ok()["entry"]["key"] == {"$base64": "//4="}
    web("GET", "/v1/kv/").refused(400, "bad_request", '"key" must not be empty')
    web("GET", "/v1/kv/" + "k" * 4097).refused(413, "too_large", "4096")


def test_keys_that_people_do_not_escape_mean_what_they_say(leader):
    for key in ["café/日本", "a+b", "100%", "5%o", "50%4"]:
        curl("-X", "PUT", f"{leader.http}/v1/kv/{key}", "-d", "typed")
        assert stored(leader, key) == "typed"


def test_a_body_is_stored_as_its_type_says_or_else_as_it_looks(leader, web):
    for content_type, body, value in [
        (FORM, '{"a": [1, null]}', {"a": [1, None]}), (FORM, "42\n", 42), (FORM, '"42"', "42"),
        (FORM, "a=b&c", "a=b&c"), (FORM, "007", "007"), (FORM, "", ""), (FORM, b"\xff", b"\xff"),
        (FORM, '\ufeff{"a": 1}', {"a": 1}), ("", "true", True),
        ("Application/JSON; charset=utf-8", "[]", []), ("application/geo+json", "{}", {}),
        ("text/plain", "42", "42"), ("text/html", "{<b>", "{<b>"), ("image/png", "42", b"42"),
    ]:
        web("PUT", "/v1/kv/a", body, Content_Type=content_type).ok()
        assert (stored(leader, "a"), type(stored(leader, "a"))) == (value, type(value))


def test_a_body_that_is_not_what_it_claims_stores_nothing(leader, web):
    web("PUT", "/v1/kv/a", '\n{"a": 1,}').refused(400, "bad_request", "line 2")
    web("PUT", "/v1/kv/a", "[x").refused(400, "bad_request", "text/plain")
    web("PUT", "/v1/kv/a", "x", Content_Type="application/json").refused(400, "bad_request", "JSON")
    web("PUT", "/v1/kv/a", b"\xff", Content_Type="text/plain").refused(400, "bad_request", "UTF-8")
    web("PUT", "/v1/kv/a", "x", Content_Encoding="gzip").refused(400, "bad_request", "uncompressed")
    web("PUT", "/v1/kv/a", "[" * 100000).refused(400, "bad_request", "depth")
    assert leader.ok("get", key="a")["entry"] is None


def test_values_come_back_exactly(leader, web):
    value = [2**64 - 1, -2**63, 2**53 + 1, 1.0, b"\0", {1: 2}, msgpack.ExtType(5, b"x"), "\0\n"]
    leader.ok("put", key="a", value=value)
    text = web("GET", "/v1/kv/a?raw").body
    assert text.startswith(b"[18446744073709551615,-9223372036854775808,9007199254740993,1.0,")
    web("PUT", "/v1/kv/b", text).ok()
    assert msgpack.packb(stored(leader, "b")) == msgpack.packb(value)


def test_a_raw_value_is_never_taken_for_a_page(leader, web):
    for value, content_type in [("<script>", "text/plain; charset=utf-8"),
                                (b"<script>", "application/octet-stream")]:
        leader.ok("put", key="a", value=value)
        response = web("GET", "/v1/kv/a?raw=true")
        assert (response.body, response.headers["Content-Type"]) == (b"<script>", content_type)
        assert response.headers["X-Content-Type-Options"] == "nosniff"
    leader.ok("put", key="a", value="")
    assert web("GET", "/v1/kv/a?raw").body == b""
    assert web("GET", "/v1/kv/a?raw=false").ok()["entry"]["value"] == ""


def test_large_bodies_arrive_in_chunks_and_after_100_continue(leader, web):
    value = bytes(range(255, -1, -1)) * 12000
    curl("-T", "-", f"{leader.http}/v1/kv/piped", "--expect100-timeout", "600", input=value,
         timeout=60)
    assert web("GET", "/v1/kv/piped?raw").body == value
    web("POST", "/v1/put", iter([b'{"key": "a", ', b'"value"', b": 1}"])).ok()
    writes = [{"op": "put", "key": f"k{number}", "value": number} for number in range(5000)]
    web.post("commit", writes=writes).ok()
    assert leader.ok("scan", count_only=True)["count"] == 5002


def test_a_body_past_the_limit_is_refused_and_the_connection_goes_on(leader, web):
    piece = b" " * (1 << 20)
    web("POST", "/v1/status", piece * 16 + b" ").refused(413, "too_large", "16 MiB")
    web("POST", "/v1/status", iter([piece] * 17)).refused(413, "too_large", "16 MiB")
    web("PUT", "/v1/kv/a", piece * 5, Content_Type="text/plain").refused(413, "too_large", "value")
    asking = open_socket(leader, b"PUT /v1/kv/a HTTP/1.1\r\nHost: localhost\r\n"
                                 b"Expect: 100-continue\r\nContent-Length: 99999999999\r\n\r\n")
    assert read_to_end(asking).startswith(b"HTTP/1.1 413")


def test_nothing_that_is_misspelt_is_ignored(web):
    for method, path, body, saying in [
        ("GET", "/v1/kv/a?att=1", None, 'no query parameter "att"; it takes at, '),
        ("GET", "/v1/kv/a?at=", None, "integer"),
        ("GET", "/v1/kv/a?at=-1", None, "integer"),
        ("GET", "/v1/kv/a?at=99999999999999999999", None, "integer"),
        ("GET", f"/v1/changes?after={2**63}", None, "below 2^63"),
        ("GET", "/v1/kv/a?at=1&at=2", None, "twice"),
        ("GET", "/v1/kv/a?at=1&at_least=2", None, "not both"),
        ("GET", "/v1/kv/a?raw=maybe", None, "true or false"),
        ("GET", "/v1/kv/a?cluster=0123", None, "belongs to cluster"),
        ("GET", "/v1/kv/a", '{"at": 1}', "no body"),
        ("DELETE", "/v1/kv/a", '{"if": []}', "no body"),
        ("POST", "/v1/get?at=1", '{"key": "a"}', "it takes none"),
        ("POST", "/v1/get", '{"key": "a", "att": 1}', '"att"'),
        ("POST", "/v1/get", '{"key": "a", "op": "delete"}', "another operation"),
        ("POST", "/v1/get", "[]", "object"),
        ("POST", "/v1/get", "key=a", "invalid JSON"),
    ]:
        web(method, path, body).refused(400, "bad_request", saying)
    web("POST", "/v1/get", '{"key": "a", "op": "get"}').ok()


def test_an_unknown_route_or_method_says_what_there_is(web):
    for path in ["/v1/nothing", "/v1/", "/v1/kv", "/metrics/", "/page/../metrics", "/%00", "/%ff"]:
        web("POST", path, "{}").refused(404, "not_found", "/v1/kv/KEY")
    for method, path, allowed in [("POST", "/v1/kv/a", "GET, PUT, DELETE"), ("PUT", "/", "GET"),
                                  ("GET", "/v1/scan", "POST"), ("PUT", "/v1/changes", "GET, POST"),
                                  ("GET", "/admin/mvcc/vacuum/trigger", "POST")]:
        response = web(method, path)
        response.refused(405, "bad_request", allowed)
        assert response.headers["Allow"] == allowed
    assert (web("HEAD", "/v1/kv/a").code, web("HEAD", "/healthz").code) == (404, 200)


def test_refusals_have_their_status_codes(web):
    old = web.post("put", key="a", value={"n": 1}).ok()["commit"]
    new = web.post("index_create", name="n", field="n", unique=True).ok()["commit"]
    web.post("put", key="b", value={"n": 1}).refused(409, "unique_violation")
    web.post("commit", snapshot=old - 1, writes=[{"op": "delete", "key": "a"}]).refused(
        409, "conflict")
    web.post("delete", key="a", if_=[{"key": "a", "version": 0}]).refused(412, "condition_failed")
    web("PUT", "/v1/kv/a?lease=123456789", "1").refused(404, "not_found", "lease")
    late = web("GET", f"/v1/kv/a?at={new + 100}&timeout_ms=1")
    late.refused(503, "not_caught_up")
    assert late.headers["Retry-After"] == "1"


def test_a_pin_is_named_by_its_id_or_its_name(web):
    commit = web("PUT", "/v1/kv/a", "1").ok()["commit"]
    pin = web.post("begin").ok()["pin"]
    web.post("pin_create", name="last night", at=commit).ok()
    web("DELETE", "/v1/kv/a").ok()
    for name in (pin, "last+night", "last%20night"):
        assert web("GET", f"/v1/kv/a?pin={name}").ok()["view"] == commit
    web.post("release", pin=pin).ok()


def test_an_idempotency_key_makes_a_retry_safe_across_a_failover(cluster, leader):
    def add(node, header):
        return fetch(node, "/v1/commit", "POST", '{"writes": [{"op": "add", "key": "n", "by": 1}]}',
                     Idempotency_Key=header).ok()["results"]

    assert add(leader, "once") == [1]
    leader.kill()
    assert add(cluster.followers()[0], "once") == [1]
    assert add(cluster.leader(), "twice" * 100) == [2]


def test_an_idempotency_key_does_not_swallow_a_write_to_another_key(leader, web):
    commits = [web(method, f"/v1/kv/{key}", Idempotency_Key="same").ok()["commit"]
               for method, key in [("PUT", "a"), ("PUT", "b"), ("DELETE", "a"), ("PUT", "a")]]
    assert commits == [commits[0] + step for step in (0, 1, 2, 0)]
    web("GET", "/v1/kv/b", Idempotency_Key="same").ok()
    web("PUT", "/v1/kv/a", Idempotency_Key="").refused(400, "bad_request", "empty")
    web("POST", "/v1/delete", '{"key": "a", "session": "s", "seq": 1}',
        Idempotency_Key="k").refused(400, "bad_request", "not both")


@pytest.mark.parametrize("headers", [
    {"Origin": "http://elsewhere.example"}, {"Origin": "null"}, {"Origin": "http://127.0.0.1:1"},
    {"Sec_Fetch_Site": "cross-site"}, {"Sec_Fetch_Site": "same-site"},
    {"Host": "rebound.example", "Sec_Fetch_Site": "same-origin"},
    {"Host": "127.0.0.1.rebound.example:80"},
], ids=str)
def test_a_page_of_another_origin_can_neither_read_nor_write(leader, web, headers):
    for method, path, body in [("POST", "/v1/put", '{"key": "a", "value": 1}'),
                               ("GET", "/v1/kv/a", None), ("GET", "/v1/changes", None),
                               ("GET", "/metrics", None)]:
        response = web(method, path, body, **headers)
        response.refused(403, "forbidden")
        assert "Access-Control-Allow-Origin" not in response.headers
    assert leader.ok("get", key="a")["entry"] is None


def test_the_own_page_tunnels_and_proxies_are_let_in(leader, web):
    for headers in [{"Origin": f"http://{leader.http}"}, {"Sec_Fetch_Site": "none"},
                    {"Host": "LOCALHOST"}, {"Host": "[::1]"}, {"Host": "[::1]:9000"},
                    {"Host": "localhost:9000", "Origin": "http://localhost:9000"},
                    {"Origin": "https://proxy.example", "Sec_Fetch_Site": "same-origin"}]:
        web("GET", "/v1/status", **headers).ok()
    assert web("GET", "/?from=wiki", Sec_Fetch_Site="cross-site").code == 200


def test_a_read_at_a_named_pin_says_whether_the_name_is_confirmed(cluster):
    lonely, *others = cluster.nodes
    lonely.ok("put", key="a", value="pinned")
    view = lonely.ok("pin_create", name="kept")["view"]

    def check(confirmed, timeout_ms):
        query = f"pin=kept&timeout_ms={timeout_ms}"
        entry, raw, absent = responses = [
            fetch(lonely, f"/v1/kv/{path}{query}") for path in ("a?", "a?raw&", "absent?")]
        assert (entry.ok()["view"], entry.json["confirmed"]) == (view, confirmed)
        assert absent.refused(404, "not_found")["confirmed"] is confirmed
        assert raw.body == b"pinned"
        assert {each.headers["Tidemark-Confirmed"] for each in responses} == {json.dumps(confirmed)}

    check(True, LONG_MS)
    for node in others:
        node.kill()
    check(False, 100)
    assert "Tidemark-Confirmed" not in fetch(lonely, f"/v1/kv/a?at={view}").headers
