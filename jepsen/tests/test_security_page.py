"""The commands of docs/security.md, as written, with each node in a network namespace."""

import contextlib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess

import pytest

from cluster import BINARY, ROOT, environment, wait_for
from jepsen.harness.failure import SetupError
from jepsen.harness.namespaces import Namespaces

PAGE = (ROOT / "docs" / "security.md").read_text()
PREPARE, SERVE, USE, REVOKE, CERTIFY = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
SETTINGS, = re.findall(r"```ini\n(.*?)```", PAGE, re.DOTALL)
CLIENT_CA, = re.findall(r"`(client_ca = .*?)`", PAGE)
CERTIFICATE = " ".join(re.findall(r"`(TIDEMARK_CLIENT_\w+=.*?)`", PAGE))
EXPORTS = "".join(line for line in USE.splitlines(True) if line.startswith("export"))
VARIABLES = environment(PATH=f"{BINARY.parent}:{os.environ['PATH']}", no_proxy="*")


@pytest.fixture
def network():
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    try:
        made = Namespaces(3)
    except SetupError as error:
        pytest.skip(str(error))
    with contextlib.closing(made):
        yield made


def test_the_page_sets_up_three_nodes_with_tls_and_tokens(network, tmp_path):
    def shell(script, check=True):
        done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=VARIABLES, text=True,
                              capture_output=True, timeout=120)
        assert done.returncode == 0 or not check, done.stderr
        return done

    def as_operator(line):
        return shell(f'{EXPORTS}TIDEMARK_TOKEN="$(cat operator.token)" {line} --timeout 60s').stdout

    def is_ready(number):
        probe = f"curl -fs --cacert certs/ca.crt https://{network.host(number)}:7402/readyz"
        return shell(probe, check=False).returncode == 0

    shell(PREPARE + CERTIFY)
    with contextlib.ExitStack() as stack:
        nodes = {}
        for number, line in enumerate(SERVE.splitlines(), 1):
            home = tmp_path / f"n{number}"
            shutil.copytree(tmp_path / "certs" / network.host(number), home)
            shutil.copy(tmp_path / "tokens", home)
            shutil.copy(tmp_path / "certs" / "client-ca.crt", home)
            (home / "tidemark.ini").write_text(f"{SETTINGS}{CLIENT_CA}\n")
            nodes[number] = stack.enter_context(subprocess.Popen(
                [*network.launcher(number), "setpriv", "--pdeathsig", "KILL", *shlex.split(line)],
                cwd=home, env=VARIABLES))
            stack.callback(nodes[number].kill)
        wait_for(lambda: all(map(is_ready, nodes)), "the nodes to be ready")

        assert json.loads(shell(USE).stdout.splitlines()[-1])["entry"]["value"] == "tea"
        assert "forbidden" in shell(f"{EXPORTS}tidemark get users/1", check=False).stderr
        shell(f"{EXPORTS}TIDEMARK_TOKEN= {CERTIFICATE} tidemark put invoices/1 due --timeout 60s")

        leader = json.loads(as_operator("tidemark status -o json"))["leader"]
        nodes.pop(leader).kill()
        shell(f"{EXPORTS}tidemark put orders/2 milk --timeout 60s")

        assert "orders/" in shell(REVOKE).stdout
        for number, process in nodes.items():
            shutil.copy(tmp_path / "tokens", tmp_path / f"n{number}")
            process.send_signal(signal.SIGHUP)
        wait_for(lambda: "unauthorized" in shell(f"{EXPORTS}tidemark get orders/2", False).stderr)
        assert as_operator("tidemark get orders/2").strip() == "milk"
        for process in nodes.values():
            process.terminate()
            assert process.wait(60) == 0
