"""The first release and stock nng, which speak TLS 1.2 through mbedTLS, beside this release."""

import subprocess
import sys

import msgpack
import pytest

from cluster import BINARY, environment, run_binary
from pki import openssl
from release import find_release
from secured import Secrets, SecuredCluster, command
from wire import PATIENCE_SECONDS

PROGRAM = """
import sys, tidemark
assert tidemark.__file__.startswith(sys.argv[1])
with tidemark.connect(timeout=60) as db:
    db.put("python", "x" * 100000)
    print(len(db.get("python")))
"""


@pytest.fixture(scope="module")
def release():
    return find_release()


def succeed(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, timeout=PATIENCE_SECONDS,
                          **{"env": environment(), **options})
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(params=["plain", "tls", "tls with client_ca"])
def reach(request, tmp_path, secrets, pki):
    """The variables that reach a node of this release."""
    if request.param == "plain":
        yield {"TIDEMARK_ENDPOINTS": request.getfixturevalue("cluster").leader().endpoint}
        return
    client_ca = pki.authority().cert if "client_ca" in request.param else None
    with SecuredCluster(tmp_path, secrets.changed(tls_client_ca=client_ca), size=1) as cluster:
        yield {"TIDEMARK_ENDPOINTS": cluster.leader().endpoint, "TIDEMARK_CA": str(secrets.ca),
               "TIDEMARK_TOKEN": secrets.tokens["write"]}


def test_the_released_command_and_its_c_library_connect(release, reach):
    succeed(release.binary, "put", "c", "x" * 100000, "--timeout=60s", env=environment(**reach))
    assert b"x" * 100000 in succeed(release.binary, "get", "c", env=environment(**reach))


def test_the_released_python_library_connects(release, reach, tmp_path):
    variables = environment(**reach, PYTHONPATH=str(release.library))
    assert succeed(sys.executable, "-c", PROGRAM, release.library, env=variables,
                   cwd=tmp_path) == b"100000\n"


def test_a_stock_nng_socket_connects(reach, pki):
    trust = ["--cacert", reach["TIDEMARK_CA"]] if "TIDEMARK_CA" in reach else []
    request = {"op": "put", "key": "nng", "value": 1, "token": reach.get("TIDEMARK_TOKEN", "")}
    reply = succeed("nngcat", "--req", "--dial", reach["TIDEMARK_ENDPOINTS"], "--raw", *trust,
                    "--file", pki.file(msgpack.packb(request)))
    assert msgpack.unpackb(reply)["commit"] > 0


@pytest.mark.parametrize("maker", ["released", "new"])
def test_released_and_new_nodes_form_a_cluster_with_tls(release, tmp_path, maker):
    secrets = Secrets(tmp_path, binary=release.binary if maker == "released" else BINARY)
    cluster = SecuredCluster(tmp_path, secrets, size=2)
    cluster.nodes[0].binary = release.binary
    with cluster:
        for leader in cluster.nodes:
            cluster.leader().ok("transfer", id=leader.id, timeout_ms=60000)
            for binary in (release.binary, BINARY):
                succeed(binary, "put", "key", "x" * 100000, "--ca", secrets.ca, "--timeout=60s",
                        "--token", secrets.tokens["write"], "--endpoints",
                        cluster.followers()[0].endpoint)
        view = cluster.converge()
        assert len({node.ok("digest", at=view)["digest"] for node in cluster.nodes}) == 1


@pytest.mark.parametrize("first", ["released", "new"])
def test_either_release_adds_a_host_to_the_others_directory(release, tmp_path, first):
    binaries = [release.binary, BINARY][::1 if first == "released" else -1]
    secrets = Secrets(tmp_path, binary=binaries[0])
    succeed(binaries[1], "certs", secrets.certs, "added+127.0.0.1")
    added = secrets.certs / "added"
    for pair, ca in (("node", "ca"), ("peer", "peer-ca")):
        openssl("verify", "-x509_strict", "-CAfile", secrets.certs / f"{ca}.crt",
                added / f"{pair}.crt")
    cluster = SecuredCluster(tmp_path, secrets, size=3)
    cluster.nodes[0].binary = release.binary
    for node in cluster.nodes[:2]:
        node.flags += secrets.flags(tls_cert=added / "node.crt", tls_key=added / "node.key",
                                    tls_peer_cert=added / "peer.crt",
                                    tls_peer_key=added / "peer.key")
    with cluster:
        for node in cluster.nodes:
            command("put", "key", "1", "--endpoints", node.endpoint, "--ca", secrets.ca,
                    "--token", secrets.tokens["write"], "--timeout=60s")


def test_the_release_reads_a_file_of_tokens_unless_it_names_a_certificate(release, tmp_path):
    file = ["--file", tmp_path / "tokens"]
    command("token", "create", "a", "--role=write", "--prefixes=a b,%25", *file)
    listed = run_binary("token", "list", *file).stdout
    assert release.run("token", "list", *file).stdout == listed
    command("token", "create", "b", "--role=read", "--certificate", *file)
    assert "line 1" in release.run("token", "list", *file).stderr
    command("token", "revoke", "b", *file)
    assert release.run("token", "list", *file).stdout == listed
