"""The curl examples of the manual print what it says, each page's in order on a new cluster."""

import re
import subprocess

import pytest

from cluster import ROOT, environment, wait_for
from wire import PATIENCE_SECONDS

# A command runs to the first line end outside quotes, and its output to the next command.
EXAMPLE = re.compile(r"^\$ ((?:[^'\n]|'[^']*')+)\n(.*?)(?=^\$ |^```)", re.MULTILINE | re.DOTALL)


def make_node_1_lead(cluster):
    first = cluster.nodes[0]
    if cluster.leader() is not first:
        first.ok("transfer", id=first.id)
    wait_for(lambda: cluster.leader() is first, "node 1 to lead")


@pytest.mark.parametrize("page", ["http.md", "monitoring.md"])
def test_the_examples_print_what_the_manual_says(fresh_cluster, page):
    text = (ROOT / "docs" / page).read_text()
    examples = EXAMPLE.findall(text)
    assert len(examples) == text.count("$ curl") > 0
    make_node_1_lead(fresh_cluster)
    for command, output in examples:
        for port, node in zip((7402, 7412, 7422), fresh_cluster.nodes):
            command = command.replace(f"localhost:{port}", f"localhost:{node.http_port}")
        run = subprocess.run(["sh", "-c", command], capture_output=True, text=True,
                             env=environment(no_proxy="*"), timeout=PATIENCE_SECONDS)
        assert run.stdout.strip() == output.strip(), command
