"""Every example in docs/import-export.md runs as written, and prints what the page shows."""

import re

from cluster import BINARY, ROOT, environment
from ops.tests.test_command_line_page import run_in_one_shell


def test_the_examples_print_what_the_page_shows(make_cluster, tmp_path):
    page = (ROOT / "docs" / "import-export.md").read_text()
    blocks = "".join(re.findall(r"^```console\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    examples = re.findall(r"^\$ (.*\n)((?:(?!\$ ).*\n)*)", blocks, re.MULTILINE)
    assert len(examples) == page.count("\n$ ") > 0

    (tmp_path / "tidemark").symlink_to(BINARY)
    variables = environment(TIDEMARK_ENDPOINTS=make_cluster(size=1).endpoints)
    variables["PATH"] = f"{tmp_path}:{variables['PATH']}"
    run_in_one_shell(examples, cwd=tmp_path, env=variables)
