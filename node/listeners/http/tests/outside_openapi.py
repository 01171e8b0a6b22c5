"""schemathesis holds a node against docs/openapi.yaml. ops/test-outside runs this."""

import os
import subprocess
from pathlib import Path

from cluster import ROOT, environment
from secured import SecuredNode, Secrets

HERE = Path(__file__).parent


class SolitaryNode(SecuredNode):
    """It has no peer address, so it dials none of the addresses that are made up for members."""

    def arguments(self):
        arguments = super().arguments()
        place = arguments.index("--peer")
        return arguments[:place] + arguments[place + 2:]


def test_schemathesis_finds_nothing(tmp_path):
    secrets = Secrets(tmp_path)
    node = SolitaryNode(1, tmp_path, secrets)
    node.start()
    try:
        node.refused("bad_request", "member_add", id=2, peer=node.peer)
        node.ok("put", key="a", value={"n": 1})
        node.ok("index_create", name="n", field="n")
        run = subprocess.run(
            [Path(os.environ["OUTSIDE_BIN"]) / "schemathesis",
             "--config-file", HERE / "schemathesis.toml", "run", ROOT / "docs" / "openapi.yaml",
             "--url", f"https://{node.http}", "--tls-verify", secrets.ca,
             "--header", f"Authorization: Bearer {secrets.tokens['admin']}",
             "--seed", os.environ.get("SEED", "1"),
             "--max-examples", os.environ.get("EXAMPLES", "15")],
            cwd=tmp_path, env=environment(no_proxy="*", CLUSTER=node.status()["cluster"],
                                          SCHEMATHESIS_HOOKS=str(HERE / "schemathesis_hooks.py")))
        node.check()
        assert run.returncode == 0
    finally:
        node.stop()
