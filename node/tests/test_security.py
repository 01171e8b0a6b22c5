"""What a token may do: every operation, on both listeners, and every path to other tokens' data."""

import json
import re
import socket

import msgpack
import pytest

from cluster import ROOT
from operation_table import PUBLIC
from secured import command
from wire import PATIENCE_SECONDS

WRONG = "tide_" + "0" * 64
RANKS = ["read", "write", "admin"]
WHOLE = "it is about the whole database"
OWN = "it names no key; a test below shows that it keeps to the token's own"


def put(key, **more):
    return {"op": "put", "key": key, "value": 1, **more}


def by_key(**more):
    return [{"key": f"{owner}/k", **more} for owner in ("ours", "theirs")]


# The role that an operation needs, a request within "ours/", and one outside it. Requests that
# would disturb the cluster name something that does not exist.
OPERATIONS = {
    "get": ("read", *by_key()),
    "history": ("read", *by_key()),
    "scan": ("read", {"prefix": "ours/"}, {"prefix": "theirs/"}),
    "changes": ("read", {"prefix": "ours/", "timeout_ms": 0, "after": 0}, {"prefix": "theirs/"}),
    "query": ("read", {"index": "ours"}, {"index": "theirs"}),
    "begin": ("read", {}, OWN),
    "release": ("read", {"pin": 1}, OWN),
    "readers": ("read", {}, OWN),
    "index_list": ("read", {}, OWN),
    "status": ("read", {}, OWN),
    "digest": ("read", {}, WHOLE),
    "log": ("read", {}, WHOLE),
    "pin_list": ("read", {}, WHOLE),
    "put": ("write", *by_key(value=1)),
    "delete": ("write", *by_key()),
    "commit": ("write", {"writes": [put("ours/k")]}, {"writes": [put("theirs/k")]}),
    "lease_grant": ("write", {"ttl_ms": 3600000}, OWN),
    "lease_renew": ("write", {"lease": 1 << 40}, OWN),
    "lease_revoke": ("write", {"lease": 1 << 40}, OWN),
    "index_create": ("admin", {"name": "ours", "prefix": "ours/", "field": "n"}, WHOLE),
    "index_drop": ("admin", {"name": "none"}, WHOLE),
    "pin_create": ("admin", {"name": "kept"}, WHOLE),
    "pin_drop": ("admin", {"name": "none"}, WHOLE),
    "vacuum": ("admin", {}, WHOLE),
    "checkpoint": ("admin", {}, WHOLE),
    "verify": ("admin", {}, WHOLE),
    "backup": ("admin", {}, WHOLE),
    "backup_read": ("admin", {"backup": 1 << 40}, WHOLE),
    "member_add": ("admin", {"id": 9, "peer": "no address"}, WHOLE),
    "member_promote": ("admin", {"id": 9}, WHOLE),
    "member_update": ("admin", {"id": 9, "peer": "tcp://127.0.0.1:1"}, WHOLE),
    "member_remove": ("admin", {"id": 9}, WHOLE),
    "transfer": ("admin", {"id": 9}, WHOLE),
}
ROUTES = {
    ("GET", "/v1/kv/*"): "read", ("PUT", "/v1/kv/*"): "write", ("DELETE", "/v1/kv/*"): "write",
    ("GET", "/v1/status"): "read", ("GET", "/v1/changes"): "read", ("GET", "/metrics"): "read",
    ("GET", "/admin/mvcc/readers"): "read", ("GET", "/admin/mvcc/vacuum"): "read",
    ("POST", "/admin/mvcc/vacuum/trigger"): "admin", ("POST", "/v1/*"): "read",
    ("GET", "/healthz"): None, ("GET", "/readyz"): None, ("GET", "/*"): None,
}


@pytest.fixture(scope="module")
def node(secured):
    """A follower, so that writes and their replies are forwarded."""
    leader = secured.leader()
    for owner in ("ours", "theirs"):
        leader.ok("index_create", name=owner, prefix=f"{owner}/", field="n")
    leader.ok("index_create", name="wide", field="email", unique=True)
    return secured.followers()[0]


@pytest.fixture(scope="module")
def wires(node, secrets):
    opened = {name: node.connect(token=token) for name, token in secrets.tokens.items()}
    yield opened
    for wire in opened.values():
        wire.close()


def test_the_tables_here_have_every_operation_and_route():
    assert sorted(PUBLIC) == sorted(OPERATIONS)
    source = (ROOT / "node/listeners/http/routes.c").read_text()
    routes = re.findall(r'{"([A-Z]+)", "(/[^"]*)"', source)
    assert set(routes) == set(ROUTES)


@pytest.mark.parametrize("listener", ["nng", "http"])
@pytest.mark.parametrize("op", OPERATIONS)
def test_an_operation_needs_a_token_its_role_and_its_prefix(node, secrets, wires, listener, op):
    role, within, outside = OPERATIONS[op]
    wire = wires["admin"]

    def error(name, fields=within):
        token = secrets.tokens.get(name, name)
        if listener == "nng":
            return wire.call(op, token=token, **fields).get("error")
        return node.post(token, op, fields).get("error")

    assert error(None) == error(WRONG) == "unauthorized"
    usual = error("admin")
    assert usual == ("bad_request" if op == "member_add" else usual and "not_found")
    for held in ("read", "write"):
        assert error(held) == (usual if RANKS.index(held) >= RANKS.index(role) else "forbidden")
    assert error("ours") == ("forbidden" if outside == WHOLE else usual)
    if outside not in (WHOLE, OWN):
        assert (error("ours", outside), error("theirs", within)) == ("forbidden", "forbidden")


@pytest.mark.parametrize("method, pattern", ROUTES)
def test_a_route_needs_a_token_unless_it_is_a_probe(node, secrets, method, pattern):
    path = {"/v1/kv/*": "/v1/kv/theirs/k", "/v1/*": "/v1/log", "/*": "/"}.get(pattern, pattern)
    role = ROUTES[method, pattern]
    node.ok("put", key="theirs/k", value=1)

    def code(name):
        with node.https(method, path, secrets.tokens.get(name, name)) as response:
            assert ("WWW-Authenticate" in response.headers) == (response.status == 401)
            return response.status

    assert code(None) == code(WRONG) == (401 if role else 200)
    for held in RANKS:
        assert code(held) == (200 if RANKS.index(held) >= RANKS.index(role or "read") else 403)
    if pattern in ("/v1/kv/*", "/v1/changes"):
        assert code("ours") == 403


def test_a_probe_opens_nothing_else(node):
    plain = socket.create_connection(("127.0.0.1", node.http_port), PATIENCE_SECONDS)
    with node.secrets.tls.wrap_socket(plain, server_hostname="127.0.0.1") as stream:
        stream.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
                       b"GET /v1/status HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        assert re.findall(rb"HTTP/1.1 (\d+)", stream.makefile("rb").read()) == [b"200", b"401"]


def test_only_the_whole_token_counts(node, secrets, wires):
    good = secrets.tokens["admin"]
    stored = re.search(r"admin admin (\w+)", secrets.file.read_text())[1]
    for token in ("", good[:-1], good + "0", good.upper(), stored, "x" * 9999, 7, [good]):
        reply = wires["admin"].refused("unauthorized", "status", token=token)
        assert good[5:20] not in reply["message"]
    with node.https("GET", f"/v1/status?token={good}") as response:
        assert response.status == 400 and good.encode() not in response.read()


@pytest.mark.parametrize("keys", [{}, {"prefix": "ours"}, {"prefix": ""}, {"from": "ours/"},
                                  {"to": "ours0"}, {"from": "ours/", "to": "ours0\0"},
                                  {"from": "also/", "to": "ours0"},
                                  {"from": "ours", "to": "ours0"}])
def test_a_range_lies_within_one_prefix(wires, keys):
    ours = wires["ours"]
    view = ours.ok("scan", from_="ours/", to="ours0")["view"]
    ours.refused("forbidden", "scan", **keys)
    ours.refused("forbidden", "scan", count_only=True, **keys)
    ours.refused("forbidden", "changes", after=0, **keys)
    ours.refused("forbidden", "commit", writes=[{"op": "delete_range", **keys}])
    ours.refused("forbidden", "commit", writes=[put("ours/k")], snapshot=view, reads=[keys])


def test_every_part_of_a_commit_is_held_against_the_prefixes(wires):
    ours = wires["ours"]
    view = ours.ok("commit", writes=[put("ours/k"), put("also/k")])["commit"]
    for write in (put("theirs/k"), put("ours"), {"op": "delete", "key": "theirs/k"},
                  {"op": "add", "key": "theirs/k", "by": 1}, {"op": "patch", "key": "theirs/k"}):
        ours.refused("forbidden", "commit", writes=[put("ours/k"), write])
    for read in ({"key": "theirs/k"}, {"index": "theirs"}, {"index": "wide", "equals": "x"}):
        ours.refused("forbidden", "commit", writes=[put("ours/k")], snapshot=view, reads=[read])
    for op, fields in (("put", {"key": "ours/k", "value": 1}), ("delete", {"key": "ours/k"}),
                       ("commit", {})):
        ours.refused("forbidden", op, if_=[{"key": "theirs/k", "exists": True}], **fields)
    assert ours.ok("get", key="ours/k")["entry"]["commit"] == view
    ours.ok("commit", writes=[{"op": "delete_range", "prefix": "also/"}], snapshot=view,
            reads=[{"index": "ours"}, {"key": "also/k"}, {"prefix": "ours/"}])


def test_a_cursor_cannot_lead_out_of_the_range(wires):
    keys = [f"{owner}/c{n}" for owner in ("a", "ours", "theirs") for n in range(3)]
    start = wires["admin"].ok("commit", writes=[put(key, value={"n": 1}) for key in keys])["commit"]
    cursors = [wires["admin"].ok(op, limit=1, **fields)["cursor"] for op, fields in (
        ("scan", {"prefix": "a/"}), ("scan", {"prefix": "theirs/"}),
        ("query", {"index": "theirs"}))]
    seen = set()
    for cursor in cursors:
        for reverse in (False, True):
            for op, fields in (("scan", {"prefix": "ours/"}), ("query", {"index": "ours"})):
                reply = wires["ours"].ok(op, cursor=cursor, reverse=reverse, **fields)
                seen |= {entry["key"] for entry in reply["entries"]}
        wires["ours"].refused("forbidden", "scan", cursor=cursor)
    for commit in wires["ours"].ok("changes", prefix="ours/", after=start - 1)["commits"]:
        seen |= {entry["key"] for entry in commit["entries"]}
    assert "ours/c1" in seen and all(key.startswith("ours/") for key in seen)


def test_only_indexes_within_the_prefixes_are_listed_and_queried(wires):
    assert [index["name"] for index in wires["ours"].ok("index_list")["indexes"]] == ["ours"]
    assert len(wires["read"].ok("index_list")["indexes"]) == 3
    wires["ours"].refused("forbidden", "query", index="wide", count_only=True)


@pytest.mark.parametrize("forwarded", [True, False])
def test_an_error_names_no_foreign_key(secured, secrets, node, wires, forwarded):
    wires["theirs"].ok("put", key="theirs/secret", value={"email": "taken"})
    request = {"key": "ours/u", "value": {"email": "taken"}, "session": f"u{forwarded}", "seq": 1}
    with (node if forwarded else secured.leader()).connect(token=secrets.tokens["ours"]) as ours:
        for _ in ("first", "from the session"):
            reply = ours.refused("unique_violation", "put", **request)
            assert reply["keys"] == ["ours/u"] and "theirs" not in json.dumps(reply)
            assert ("leader" in reply) == forwarded
    assert "theirs/secret" in wires["write"].refused("unique_violation", "put", **request)["keys"]


def test_a_lease_holds_only_its_owners_keys(wires):
    ours, theirs, write = wires["ours"], wires["theirs"], wires["write"]
    lease, open_lease = (wire.ok("lease_grant", ttl_ms=3600000)["lease"]
                         for wire in (theirs, write))
    theirs.ok("lease_renew", lease=lease)
    write.ok("lease_renew", lease=lease)
    theirs.ok("put", key="theirs/leased", value=1, lease=lease)
    for other in (lease, open_lease):
        ours.refused("forbidden", "lease_renew", lease=other)
        ours.refused("forbidden", "lease_revoke", lease=other)
        ours.refused("forbidden", "put", key="ours/k", value=1, lease=other)
    write.refused("forbidden", "commit", writes=[put("ours/k", lease=lease)])
    assert theirs.ok("get", key="theirs/leased")["entry"]["lease"] == lease
    theirs.ok("lease_revoke", lease=lease)
    assert theirs.ok("get", key="theirs/leased")["entry"] is None
    write.ok("lease_revoke", lease=ours.ok("lease_grant", ttl_ms=3600000)["lease"])


def test_a_pin_is_its_tokens_own(wires):
    pin = wires["theirs"].ok("begin")["pin"]
    for name in ("ours", "write"):
        wires[name].refused("not_found", "get", key="ours/k", pin=pin)
        wires[name].refused("not_found", "release", pin=pin)
    listing = {name for name, wire in wires.items()
               if pin in [reader["pin"] for reader in wire.ok("readers")["readers"]]}
    assert listing == {"theirs", "admin"}
    wires["theirs"].ok("get", key="theirs/k", pin=pin)
    wires["theirs"].refused("forbidden", "get", key="ours/k", pin=pin)
    wires["admin"].ok("release", pin=pin)


def test_a_session_is_its_tokens_own(secured, secrets, wires):
    def add(wire, key, **attempt):
        return wire.ok("commit", writes=[{"op": "add", "key": key, "by": len(key)}],
                       session="same", **attempt)["results"]

    assert add(wires["theirs"], "theirs/sum", seq=1) == [10]
    assert add(wires["ours"], "ours/sum", seq=1) == [8]
    assert add(wires["ours"], "ours/sum", seq=5, done=4) == [16]
    with secured.leader().connect(token=secrets.tokens["theirs"]) as elsewhere:
        assert add(elsewhere, "theirs/sum", seq=1) == [10]
    wires["ours"].ok("put", key="ours/k", value=1, session="s" * 238, seq=1)
    wires["ours"].refused("too_large", "put", key="ours/k", value=1, session="s" * 239, seq=1)


def test_a_client_cannot_name_its_own_author(wires):
    wire = wires["ours"]
    request = msgpack.packb({**put("theirs/k"), "token": wire.token})
    author = msgpack.packb([1, b""])
    assert wire.receive(wire.send_bytes(author + request))["error"] == "unauthorized"


def test_revoking_ends_open_connections_and_feeds(node, secrets, wires):
    token = secrets.create("brief", "read", "ours/")
    wires["admin"].refused("unauthorized", "status", token=token)
    assert "accepting" in node.reload()
    with node.connect(token=token) as wire, \
            node.https("GET", "/v1/changes?prefix=ours/", token) as feed:
        start = wires["admin"].ok("commit", writes=[put("ours/before"), put("theirs/k")])["commit"]
        event = next(line for line in feed if line.startswith(b"data: "))
        assert [entry["key"] for entry in json.loads(event[6:])["entries"]] == ["ours/before"]
        waiting = wire.send("changes", prefix="ours/", after=start, timeout_ms=60000)
        wire.ok("status")

        command("token", "revoke", "brief", "--file", secrets.file)
        node.reload()
        wires["admin"].ok("put", key="ours/after", value=1)
        assert wire.receive(waiting)["error"] == "unauthorized"
        wire.refused("unauthorized", "get", key="ours/after")
        rest = feed.read()
        assert b"unauthorized" in rest and b"ours/after" not in rest


def test_a_bad_file_leaves_the_tokens_in_force(node, secrets, wires):
    good = secrets.file.read_text()
    try:
        for bad in ("", good[:-3], good + secrets.tokens["admin"] + "\n"):
            secrets.file.write_text(bad)
            assert "stay in force" in node.reload()
            wires["read"].ok("status")
    finally:
        secrets.file.write_text(good)


def test_no_token_reaches_a_log_or_a_file(secured, secrets, wires):
    for name in ("admin", "ours"):
        wires[name].ok("put", key="ours/trace", value="findable", session="trace", seq=1)
    secured.converge()
    for node in secured.nodes:
        node.ok("checkpoint", timeout_ms=60000)
        node.ok("put", key="ours/trace", value="findable", session="trace", seq=2)
    files = [path for path in secured.directory.rglob("*") if path.is_file()] + [secrets.file]
    everything = b"".join(path.read_bytes() for path in files if path.exists())
    assert b"findable" in everything
    for token in secrets.tokens.values():
        assert token[5:].encode() not in everything
