"""Certificates under a running node: SIGHUP, expiry, and the versions of TLS."""

import contextlib
import re
import shutil
import socket
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cluster import wait_for
from pki import CLIENT, DAY, PEER, SERVER
from secured import SecuredCluster, command
from wire import CLIENT_GREETING, PATIENCE_SECONDS

REFUSED = (ssl.SSLError, ConnectionError)


class Generation:
    """Three CAs, and what a node and a client have from them."""

    def __init__(self, pki):
        self.server_ca, self.peer_ca, self.client_ca = (pki.authority() for _ in range(3))
        self.server, self.peer = pki.issue(self.server_ca, SERVER), pki.issue(self.peer_ca, PEER)
        self.client = pki.issue(self.client_ca, CLIENT, "/CN=client")
        self.files = {"tls_cert": self.server.cert, "tls_key": self.server.key,
                      "tls_peer_cert": self.peer.cert, "tls_peer_key": self.peer.key,
                      "tls_peer_ca": self.peer_ca.cert, "tls_client_ca": self.client_ca.cert}


class Site:
    """Nodes whose files, which they share, a test replaces."""

    def __init__(self, directory, secrets, pki):
        self.directory, self.old, self.new = directory, Generation(pki), Generation(pki)
        self.paths = {name: directory / name for name in (*self.old.files, "auth_tokens")}
        self.install(**self.old.files, auth_tokens=secrets.file)
        command("token", "create", "client", "--certificate", "--role=write",
                "--file", self.paths["auth_tokens"])
        both = pki.file(self.old.server_ca.cert, self.new.server_ca.cert)
        self.secrets = secrets.changed(ca=both, **self.paths)

    def install(self, **files):
        for name, source in files.items():
            shutil.copy(source, self.paths[name])

    def cluster(self, size=1):
        return SecuredCluster(self.directory, self.secrets, size, ["--election-timeout=2s"])


@pytest.fixture
def site(tmp_path, secrets, pki):
    return Site(tmp_path, secrets, pki)


@contextlib.contextmanager
def connect(port, pair, version=None):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    tls.load_cert_chain(pair.cert, pair.key)
    if version:
        tls.set_ciphers("DEFAULT:@SECLEVEL=0")
        tls.minimum_version = tls.maximum_version = version
    with socket.create_connection(("127.0.0.1", port), PATIENCE_SECONDS) as plain, \
            tls.wrap_socket(plain) as stream:
        yield stream


def handshake(port, pair, version=None):
    """Returns the version that was spoken, and the certificate that the node has shown."""
    with connect(port, pair, version) as stream:
        return stream.version(), ssl.DER_cert_to_PEM_cert(stream.getpeercert(True))


def is_answered(port, pair, opening):
    """A client's handshake may be over before the node has checked its certificate."""
    with contextlib.suppress(*REFUSED), connect(port, pair) as stream:
        stream.sendall(opening)
        return stream.recv(1) != b""
    return False


def assert_uses(node, ours, other):
    probe = b"GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"
    for port, opening, shown, trusted, stranger in (
            (node.client_port, CLIENT_GREETING, ours.server, ours.client, other.client),
            (node.http_port, probe, ours.server, ours.client, other.client),
            (node.peer_port, CLIENT_GREETING, ours.peer, ours.peer, other.peer)):
        assert handshake(port, trusted)[1] == shown.cert.read_text()
        assert is_answered(port, trusted, opening) and not is_answered(port, stranger, opening)


def expiries(node):
    with node.https("GET", "/metrics", node.secrets.tokens["read"]) as response:
        found = re.findall(r'^tidemark_certificate_expiry_timestamp_seconds{setting="(.*)"} (\d+)$',
                           response.read().decode(), re.MULTILINE)
    return {setting: int(seconds) for setting, seconds in found}


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion.TLSv1_1")
def test_every_address_speaks_tls_1_3_and_1_2_and_nothing_older(site):
    with site.cluster() as cluster:
        (node,) = cluster.nodes
        for port, pair in ((node.client_port, site.old.client), (node.http_port, site.old.client),
                           (node.peer_port, site.old.peer)):
            assert handshake(port, pair)[0] == "TLSv1.3"
            assert handshake(port, pair, ssl.TLSVersion.TLSv1_2)[0] == "TLSv1.2"
            with pytest.raises(REFUSED):
                handshake(port, pair, ssl.TLSVersion.TLSv1_1)


def test_sighup_replaces_every_certificate_and_ca_and_drops_no_connection(site):
    tls = site.secrets.showing(site.old.client)
    with site.cluster(size=2) as cluster:
        leader, (follower,) = cluster.leader(), cluster.followers()
        with follower.connect(tls=tls, token=None) as wire, \
                follower.https("GET", "/v1/changes", tls=tls) as feed:
            assert_uses(follower, site.old, site.new)
            cluster.converge()
            before = [len(node.log()) for node in cluster.nodes]
            site.install(**site.new.files)
            for node in cluster.nodes:
                assert "reloaded the certificates" in node.reload()
                assert_uses(node, site.new, site.old)
            wire.ok("put", key="later", value=1)
            assert b"later" in next(line for line in feed if line.startswith(b"data: "))
        for node, start in zip(cluster.nodes, before):
            assert "lost the connection" not in node.log()[start:]

        follower.restart()
        leader.ok("put", key="dialled anew", value=1, timeout_ms=60000)


def test_handshakes_that_overlap_reloads_all_succeed(site):
    done, latest = threading.Event(), {}

    def dial(port):
        while not done.is_set():
            latest[port] = handshake(port, site.old.client)[1]

    with site.cluster() as cluster, ThreadPoolExecutor() as pool:
        (node,) = cluster.nodes
        dialers = [pool.submit(dial, port) for port in (node.client_port, node.http_port)]
        try:
            for generation in [site.new, site.old] * 15:
                site.install(tls_cert=generation.server.cert, tls_key=generation.server.key)
                assert "reloaded the certificates" in node.reload()
                wait_for(lambda: list(latest.values()) == [generation.server.cert.read_text()] * 2)
        finally:
            done.set()
            for dialer in dialers:
                dialer.result()


def test_one_bad_file_changes_no_certificate_and_holds_up_no_token(site, pki):
    new = site.new
    expired = pki.issue(new.server_ca, SERVER, valid=(-2 * DAY, -DAY))
    with site.cluster() as cluster:
        (node,) = cluster.nodes
        before = expiries(node)
        for bad, cause in (
                ({"tls_key": site.old.server.key}, "is not the key of"),
                ({"tls_cert": expired.cert, "tls_key": expired.key}, "has expired"),
                ({"tls_cert": new.client.cert, "tls_key": new.client.key}, "lacks serverAuth"),
                ({"tls_client_ca": pki.file()}, "it is empty"),
                ({"tls_client_ca": new.peer_ca.cert}, "the clients' CA"),
                ({"tls_peer_cert": pki.file(new.peer.cert.read_bytes()[:200])}, "cut short"),
                ({"tls_peer_ca": site.old.peer_ca.cert}, "has not signed it")):
            site.install(**{**new.files, **bad})
            logged = node.reload()
            assert cause in logged and "the certificates from before stay in force" in logged
            assert_uses(node, site.old, new)
            assert expiries(node) == before
        command("token", "revoke", "write", "--file", site.paths["auth_tokens"])
        node.reload()
        node.refused("unauthorized", "status", token=site.secrets.tokens["write"])


def test_a_bad_file_of_tokens_holds_up_no_certificate(site, pki):
    with site.cluster() as cluster:
        site.install(**site.new.files, auth_tokens=pki.file())
        assert "the tokens from before stay in force" in cluster.nodes[0].reload()
        assert_uses(cluster.nodes[0], site.new, site.old)


def test_the_soonest_expiry_in_each_file_is_a_metric(site, pki):
    soon = pki.authority(valid=(-DAY, 20 * DAY))
    between = pki.authority(site.old.server_ca, valid=(-DAY, 22 * DAY))
    server = pki.issue(between, SERVER)
    site.install(tls_client_ca=pki.file(site.old.client_ca.cert, soon.cert),
                 tls_cert=pki.file(server.cert, between.cert), tls_key=server.key)
    wanted = {"tls.cert": between.expiry, "tls.client_ca": soon.expiry,
              "tls.peer_cert": site.old.peer.expiry, "tls.peer_ca": site.old.peer_ca.expiry}
    with site.cluster() as cluster:
        (node,) = cluster.nodes
        assert expiries(node) == wanted
        assert node.ok("status")["certificates"] == [
            {"setting": name, "expires_ms": 1000 * seconds} for name, seconds in wanted.items()]
        wait_for(lambda: "expires at" in node.log(), "a warning")
        node.stop()
        assert re.findall(r"a certificate in (\S+) expires", node.log()) == ["tls.client_ca"]


def test_a_certificate_that_expires_is_announced_and_can_be_renewed_afterwards(site, pki):
    with site.cluster() as cluster, cluster.nodes[0].connect() as wire:
        (node,) = cluster.nodes
        brief = pki.issue(site.old.server_ca, SERVER, valid=(-DAY, 10))
        site.install(tls_cert=brief.cert, tls_key=brief.key)
        node.reload()
        moment = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(brief.expiry))
        error = f"error   a certificate in tls.cert has expired, at {moment}"
        wait_for(lambda: error in node.log(), "it to expire")
        assert node.log().count(f"warning a certificate in tls.cert expires at {moment}") > 1
        with pytest.raises(ssl.SSLCertVerificationError, match="expired"):
            node.connect()
        assert "reloaded the certificates" in node.reload()

        site.install(**site.old.files)
        node.reload()
        assert expiries(node)["tls.cert"] == site.old.server.expiry
        wire.ok("status")
        assert node.log().count("has expired") == 1


def test_a_node_that_clients_would_refuse_starts_and_says_so(site, pki):
    expired = pki.issue(site.old.server_ca, SERVER, valid=(-2 * DAY, -DAY))
    site.install(tls_cert=expired.cert, tls_key=expired.key)
    with contextlib.closing(site.cluster()) as cluster:
        (node,) = cluster.nodes
        node.spawn()
        wait_for(lambda: "listening for clients" in node.log())
        assert "clients would refuse" in node.log()
        site.install(**site.old.files)
        node.reload()
        node.ok("status")


def test_the_command_finds_an_address_among_the_dns_names(site, pki):
    named = pki.issue(site.old.server_ca, [SERVER[0], "subjectAltName=DNS:127.0.0.1"])
    with site.cluster() as cluster:
        site.install(tls_cert=named.cert, tls_key=named.key)
        (node,) = cluster.nodes
        node.reload()
        assert handshake(node.client_port, site.old.client)[1] == named.cert.read_text()
        command("put", "a", "1", "--endpoints", node.endpoint, "--ca", site.secrets.ca,
                "--token", site.secrets.tokens["write"], "--timeout=60s")
