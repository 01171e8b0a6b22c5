"""Waiting, bounds, starting and stopping."""

import contextlib
import json
import os
import re
import socket

from cluster import Node, run_binary, wait_for
from parts import puts
from web import LONG_MS, Feed, Web, fetch, open_socket, read_to_end

MIB = 1 << 20


def thread_count(node):
    return len(os.listdir(f"/proc/{node.process.pid}/task"))


def test_waiting_requests_hold_no_thread_and_keep_nobody_out(leader, web):
    after = web("PUT", "/v1/kv/other", "1").ok()["commit"]
    threads = thread_count(leader)
    with contextlib.ExitStack() as stack:
        polls = [stack.enter_context(Web(leader)) for _ in range(200)]
        for poll in polls:
            poll.send("POST", "/v1/changes", json.dumps({"after": after, "timeout_ms": LONG_MS}))
        feeds = [stack.enter_context(Feed(leader)) for _ in range(200)]
        assert thread_count(leader) < threads + 10
        commit = web("PUT", "/v1/kv/news", "1").ok()["commit"]
        assert {poll.receive().ok()["commits"][0]["commit"] for poll in polls} == {commit}
        assert {feed.commit()["commit"] for feed in feeds} == {commit}


def test_pipelined_requests_are_answered_in_order(leader):
    def request(line, body=""):
        return f"{line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n{body}"

    smuggled = request("DELETE /v1/kv/a")
    sent = (request("PUT /v1/kv/a", "first") + request("POST /nowhere", smuggled) +
            "GET /v1/kv/a?raw HTTP/1.0\r\n\r\n")
    received = read_to_end(open_socket(leader, sent.encode()))
    assert re.findall(rb"HTTP/1.1 (\d+)", received) == [b"200", b"404", b"200"]
    assert received.endswith(b"first")


def test_half_a_body_writes_nothing_and_what_is_not_http_does_no_harm(leader, web):
    start = b"PUT /v1/kv/a HTTP/1.1\r\nHost: localhost\r\n"
    open_socket(leader, start + b"Content-Length: 9\r\n\r\nhalf").close()
    for sent in [start + b"Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\nzz\r\n",
                 start + b"Content-Length: -1\r\n\r\n", b"no HTTP \xff\r\n\r\n",
                 b"GET /" + b"a" * 40000 + b" HTTP/1.1\r\n\r\n"]:
        with contextlib.suppress(ConnectionResetError):
            assert b" 200 " not in read_to_end(open_socket(leader, sent))
    web("GET", "/v1/kv/a").refused(404, "not_found")


def test_a_close_that_arrives_with_half_a_request_is_noticed(alone):
    """Well before the minute after which any idle connection is closed."""
    alone.pause()
    with open_socket(alone, b"GET /v1/kv/half") as opened:
        opened.shutdown(socket.SHUT_WR)
        alone.resume()
        opened.settimeout(45)
        assert opened.recv(1) == b""


def test_connections_are_limited_and_those_that_hang_up_give_way(make_cluster):
    node = make_cluster(size=1, flags=["--max-connections", "8"]).nodes[0]
    wait = f"/v1/kv/a?at=999&timeout_ms={60 * LONG_MS}"
    with contextlib.ExitStack() as stack:
        while (response := (web := stack.enter_context(Web(node)))("GET", "/healthz")).code == 200:
            web.send("GET", wait)
        response.refused(429, "overloaded", "max_connections")
        assert response.headers["Connection"] == "close"

    def eight_fit():
        with contextlib.ExitStack() as stack:
            return all(stack.enter_context(Web(node))("GET", "/healthz").code == 200
                       for _ in range(8))

    wait_for(eight_fit, "the waiting connections to be closed")


def test_large_uploads_are_bounded_together(alone):
    start = b"POST /v1/status HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n" % (16 * MIB)

    def answer_to_another():
        with open_socket(alone, start + b"Expect: 100-continue\r\n\r\n") as asking:
            return asking.recv(len(b"HTTP/1.1 100"), socket.MSG_WAITALL)

    with contextlib.ExitStack() as stack:
        for _ in range(16):
            stack.enter_context(open_socket(alone, start + b"\r\n" + b" " * (16 * MIB - 1)))
        wait_for(lambda: answer_to_another() == b"HTTP/1.1 429", "a refusal")
        fetch(alone, "/v1/kv/small", "PUT", "1").ok()
    wait_for(lambda: answer_to_another() == b"HTTP/1.1 100", "room")


def test_unread_responses_are_bounded_together(alone):
    alone.ok("commit", writes=puts("ab", "x" * (4 * MIB - 1000)), timeout_ms=LONG_MS)
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            stuck = stack.enter_context(Web(alone))
            stuck.send("POST", "/v1/scan")
            response = stack.enter_context(stuck.connection.getresponse())
            if response.status != 200:
                break
        assert response.status == 429 and b"have not read" in response.read()
        fetch(alone, "/v1/kv/small", "PUT", "1").ok()
    wait_for(lambda: fetch(alone, "/v1/kv/a", "HEAD").code == 200, "room")


def test_a_node_stops_cleanly_whatever_its_clients_are_doing(alone):
    # The two go in one packet, so an answer to the first shows that the node has the second.
    probe_and_wait = (b"HEAD /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
                      b"GET /v1/kv/a?at=999&timeout_ms=%d HTTP/1.0\r\n\r\n" % LONG_MS)
    with Feed(alone), Web(alone) as parsing, open_socket(alone, probe_and_wait) as waiting, \
            open_socket(alone, b"PUT /v1/kv/a HTTP/1.0\r\nContent-Length: 9\r\n\r\nhalf"):
        parsing.send("PUT", "/v1/kv/b", json.dumps([1] * 200000))
        assert waiting.recv(len(b"HTTP/1.1 200"), socket.MSG_WAITALL) == b"HTTP/1.1 200"
        alone.stop()
        assert b"HTTP/1.1 503" in read_to_end(waiting)
    alone.start()
    fetch(alone, "/v1/kv/a").refused(404, "not_found")


def test_a_stop_answers_the_requests_that_are_being_read(alone):
    """The requests are all there when the node resumes, and are slow to parse. So it is still going
    through them while the rest of it stops."""
    body = json.dumps([{}] * 2500)
    with contextlib.ExitStack() as stack:
        first, *writers = (stack.enter_context(Web(alone)) for _ in range(300))
        for web in first, *writers:
            web("GET", "/healthz").ok()
        alone.pause()
        first.send("HEAD", "/")
        for number, web in enumerate(writers):
            web.send("PUT", f"/v1/kv/{number}", body)
        alone.resume()
        first.receive()
        alone.stop()
        codes = [web.receive().code for web in writers]
    alone.start()
    stored = {int(entry["key"]) for entry in alone.ok("scan", keys_only=True)["entries"]}
    for number, code in enumerate(codes):
        assert code in ((200, 504) if number in stored else (503, 504))


def test_a_stop_answers_the_reads_that_are_running(alone):
    """Each is too long for the thread that took it, and they wait in line for the others."""
    alone.ok("commit", writes=puts(map(str, range(50000)), 1), timeout_ms=LONG_MS)
    with contextlib.ExitStack() as stack:
        readers = [stack.enter_context(Web(alone)) for _ in range(20)]
        for web in readers:
            web("GET", "/healthz").ok()
        for web in readers:
            web.send("POST", "/v1/digest", '{"at": 1}')
        readers[0].receive().ok()
        alone.stop()
        assert {web.receive().code for web in readers[1:]} <= {200, 503}


def test_an_http_address_in_use_stops_the_node_before_it_touches_its_data(tmp_path):
    node = Node(1, tmp_path)
    with socket.create_server(("127.0.0.1", node.http_port)):
        run = run_binary(*node.arguments())
    assert run.returncode == 2 and f"HTTP on {node.http}: the address is in use" in run.stderr
    assert not node.data.exists()
