"""The command, which is the C library, the Python library and a stock nng socket, with TLS."""

import json
import subprocess

import msgpack
import pytest

import tidemark
from cluster import environment, run_binary, wait_for
from secured import command
from wire import PATIENCE_SECONDS

LARGE = "0123456789abcdef" * (3 << 16)


def bare(cluster, host="127.0.0.1"):
    return ",".join(f"{host}:{node.client_port}" for node in cluster.nodes)


@pytest.fixture(scope="module")
def other_ca(tmp_path_factory):
    directory = tmp_path_factory.mktemp("other")
    command("certs", directory, "127.0.0.1")
    return directory / "ca.crt"


def test_the_command_takes_flags_and_variables(secured, secrets):
    variables = environment(TIDEMARK_ENDPOINTS=bare(secured), TIDEMARK_CA=str(secrets.ca),
                            TIDEMARK_TOKEN=secrets.tokens["ours"])
    command("put", "ours/large", "-", "--timeout=60s", env=variables, input=LARGE)
    assert command("get", "ours/large", "--timeout=60s", env=variables).strip() == LARGE
    assert "ours/large" in command("export", "--prefix=ours/l", "--timeout=60s", env=variables)
    command("delete", "ours/large", env=variables)
    done = run_binary("get", "theirs/k", env=variables)
    assert done.returncode == 1 and "forbidden" in done.stderr
    lines = command("--token", secrets.tokens["admin"], "--ca", secrets.ca, "checkpoint",
                    "-o", "json", "--endpoints", secured.endpoints).splitlines()
    assert len(lines) == 3


@pytest.mark.parametrize("token", ["", "tide_wrong"])
def test_a_refused_token_is_reported_without_waiting_for_the_timeout(secured, secrets, token):
    done = run_binary("put", "a", "b", "--endpoints", secured.endpoints, "--ca", secrets.ca,
                      f"--token={token}", "--timeout=5m", "-o", "json")
    assert done.returncode == 1 and json.loads(done.stderr)["error"] == "unauthorized"
    with pytest.raises(tidemark.UnauthorizedError):
        tidemark.connect(secured.endpoints, ca=secrets.ca, token=token, timeout=500)


def test_a_node_must_prove_its_ca_and_its_name(secured, secrets, other_ca):
    token = secrets.tokens["admin"]

    def command_refuses(endpoints, ca):
        done = run_binary("get", "a", "--endpoints", endpoints, "--ca", ca, "--token", token,
                          "--timeout=500ms")
        assert done.returncode == 3, done.stderr
        return "TLS failed" in done.stderr

    def python_refuses(endpoints, ca):
        with pytest.raises(tidemark.UnavailableError) as failure:
            tidemark.connect(endpoints, ca=ca, token=token, timeout=0.5)
        return "CERTIFICATE_VERIFY_FAILED" in str(failure.value)

    # On a busy machine the time may run out before the handshake has failed.
    for wrong in ((bare(secured), other_ca), (bare(secured, "localhost"), secrets.ca)):
        wait_for(lambda: command_refuses(*wrong), "the command to blame TLS")
        wait_for(lambda: python_refuses(*wrong), "the library to blame the certificate")


def test_a_token_is_not_sent_in_the_clear_by_mistake(secured, tmp_path):
    """0.0.0.0 counts as beyond loopback, yet would lead to this machine if it were dialed."""
    for endpoints, ca, complaint in ((bare(secured, "0.0.0.0"), "", "unencrypted"),
                                     (secured.endpoints, "", "needs a CA"),
                                     (secured.endpoints, tmp_path / "missing", "as a CA")):
        done = run_binary("get", "a", "--endpoints", endpoints, "--token=tide_x", f"--ca={ca}")
        assert done.returncode == 2 and complaint in done.stderr
        with pytest.raises(ValueError, match=complaint):
            tidemark.connect(endpoints, token="tide_x", ca=ca)


def test_the_python_library_works_within_a_prefix(secured, secrets, monkeypatch):
    monkeypatch.setenv("TIDEMARK_CA", str(secrets.ca))
    monkeypatch.setenv("TIDEMARK_TOKEN", secrets.tokens["ours"])
    with tidemark.connect(bare(secured), timeout=PATIENCE_SECONDS) as db:
        start = db.put("ours/py/large", LARGE)
        assert db.get("ours/py/large") == LARGE
        with db.lock("ours/py/lock"), db.transaction(isolation="serializable") as transaction:
            for entry in transaction.scan("ours/py/la"):
                transaction.delete(entry.key)
        assert db.get("ours/py/large") is None and db.at(start).get("ours/py/large") == LARGE
        with pytest.raises(tidemark.ForbiddenError):
            db.put("theirs/k", 1)


def test_a_stock_nng_socket_sends_its_token_as_a_field(secured, secrets, tmp_path):
    request = tmp_path / "request"
    token = secrets.tokens["read"]
    request.write_bytes(msgpack.packb({"op": "get", "key": "none", "token": token}))
    done = subprocess.run(["nngcat", "--req", "--dial", secured.leader().endpoint, "--raw",
                           "--cacert", secrets.ca, "--file", request],
                          capture_output=True, timeout=PATIENCE_SECONDS, check=True)
    assert msgpack.unpackb(done.stdout)["entry"] is None
