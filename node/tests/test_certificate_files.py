"""Each kind of certificate, key and file works, or the message names the cause."""

import shutil

import pytest

import tidemark
from cluster import Node, run_binary, wait_for
from pki import AUTHORITY, CLIENT, DAY, PEER, SERVER, Pair, openssl
from secured import SecuredCluster, command
from wire import PATIENCE_SECONDS

PAST, FUTURE = (-2 * DAY, -DAY), (DAY, 2 * DAY)


def as_peer(authority, pair):
    return {"tls_peer_ca": authority.cert, "tls_peer_cert": pair.cert, "tls_peer_key": pair.key}


@pytest.fixture
def complaint(tmp_path, secrets):
    """What a node says as it refuses to start with these files."""
    def start(**files):
        node = Node(1, tmp_path, secrets.flags(**files))
        node.log_path.unlink(missing_ok=True)
        node.spawn()
        try:
            wait_for(lambda: node.process.poll() is not None or "listening" in node.log())
            assert node.process.poll() == 2 and not node.data.exists(), node.log()
        finally:
            node.process.kill()
            node.process.wait()
        return node.log()
    return start


def plain(key, flags=()):
    def make(pki, extensions, subject):
        authority = pki.authority(key=key)
        return authority, pki.issue(authority, extensions, subject, key=key, flags=flags)
    return make


def chained(pki, extensions, subject, order=1):
    root = pki.authority(key="rsa")
    upper = pki.authority(root, key="p384")
    lower = pki.authority(upper)
    pair = pki.issue(lower, extensions, subject)
    return root, Pair(pki.file(pair.cert, *[lower.cert, upper.cert][::order]), pair.key)


def constrained(pki, extensions, subject):
    authority = pki.authority(extensions=[
        "nameConstraints=critical,permitted;DNS:tidemark-peer,permitted;IP:127.0.0.0/255.0.0.0"])
    names = "subjectAltName=DNS:tidemark-peer,IP:127.0.0.1"
    return authority, pki.issue(authority, [extensions[0], names], subject)


def traditional(key):
    def make(pki, extensions, subject):
        authority, pair = plain(key)(pki, extensions, subject)
        curve = openssl("ecparam", "-name", "prime256v1") if key == "p256" else b""
        return authority, Pair(pair.cert,
                               pki.file(curve, openssl("pkey", "-traditional", "-in", pair.key)))
    return make


def in_one_file_from_windows(pki, extensions, subject):
    def saved(*parts):
        return pki.file(b"\xef\xbb\xbf", b"".join(parts).replace(b"\n", b"\r\n"))

    authority, pair = plain("p256")(pki, extensions, subject)
    both = saved(pair.key.read_bytes(), openssl("x509", "-text", "-in", pair.cert))
    return Pair(saved(authority.cert.read_bytes()), None), Pair(both, both)


def in_a_bundle_with_an_unsupported_ca(pki, extensions, subject):
    authority, pair = plain("p256")(pki, extensions, subject)
    return Pair(pki.file(pki.authority(key="brainpool").cert, authority.cert), None), pair


WORKING = {
    **{key: plain(key) for key in ("p384", "p521", "ed25519", "rsa", "rsa-pss")},
    "rsa signed with pss": plain("rsa", ["-sigopt", "rsa_padding_mode:pss",
                                         "-sigopt", "rsa_pss_saltlen:digest"]),
    "intermediates": chained,
    "intermediates out of order": lambda *terms: chained(*terms, order=-1),
    "critical name constraints": constrained,
    "sec1": traditional("p256"),
    "pkcs1": traditional("rsa"),
    "one file from windows": in_one_file_from_windows,
    "bundle": in_a_bundle_with_an_unsupported_ca,
}


@pytest.mark.parametrize("kind", WORKING)
def test_a_kind_works_for_nodes_peers_and_clients(tmp_path, secrets, pki, kind):
    (server_ca, server), (peer_ca, peer), (client_ca, client) = (
        WORKING[kind](pki, extensions, "/CN=Kind Client") for extensions in (SERVER, PEER, CLIENT))
    tokens = pki.file(secrets.file)
    command("token", "create", "Kind Client", "--certificate", "--role=write", "--file", tokens)
    own = secrets.changed(ca=server_ca.cert, auth_tokens=tokens, tls_cert=server.cert,
                          tls_key=server.key, tls_client_ca=client_ca.cert,
                          **as_peer(peer_ca, peer))
    with SecuredCluster(tmp_path, own, size=2) as cluster:
        endpoint = cluster.followers()[0].endpoint
        command("put", "a", "1", "--endpoints", endpoint, "--ca", server_ca.cert, "--timeout=60s",
                "--client-cert", client.cert, "--client-key", client.key)
        with tidemark.connect(endpoint, ca=server_ca.cert, client_cert=client.cert,
                              client_key=client.key, timeout=PATIENCE_SECONDS) as db:
            assert db.get("a") == "1"


@pytest.mark.parametrize("key", ["brainpool", "secp256k1", "ed448"])
def test_an_unsupported_curve_is_named(complaint, pki, key):
    odd, usual = pki.authority(key=key), pki.authority()
    pair = pki.issue(usual, SERVER, key=key)
    for files in ({"tls_cert": pair.cert, "tls_key": pair.key}, as_peer(odd, pki.issue(odd, PEER)),
                  {"tls_client_ca": odd.cert}):
        assert "unsupported curve" in complaint(**files)


def test_the_unsupported_curve_of_a_ca_in_a_bundle_is_named(complaint, pki):
    odd = pki.authority(key="brainpool")
    bundle = Pair(pki.file(pki.authority().cert, odd.cert), None)
    assert "unsupported curve" in complaint(**as_peer(bundle, pki.issue(odd, PEER)))


@pytest.mark.parametrize("setting, conversion, cause", [
    ("tls_key", "pkey -in KEY -aes256 -passout pass:word", "is encrypted"),
    ("tls_key", "pkey -in KEY -aes256 -passout pass:word -traditional", "is encrypted"),
    ("tls_key", "pkey -in KEY -outform DER", "it is DER"),
    ("tls_key", "pkey -in KEY -pubout", 'it holds "PUBLIC KEY"'),
    ("tls_key", "x509 -in CERT", 'it holds "CERTIFICATE"'),
    ("tls_key", "genpkey -algorithm ED25519", "is not the key of"),
    ("tls_cert", "pkey -in KEY", 'it holds "PRIVATE KEY"'),
    ("tls_cert", "x509 -in CERT -outform DER", "it is DER"),
    ("tls_cert", "pkcs12 -export -in CERT -inkey KEY -passout pass:", "PKCS #12"),
    ("tls_cert", "req -new -key KEY -subj /CN=a", 'it holds "CERTIFICATE REQUEST"'),
    ("tls_peer_ca", "x509 -in CERT -outform DER", "it is DER"),
    ("tls_client_ca", "crl2pkcs7 -nocrl -certfile CERT", 'it holds "PKCS7"'),
])
def test_a_file_of_another_kind_is_named(complaint, secrets, pki, setting, conversion, cause):
    paths = {"CERT": secrets.own / "node.crt", "KEY": secrets.own / "node.key"}
    file = pki.file(openssl(*(paths.get(word, word) for word in conversion.split())))
    said = complaint(**{setting: file})
    assert cause in said and file.name in said


@pytest.mark.parametrize("setting, name", [("tls_cert", "node.crt"), ("tls_key", "node.key")])
@pytest.mark.parametrize("damage, cause", [
    (lambda text: b"", "it is empty"),
    (lambda text: text[:150], "cut short"),
    (lambda text: text.decode().encode("utf-16"), "UTF-16"),
    (lambda text: text[:40] + text[48:], "is damaged"),
    (lambda text: b"".join(text.splitlines(True)[1:-1]), "no line"),
])
def test_damage_is_named(complaint, secrets, pki, setting, name, damage, cause):
    assert cause in complaint(**{setting: pki.file(damage((secrets.own / name).read_bytes()))})


def test_no_message_shows_a_key(complaint, secrets, pki):
    body = b"".join((secrets.own / "node.key").read_bytes().splitlines()[1:-1])
    said = complaint(tls_cert=pki.file(b"-----BEGIN PRIVATE KEY ", body, b"-----END"))
    assert "damaged" in said and body[:16].decode() not in said


def test_a_chain_that_starts_with_its_ca_is_named(complaint, secrets, pki):
    assert "put that certificate first" in complaint(
        tls_cert=pki.file(secrets.ca, secrets.own / "node.crt"))


@pytest.mark.parametrize("valid, cause", [(PAST, "has expired"), (FUTURE, "is not valid yet")])
def test_the_certificate_that_is_out_of_its_time_is_named(complaint, pki, valid, cause):
    good, bad = pki.authority(), pki.issue(None, AUTHORITY, "/CN=root", valid=valid)
    between = pki.issue(good, AUTHORITY, "/CN=between", valid=valid)
    below = pki.issue(between, PEER)
    for authority, pair, name in ((good, pki.issue(good, PEER, valid=valid), "leaf"),
                                  (bad, pki.issue(bad, PEER), "root"),
                                  (good, Pair(pki.file(below.cert, between.cert), below.key),
                                   "between")):
        assert f'"CN={name}" {cause}' in complaint(**as_peer(authority, pair))


def test_what_peers_would_refuse_is_named(complaint, pki):
    root = pki.authority()
    narrow = pki.authority(extensions=["nameConstraints=critical,permitted;DNS:example.com"])
    no_ca = pki.issue(None, ["basicConstraints=CA:FALSE"], "/CN=no CA")
    for authority, pair, cause in (
            (root, pki.issue(pki.authority(root), PEER), "intermediate CA is missing"),
            (pki.issue(None, AUTHORITY, "/CN=twin"),
             pki.issue(pki.issue(None, AUTHORITY, "/CN=twin"), PEER), 'another CA named "CN=twin"'),
            (narrow, pki.issue(narrow, PEER), "name constraints"),
            (no_ca, pki.issue(no_ca, PEER), "not marked as a CA"),
            (root, pki.issue(root, PEER, flags=["-md", "sha1"]), "SHA-1"),
            (root, pki.issue(root, [*PEER, "1.2.3.4=critical,ASN1:NULL"]), "critical extension"),
            (root, pki.issue(root, [SERVER[0], PEER[1]]), "lacks clientAuth")):
        assert cause in complaint(**as_peer(authority, pair))


@pytest.mark.parametrize("key", ["ed25519", "rsa", "rsa-pss", "p384"])
def test_certs_signs_with_an_operators_own_ca(tmp_path, pki, key):
    directory, authority = tmp_path / "certs", pki.authority(key=key)
    directory.mkdir()
    shutil.copy(authority.cert, directory / "ca.crt")
    shutil.copy(authority.key, directory / "ca.key")
    command("certs", directory, "db1")
    openssl("verify", "-x509_strict", "-CAfile", authority.cert, directory / "db1" / "node.crt")


def test_certs_gives_a_node_no_key_that_is_in_the_cas_file(tmp_path):
    command("certs", tmp_path, "db1")
    with open(tmp_path / "peer-ca.crt", "a") as file:
        file.write((tmp_path / "peer-ca.key").read_text())
    command("certs", tmp_path, "db2")
    assert len({(tmp_path / node / "peer-ca.crt").read_text() for node in ("db1", "db2")}) == 1


def test_certs_does_not_sign_with_an_expired_ca(tmp_path, pki):
    directory, authority = tmp_path / "certs", pki.authority(valid=PAST)
    directory.mkdir()
    shutil.copy(authority.cert, directory / "ca.crt")
    shutil.copy(authority.key, directory / "ca.key")
    done = run_binary("certs", directory, "db1")
    assert done.returncode == 2 and "has expired" in done.stderr
    assert not (directory / "db1").exists()
