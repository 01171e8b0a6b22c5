"""A client's certificate stands for the role and prefixes that the tokens file gives its name."""

import hashlib
import json
import ssl

import pytest

import tidemark
from cluster import Node, environment, run_binary
from pki import CLIENT, DAY, SERVER, Pair, openssl
from secured import Secrets, SecuredCluster, command
from wire import PATIENCE_SECONDS

NAMES = {"operator": ["--role=admin"], "shop": ["--role=write", "--prefixes=shop/"],
         "depot": ["--role=write", "--prefixes=shop/"], "viewer": ["--role=read"],
         "brief": ["--role=read"]}


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    made = Secrets(tmp_path_factory.mktemp("secrets"))
    for name in (*NAMES, "stranger", "admin"):
        command("certs", made.certs, name, "--client")
    for name, terms in NAMES.items():
        command("token", "create", name, "--certificate", *terms, "--file", made.file)
    return made.changed(tls_client_ca=made.certs / "client-ca.crt")


@pytest.fixture
def node(secured):
    """A follower, so that writes are forwarded."""
    return secured.followers()[0]


def pair_of(secrets, name):
    return Pair.at(secrets.certs / name, "client")


def authority_of(secrets):
    return Pair.at(secrets.certs, "client-ca")


def connect(node, who):
    pair = pair_of(node.secrets, who) if isinstance(who, str) else who
    return node.connect(tls=node.secrets.showing(pair), token=None)


@pytest.fixture(params=["native", "https"])
def ask(request, node):
    """Sends one request with a certificate, and returns the reply."""
    def call(who, op, token=None, **fields):
        pair = pair_of(node.secrets, who) if isinstance(who, str) else who
        if request.param == "https":
            return node.post(token, op, fields, tls=node.secrets.showing(pair))
        with connect(node, pair) as wire:
            return wire.call(op, token=token, **fields)
    return call


def test_a_certificate_has_its_role_and_prefixes(ask):
    assert "commit" in ask("shop", "put", key="shop/a", value=1)
    assert ask("shop", "put", key="other", value=1)["error"] == "forbidden"
    assert ask("viewer", "get", key="shop/a")["entry"]["value"] == 1
    assert ask("viewer", "put", key="shop/a", value=2)["error"] == "forbidden"
    assert "horizon" in ask("operator", "vacuum")


@pytest.mark.parametrize("name", ["stranger", "admin"])
def test_a_name_that_is_not_listed_or_is_a_tokens_is_unauthorized(ask, name):
    reply = ask(name, "status")
    assert reply["error"] == "unauthorized" and f'certificate "{name}"' in reply["message"]


def test_a_token_wins_over_the_certificate(ask, secrets):
    assert ask("operator", "vacuum", token=secrets.tokens["read"])["error"] == "forbidden"
    assert ask("operator", "status", token="tide_wrong")["error"] == "unauthorized"
    assert "horizon" in ask("stranger", "vacuum", token=secrets.tokens["admin"])
    assert "id" in ask(None, "status", token=secrets.tokens["read"])


@pytest.mark.parametrize("subject", ["/O=operator", "/CN=operator/CN=viewer", None])
def test_a_client_with_no_single_name_is_told_what_it_needs(ask, secrets, pki, subject):
    reply = ask(subject and pki.issue(authority_of(secrets), CLIENT, subject), "status")
    assert reply["error"] == "unauthorized" and "exactly one common name" in reply["message"]


def test_a_name_is_matched_exactly(ask, node, secrets, pki):
    name = "system:node:Zoë 100%"
    if name not in command("token", "list", "--file", secrets.file):
        command("token", "create", name, "--certificate", "--role=read", "--file", secrets.file)
    node.reload()
    for shown, error in ((name, None), (name.lower(), "unauthorized"), (name[:-1], "unauthorized")):
        pair = pki.issue(authority_of(secrets), CLIENT, f"/O=shop/CN={shown}")
        assert ask(pair, "status").get("error") == error


def test_only_a_current_client_certificate_from_the_ca_gets_in(ask, secrets, pki):
    ours = authority_of(secrets)
    for issuer, extensions, valid in ((None, CLIENT, (-DAY, DAY)),
                                      (Pair.at(secrets.certs, "ca"), CLIENT, (-DAY, DAY)),
                                      (Pair.at(secrets.certs, "peer-ca"), CLIENT, (-DAY, DAY)),
                                      (ours, SERVER, (-DAY, DAY)), (ours, CLIENT, (-2 * DAY, -DAY)),
                                      (ours, CLIENT, (DAY, 2 * DAY))):
        with pytest.raises((ssl.SSLError, ConnectionError)):
            ask(pki.issue(issuer, extensions, "/CN=operator", valid=valid), "status")
    assert "id" in ask(pki.issue(ours, CLIENT, "/CN=operator"), "status")


def test_no_token_passes_for_a_certificate(node):
    with node.connect(token=None) as wire:
        for token in ("operator", "certificate", hashlib.sha512(b"operator").digest()[:32]):
            wire.refused("unauthorized", "status", token=token)


def test_sessions_leases_and_pins_belong_to_the_name(secured, secrets, node, pki):
    renewed = pki.issue(authority_of(secrets), CLIENT, "/CN=shop")
    with connect(node, "shop") as shop, connect(node, "depot") as depot, \
            connect(secured.leader(), renewed) as again:
        commits = [wire.ok("put", key="shop/s", value=1, session="s", seq=1)["commit"]
                   for wire in (shop, depot, again)]
        assert commits[0] == commits[2] != commits[1]
        lease = shop.ok("lease_grant", ttl_ms=600000)["lease"]
        depot.refused("forbidden", "lease_revoke", lease=lease)
        again.ok("lease_revoke", lease=lease)
        pin = shop.ok("begin")["pin"]
        assert "error" in depot.call("get", key="shop/s", pin=pin)
        shop.ok("get", key="shop/s", pin=pin)


def test_revoking_a_name_ends_open_connections_and_feeds(node, secrets):
    tls = secrets.showing(pair_of(secrets, "brief"))
    with connect(node, "brief") as wire, node.https("GET", "/v1/changes", tls=tls) as feed:
        start = node.ok("put", key="before", value=1)["commit"]
        assert b"before" in next(line for line in feed if line.startswith(b"data: "))
        waiting = wire.send("changes", prefix="after", after=start, timeout_ms=60000)
        wire.ok("status")

        command("token", "revoke", "brief", "--file", secrets.file)
        node.reload()
        node.ok("put", key="after", value=1)
        assert wire.receive(waiting)["error"] == "unauthorized"
        wire.refused("unauthorized", "get", key="after")
        rest = feed.read()
        assert b"unauthorized" in rest and b'"after"' not in rest


def variables_of(secured, name):
    pair = pair_of(secured.nodes[0].secrets, name)
    return {"TIDEMARK_ENDPOINTS": ",".join(node.endpoint for node in secured.nodes),
            "TIDEMARK_CA": str(secured.nodes[0].secrets.ca),
            "TIDEMARK_CLIENT_CERT": str(pair.cert), "TIDEMARK_CLIENT_KEY": str(pair.key)}


def test_the_command_takes_flags_and_variables(secured, secrets, tmp_path):
    viewer, operator = environment(**variables_of(secured, "viewer")), pair_of(secrets, "operator")
    flags = ["--client-cert", operator.cert, "--client-key", operator.key, "--timeout=60s"]
    assert "forbidden" in run_binary("put", "c", "1", env=viewer).stderr
    command("shell", *flags, input="put c 7\n", env=viewer)
    assert command("get", "c", env=viewer).strip() == "7"
    for visits_each_node in (["digest"], ["checkpoint"], ["backup", tmp_path / "backup"]):
        command(*visits_each_node, *flags, env=viewer)
    stranger = environment(**variables_of(secured, "stranger"))
    done = run_binary("status", "--timeout=1h", env=stranger)
    assert done.returncode != 0 and "gives the certificate no role" in done.stderr


def test_the_python_library_takes_variables(secured, monkeypatch):
    for name, value in variables_of(secured, "shop").items():
        monkeypatch.setenv(name, value)
    with tidemark.connect(timeout=PATIENCE_SECONDS) as db:
        db.put("shop/python", 1)
        with pytest.raises(tidemark.ForbiddenError):
            db.put("python", 1)
    with pytest.raises(tidemark.UnauthorizedError, match="needs a token"):
        tidemark.connect(client_cert="", timeout=PATIENCE_SECONDS)


def test_both_libraries_say_what_is_wrong_with_a_certificate(node, secrets, pki):
    pair = pair_of(secrets, "shop")
    locked = pki.file(openssl("pkey", "-in", pair.key, "-aes256", "-passout", "pass:word"))
    for changes, cause in (({"client_key": ""}, "go together"),
                           ({"client_cert": ""}, "go together"),
                           ({"ca": ""}, "only over TLS"), ({"client_key": locked}, "is encrypted"),
                           ({"client_cert": pair.key}, "as a client certificate"),
                           ({"client_key": pki.directory / "none"}, "No such file")):
        files = {"ca": secrets.ca, "client_cert": pair.cert, "client_key": pair.key, **changes}
        with pytest.raises(ValueError, match=cause):
            tidemark.connect(node.endpoint, **files)
        done = run_binary("status", "--endpoints", node.endpoint,
                          *(f"--{name.replace('_', '-')}={path}" for name, path in files.items()))
        assert done.returncode == 2 and cause in done.stderr


def test_a_node_starts_among_the_clients_variables_and_warns_of_names_it_cannot_use(
        tmp_path, secured, secrets):
    cluster = SecuredCluster(tmp_path, secrets.changed(tls_client_ca=None), size=1)
    (node,) = cluster.nodes
    node.launcher = ["env", *map("=".join, variables_of(secured, "shop").items())]
    with cluster, connect(node, "operator") as wire:
        wire.refused("unauthorized", "status")
        assert "until tls.client_ca is set" in node.log()


def test_a_node_does_not_start_with_a_client_ca_that_is_idle_or_the_peers(tmp_path, secrets, pki):
    peer_ca = Pair.at(secrets.certs, "peer-ca")
    renamed = openssl("req", "-x509", "-key", peer_ca.key, "-subj", "/CN=renamed")
    for changes, complaint in (
            ({"auth_tokens": None}, "needs --auth-tokens"),
            ({"tls_cert": None, "tls_key": None}, "needs --tls-cert"),
            ({"tls_client_ca": peer_ca.cert}, "the clients' CA"),
            ({"tls_client_ca": pki.file(authority_of(secrets).cert, renamed)}, "the clients' CA"),
            ({"tls_client_ca": pki.authority(peer_ca).cert}, "the clients' CA")):
        done = run_binary(*Node(1, tmp_path, secrets.flags(**changes)).arguments())
        assert done.returncode == 2 and complaint in done.stderr


def test_certs_issues_a_client_certificate_and_overwrites_nothing(tmp_path):
    command("certs", tmp_path, "shop", "--client")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for name in ("shop", "", "../up", "a,b", ".hidden", "a" * 65, "client-ca.crt"):
        assert run_binary("certs", tmp_path, name, "--client").returncode == 2
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    pair = Pair.at(tmp_path / "shop", "client")
    openssl("verify", "-x509_strict", "-purpose", "sslclient", "-CAfile",
            tmp_path / "client-ca.crt", pair.cert)
    assert b"SSL server : No" in openssl("x509", "-in", pair.cert, "-noout", "-purpose")
    assert pair.key.stat().st_mode & 0o077 == 0


def test_names_are_created_listed_and_revoked(tmp_path):
    file = tmp_path / "tokens"

    def token(*words):
        return run_binary("token", *words, "--file", file)

    token("create", "a", "--role=read")
    done = token("create", "Zoë %", "--certificate", "--role=write", "--prefixes=z/")
    assert (done.returncode, done.stdout) == (0, "")
    assert file.read_text().startswith("tidemark-tokens 2\n")
    assert "\nZo%C3%AB%20%25 write certificate z/\n" in file.read_text()
    for name in ("a", "Zoë %", "", "line\nbreak", "\udcff", "n" * 256):
        assert token("create", name, "--certificate", "--role=read").returncode == 2
    assert [json.loads(line) for line in token("list", "-o", "json").stdout.splitlines()] == [
        {"name": "Zoë %", "role": "write", "prefixes": ["z/"], "certificate": True},
        {"name": "a", "role": "read", "prefixes": []}]
    assert token("revoke", "Zoë %").returncode == 0
    assert file.read_text().startswith("tidemark-tokens 1\n")


@pytest.mark.parametrize("text, complaint", [
    ("\ufefftidemark-tokens 2 \r\n \r\na\tread  certificate p/ \r\n", None),
    ("tidemark-tokens 1\na read certificate\n", 'starts with "tidemark-tokens 2"'),
    ("tidemark-tokens 3\n", "only the formats 1 and 2"),
    ("tidemark-tokens 2\na read certificat\n", "line 2: expected"),
    ("tidemark-tokens 2\na%00b read certificate\n", "no control character"),
    ("tidemark-tokens 2\na%4 read certificate\n", "two hexadecimal digits"),
    ("tidemark-tokens 2\na read certificate\n%61 admin certificate\n", "line 3"),
])
def test_a_file_that_was_edited_is_read_or_its_fault_is_named(pki, text, complaint):
    done = run_binary("token", "list", "-o", "json", "--file", pki.file(text.encode()))
    if complaint:
        assert done.returncode == 2 and complaint in done.stdout + done.stderr.replace("\\", "")
    else:
        assert json.loads(done.stdout)["prefixes"] == ["p/"]
