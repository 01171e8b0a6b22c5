"""Runs the console examples of a section of the operator's pages against nodes on loopback.

Only this differs from the page: 10.0.0.N stands for node N's ports, the test starts and stops a
node in place of systemd, and the binary under test is already the one that apt would install.
"""

import re
import subprocess

from cluster import BINARY, ROOT, environment

DATA = "/var/lib/tidemark/data"
PORTS = {"7400": "client_port", "7401": "peer_port", "7402": "http_port"}
SYSTEMCTL = {"start": "start", "enable --now": "start", "restart": "restart", "stop": "stop",
             "disable --now": "stop"}


def sections(page):
    parts = re.split(r"^## (.*)\n", (ROOT / "docs" / page).read_text(), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2]))


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


class Runbook:
    """As a context manager, it fails unless each of the section's examples was followed."""

    def __init__(self, cluster, title, page="runbooks.md"):
        self.cluster = cluster
        self.machines = dict(enumerate(cluster.nodes, 1))
        self.text = sections(page)[title]
        self.left = blocks(self.text, "console")
        self.exports = ""
        self.variables = environment(TIDEMARK_ENDPOINTS=cluster.endpoints)
        self.variables["PATH"] = f"{BINARY.parent}:{self.variables['PATH']}"

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        assert failure or not self.left, self.left

    def localize(self, text):
        def address(found):
            return f"127.0.0.1:{getattr(self.machines[int(found[1])], PORTS[found[2]])}"

        return re.sub(r"10\.0\.0\.(\d):(\d+)", address, text).replace("10.0.0.", "127.0.0.")

    def follow(self, *nodes):
        """Runs the next example, on the machine of each of the nodes in turn."""
        example = self.localize(self.left.pop(0))
        for node in nodes or [None]:
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", example, re.M):
                printed = self._run(command, node)
                pattern = ".*".join(map(re.escape, shown.split("...")))
                assert re.fullmatch(pattern, printed, re.DOTALL), f"$ {command}\n{printed}"

    def _run(self, command, node):
        if found := re.fullmatch(r"sudo systemctl (.*) tidemark", command):
            getattr(node, SYSTEMCTL[found[1]])()
            return ""
        if command.startswith("sudo journalctl -u tidemark"):
            return node.log()
        if command.startswith("sudo apt install"):
            return "\n"
        if command.startswith("export "):
            self.exports += f"{command}\n"
            return ""
        if command.startswith("sudo -u tidemark "):
            command = command.removeprefix("sudo -u tidemark ").replace(DATA, str(node.data))
        assert "sudo" not in command.split()
        result = subprocess.run(["bash", "-c", self.exports + command], cwd=self.cluster.directory,
                                env=self.variables, text=True, stdout=subprocess.PIPE,
                                stderr=subprocess.STDOUT, timeout=300)
        assert result.returncode == 0, f"$ {command}\n{result.stdout}"
        return result.stdout
