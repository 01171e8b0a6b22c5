"""The examples in the manual run, each page's from top to bottom in one namespace."""

import re

import pytest

from cluster import ROOT


@pytest.mark.parametrize("page", ["python-library.md", "transactions.md"])
def test_the_examples_run(cluster, monkeypatch, page):
    monkeypatch.setenv("TIDEMARK_ENDPOINTS", cluster.endpoints)
    path = ROOT / "docs" / page
    text = path.read_text()
    examples = list(re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    assert examples
    namespace = {}
    for example in examples:
        padding = "\n" * text.count("\n", 0, example.start(1))
        exec(compile(padding + example[1], str(path), "exec"), namespace)
    namespace["db"].close()
