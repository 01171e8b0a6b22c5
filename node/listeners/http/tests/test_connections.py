"""Waiting, bounds, starting and stopping."""

import contextlib
import json
import os
import re
import resource
import socket
import struct
import subprocess

import pytest

from cluster import Node, is_readable, run_binary, wait_for
from parts import puts
from web import LONG_MS, Feed, Web, fetch, open_plain_socket, open_socket, read_to_end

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


def test_a_feed_that_is_left_is_closed_though_an_older_connection_is_idle(secure):
    """Well before the minute after which the idle one is closed."""
    head = (b" HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\n\r\n"
            % secure.secrets.tokens["read"].encode())

    def is_held(port):
        return "pid=" in subprocess.check_output(
            ["ss", "-Htnp", "state", "all", f"sport = :{secure.http_port} and dport = :{port}"],
            text=True)

    with open_socket(secure, b"GET /healthz" + head) as idle:
        assert idle.recv(12) == b"HTTP/1.1 200"
        with open_socket(secure, b"GET /v1/changes" + head) as feed:
            port = feed.getsockname()[1]
            assert feed.recv(12) == b"HTTP/1.1 200" and is_held(port)
            feed.shutdown(socket.SHUT_WR)
            wait_for(lambda: not is_held(port), "the feed to be closed", timeout=30)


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


def test_a_node_that_ran_out_of_descriptors_recovers_with_a_feed_open(alone):
    pid, limit = alone.process.pid, resource.RLIMIT_NOFILE
    with Feed(alone) as feed, Web(alone) as early:
        early("GET", "/healthz").ok()
        usual = resource.prlimit(pid, limit)
        resource.prlimit(pid, limit, (3, usual[1]))
        with Web(alone) as late:
            late.send("GET", "/healthz")
            for _ in range(3):
                early("GET", "/healthz").ok()
            assert not is_readable(late.connection.sock, 0.2)
            resource.prlimit(pid, limit, usual)
            assert is_readable(late.connection.sock, 45), "it waits for an idle one to be closed"
            late.receive().ok()
        assert fetch(alone, "/v1/kv/a", "PUT", "1").ok()["commit"] == feed.commit()["commit"]


def test_a_quiet_connection_is_probed_for_a_vanished_host(alone):
    with Feed(alone):
        wait_for(lambda: "keepalive" in subprocess.check_output(
            ["ss", "-tno", f"sport = :{alone.http_port}"], text=True), "the kernel's timer")


HEAD = b" HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer TOKEN\r\n"
# What a client sends, and what it reads before it leaves.
PARTINGS = [
    (b"", b""),
    (b"GET /v1/kv/hal", b""),
    (b"PUT /v1/kv/a" + HEAD + b"Content-Length: 2000000\r\n\r\n" + b"1" * MIB, b""),
    (b"PUT /v1/kv/a" + HEAD + b"Transfer-Encoding: chunked\r\n\r\n9\r\nhalf", b""),
    (b"PUT /v1/kv/a" + HEAD + b"Content-Length: %d\r\n\r\n" % MIB + b"x" * MIB, b""),
    (b"PUT /v1/kv/a" + HEAD + b'If-None-Match: "a"\r\nContent-Length: 1\r\n\r\n1', b""),
    (b"GET /v1/kv/a?at=999999&timeout_ms=3600000" + HEAD + b"\r\n", b""),
    ((b"GET /v1/kv/large" + HEAD + b"\r\n") * 5, b"HTTP/1.1 200"),
    (b"GET /v1/changes?prefix=quiet&heartbeat_ms=3600000" + HEAD + b"\r\n", b"HTTP/1.1 200"),
    (b"GET /v1/changes?after=0" + HEAD + b"\r\n", b"HTTP/1.1 200"),
]


@pytest.mark.parametrize("resets", [False, True], ids=["close", "reset"])
@pytest.mark.parametrize("kind", ["alone", "secure"])
def test_a_connection_comes_back_wherever_its_client_leaves(request, kind, resets):
    """Sooner than any is closed for being idle. Under a sanitizer the stop checks the memory."""
    node = request.getfixturevalue(kind)
    token = node.secrets.tokens["admin"].encode() if kind == "secure" else b"none"
    node.ok("put", key="large", value="x" * (4 * MIB - 1000), timeout_ms=LONG_MS)
    node.flags.append(f"--max-connections={len(PARTINGS) + 2}")
    node.restart()

    def leave(opened):
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", resets, 0))
        opened.close()

    def sockets():
        return subprocess.check_output(["ss", "-Htnp", "state", "all", "exclude", "listening",
                                        f"sport = :{node.http_port}"], text=True).count("pid=")

    def all_fit():
        with contextlib.ExitStack() as stack:
            return all(stack.enter_context(open_socket(node, b"GET /healthz" + HEAD + b"\r\n"))
                       .recv(12) == b"HTTP/1.1 200" for _ in range(len(PARTINGS) + 2))

    clients = []
    for sent, awaited in PARTINGS:
        clients.append(open_socket(node, sent.replace(b"TOKEN", token)))
        assert not awaited or clients[-1].recv(len(awaited)) == awaited
    clients += [open_plain_socket(node), open_plain_socket(node)]
    clients[-1].sendall(b"\x16\x03\x01\x02\x00\x01")  # the start of a handshake
    wait_for(lambda: sockets() == len(clients), "the node to hold them all")
    for opened in clients:
        leave(opened)
    wait_for(lambda: sockets() == 0, "the descriptors", timeout=45)
    wait_for(all_fit, "the places among the connections")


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
    assert run.returncode == 2 and f"{node.http} for HTTP: the address is in use" in run.stderr
    assert not node.data.exists()


def test_a_node_waits_for_its_name_and_listens_on_each_of_its_addresses(tmp_path):
    """In a mount namespace, where names come from a file of its own and from nowhere else."""
    hosts, sources = tmp_path / "hosts", tmp_path / "nsswitch.conf"
    hosts.write_text("")
    sources.write_text("hosts: files\n")
    node = Node(1, tmp_path, ["--insecure"])
    node.http = f"web.test:{node.http_port}"
    node.launcher = ["unshare", "--map-root-user", "--mount", "sh", "-c",
                     f'mount --bind {hosts} /etc/hosts && '
                     f'mount --bind {sources} /etc/nsswitch.conf && exec "$@"', "sh"]
    if subprocess.run([*node.launcher, "true"]).returncode != 0:
        pytest.skip("this user cannot make a mount namespace")
    node.spawn()
    try:
        wait_for(lambda: "for HTTP: the name does not resolve" in node.log(), "the complaint")
        hosts.write_text("127.0.0.1 web.test\n127.0.0.2 web.test\n")
        wait_for(lambda: "listening for HTTP" in node.log(), "the listener")
        for address in ("127.0.0.1", "127.0.0.2"):
            node.http = f"{address}:{node.http_port}"
            fetch(node, "/healthz").ok()
    finally:
        node.stop()
