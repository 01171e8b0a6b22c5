"""ETag, If-Match and If-None-Match, as RFC 9110 has them."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from cluster import Node, run_binary
from web import LONG_MS, Web, fetch, open_socket, read_to_end

DATE = "Sat, 29 Oct 1994 19:43:31 GMT"

# A header, and whether it holds for a key whose tag is {now} and was {old}.
CASES = [
    ("If-Match", "*", True), ("If-Match", "{now}", True), ("If-Match", "{old}", False),
    ("If-Match", "W/{now}", False), ("If-Match", '"other"', False),
    ("If-Match", "{foreign}", False), ("If-Match", "{padded}", False),
    ("If-Match", "{old}, {now}", True), ("If-Match", "{now},{future}", True),
    ("If-Match", ', "a,b" ,\t{now} ,', True), ("If-Match", "{old}, W/{now}, {future}", False),
    ("If-None-Match", "*", False), ("If-None-Match", "{now}", False),
    ("If-None-Match", "W/{now}", False), ("If-None-Match", "{old}, {now}, {future}", False),
    ("If-None-Match", "{old}", True), ("If-None-Match", "{old}, {future}", True),
    ("If-None-Match", '"other", {foreign}', True),
]


@pytest.fixture
def web(cluster):
    """To a follower, so that writes are forwarded."""
    with Web(cluster.followers()[0]) as connection:
        yield connection


def tag_of(web, path="/v1/kv/a"):
    return web("GET", path).headers["ETag"]


def write_twice(web):
    web("PUT", "/v1/kv/a", "1").ok()
    old = tag_of(web)
    web("PUT", "/v1/kv/a", "1").ok()
    now = tag_of(web)
    cluster, commit = now.strip('"').split("-")
    return {"old": old, "now": now, "future": f'"{cluster}-{int(commit) + 1000}"',
            "foreign": f'"{"0" * 16}-{commit}"', "padded": f'"{cluster}-0{commit}"'}


def test_a_tag_names_one_write_of_a_key_on_every_node(cluster, web):
    first = web("PUT", "/v1/kv/a", "1").ok()["commit"]
    tag = tag_of(web)
    web("PUT", "/v1/kv/other", "1").ok()
    assert re.fullmatch(r'"[!#-~]+"', tag)
    assert {fetch(node, "/v1/kv/a", "HEAD").headers["ETag"] for node in cluster.nodes} == {tag}
    assert tag_of(web, "/v1/kv/a?raw") != tag
    web("DELETE", "/v1/kv/a").ok()
    assert tag_of(web) is None
    web("PUT", "/v1/kv/a", "1").ok()
    assert tag_of(web) != tag == tag_of(web, f"/v1/kv/a?at={first}")


@pytest.mark.parametrize("header, pattern, holds", CASES)
def test_a_precondition_decides_reads_and_writes(web, header, pattern, holds):
    for method in ("GET", "HEAD", "PUT", "DELETE"):
        tags = write_twice(web)
        response = web(method, "/v1/kv/a", "2" if method == "PUT" else None,
                       **{header: pattern.format(**tags)})
        reads = method in ("GET", "HEAD")
        failure = 304 if reads and header == "If-None-Match" else 412
        assert response.code == (200 if holds else failure), method
        assert (tag_of(web) == tags["now"]) == (reads or not holds), method


def test_an_absent_key_matches_nothing(web):
    tags = write_twice(web)
    web("DELETE", "/v1/kv/a").ok()
    for pattern in ("*", "{now}", "{old}, {now}", re.sub(r"-\d+", "-0", tags["now"])):
        value = pattern.format(**tags)
        web("GET", "/v1/kv/a", If_Match=value).refused(404, "not_found")
        web("GET", "/v1/kv/a", If_None_Match=value).refused(404, "not_found")
        web("PUT", "/v1/kv/a", "1", If_Match=value).refused(412, "condition_failed", "absent")
        web("DELETE", "/v1/kv/a", If_Match=value).refused(412, "condition_failed")
        web("PUT", "/v1/kv/a", "1", If_None_Match=value).ok()
        web("DELETE", "/v1/kv/a").ok()


def test_both_headers_must_hold_and_if_match_comes_first(web):
    old, now = (tags := write_twice(web))["old"], tags["now"]
    assert web("GET", "/v1/kv/a", If_Match=old, If_None_Match=now).code == 412
    assert web("GET", "/v1/kv/a", If_Match=now, If_None_Match=now).code == 304
    assert web("PUT", "/v1/kv/a", "2", If_Match=now, If_None_Match=now).code == 412
    assert web("PUT", "/v1/kv/a", "2", If_Match=old, If_None_Match=old).code == 412
    web("PUT", "/v1/kv/a", "2", If_Match=now, If_None_Match=old).ok()


def test_a_repeated_header_is_one_list(leader, web):
    tags = write_twice(web)
    for header, code in [("If-None-Match", 412), ("if-match", 200)]:
        lines = "".join(f"{header}: {tags[name]}\r\n" for name in ("old", "now", "future"))
        sent = f"DELETE /v1/kv/a HTTP/1.0\r\n{lines}\r\n".encode()
        assert read_to_end(open_socket(leader, sent)).startswith(b"HTTP/1.1 %d" % code)


def test_a_read_compares_its_own_representation_and_a_write_takes_either(web):
    entry = write_twice(web)["now"]
    raw = tag_of(web, "/v1/kv/a?raw")
    assert web("GET", "/v1/kv/a?raw", If_None_Match=raw).code == 304
    assert web("GET", "/v1/kv/a?raw", If_None_Match=entry).code == 200
    assert web("GET", "/v1/kv/a", If_None_Match=raw).code == 200
    web("PUT", "/v1/kv/a", "2", If_None_Match=raw).refused(412, "condition_failed")
    web("PUT", "/v1/kv/a", "2", If_Match=raw).ok()


def test_a_304_has_the_tag_and_no_body(leader, web):
    tag = write_twice(web)["now"]
    request = f"GET /v1/kv/a HTTP/1.1\r\nHost: localhost\r\nIf-None-Match: {tag}\r\n"
    sent = f"{request}\r\n{request}Connection: close\r\n\r\n".encode()
    *heads, rest = read_to_end(open_socket(leader, sent)).decode().split("\r\n\r\n")
    assert (len(heads), rest) == (2, "")
    for head in heads:
        assert head.startswith("HTTP/1.1 304") and f"ETag: {tag}" in head
        assert set(re.findall(r"Content-Length: (\d+)", head)) <= {
            str(len(web("GET", "/v1/kv/a").body))}


@pytest.mark.parametrize("pattern", ["{now}", "{old}, {now}"])
def test_racing_writers_lose_no_update(cluster, web, pattern):
    old = write_twice(web)["old"]

    def add_twenty(node):
        with Web(node) as own:
            for _ in range(20):
                code = 412
                while code == 412:
                    read = own("GET", f"/v1/kv/a?raw&timeout_ms={LONG_MS}")
                    code = own("PUT", f"/v1/kv/a?timeout_ms={LONG_MS}", str(read.ok() + 1),
                               If_Match=pattern.format(old=old, now=read.headers["ETag"])).code
                assert code == 200

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(add_twenty, cluster.nodes * 2))
    assert web("GET", "/v1/kv/a?raw").ok() == 1 + 6 * 20


@pytest.mark.parametrize("header, pattern, holds", CASES)
def test_a_retry_gets_its_first_answer(leader, web, header, pattern, holds):
    tags = write_twice(web)
    headers = {header: pattern.format(**tags), "Idempotency-Key": tags["now"]}
    first = web("PUT", "/v1/kv/a", "2", **headers)
    web("DELETE", "/v1/kv/a").ok()
    again = fetch(leader, "/v1/kv/a", "PUT", "2", **headers)
    assert first.code == again.code == (200 if holds else 412)
    assert first.json.get("commit") == again.json.get("commit")
    assert tag_of(web) is None


def test_the_query_still_counts(web):
    lease = web.post("lease_grant", ttl_ms=LONG_MS).ok()["lease"]
    both = "{old}, {now}".format(**write_twice(web))
    web("PUT", "/v1/kv/a?cluster=0123", "2", If_Match=both).refused(400, "bad_request", "cluster")
    web("PUT", "/v1/kv/a?lease=123456789", "2", If_Match=both).refused(404, "not_found", "lease")
    web("PUT", "/v1/kv/", "2", If_Match=both).refused(400, "bad_request", "empty")
    web("PUT", f"/v1/kv/a?lease={lease}", "2", If_Match=both).ok()
    assert web("GET", "/v1/kv/a").ok()["entry"]["lease"] == lease


def test_a_tag_means_nothing_in_a_restored_cluster(alone, tmp_path):
    fetch(alone, "/v1/kv/a", "PUT", "1").ok()
    assert run_binary("backup", tmp_path / "file", "--endpoints", alone.endpoint).returncode == 0
    lost = fetch(alone, "/v1/kv/a", "PUT", "2").ok()["commit"]
    tag = fetch(alone, "/v1/kv/a").headers["ETag"]
    alone.stop()
    alone.wipe()
    assert run_binary("restore", tmp_path / "file", "--data", alone.data).returncode == 0
    alone.start()
    assert fetch(alone, "/v1/kv/a", "PUT", "3").ok()["commit"] == lost
    assert fetch(alone, "/v1/kv/a", If_None_Match=tag).code == 200
    fetch(alone, "/v1/kv/a", "DELETE", If_Match=tag).refused(412, "condition_failed")


def test_a_node_with_no_cluster_judges_no_tag(tmp_path):
    node, absent = Node(1, tmp_path), Node(2, tmp_path)
    node.cluster_flag = f"1={node.peer},2={absent.peer}"
    node.start()
    try:
        fetch(node, "/v1/kv/a", "DELETE", If_None_Match='"a"').refused(503, "unavailable", "joined")
    finally:
        node.stop()


def test_a_precondition_that_is_malformed_or_not_supported_is_refused(web):
    now = write_twice(web)["now"]
    for value in ("", ",", now.strip('"'), now[:-1], now + now, f"w/{now}", f"*, {now}", "W/*",
                  "**", '"a b"'):
        for header in ("If-Match", "If-None-Match"):
            web("DELETE", "/v1/kv/a", **{header: value}).refused(400, "bad_request", "quotes")
    unsupported = {"If-Unmodified-Since": DATE, "If-Modified-Since": DATE, "If-Range": now,
                   "If": f"([{now}])"}
    for header, value in unsupported.items():
        for method in ("GET", "PUT", "DELETE"):
            web(method, "/v1/kv/a", **{header: value}).refused(400, "bad_request", header)
    for header, value in {**unsupported, "If-Match": now, "If-None-Match": "*"}.items():
        for method, path, body in [("POST", "/v1/delete", '{"key": "a"}'),
                                   ("GET", "/v1/changes", None), ("GET", "/healthz", None)]:
            web(method, path, body, **{header: value}).refused(400, "bad_request", header)
    assert tag_of(web) == now


def test_a_browser_with_a_page_from_an_earlier_server_gets_the_status_page(web):
    assert web("GET", "/", If_None_Match='"earlier"', If_Modified_Since=DATE).code == 200
    for headers in ({"If-None-Match": "*"}, {"If-Match": '"a"'}, {"If-Unmodified-Since": DATE}):
        web("GET", "/", **headers).refused(400, "bad_request", "does not support")
