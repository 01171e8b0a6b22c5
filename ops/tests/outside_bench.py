"""ops/bench/etcd-api runs, at a tiny size. No speed is judged. ops/test-outside runs this."""

import json
import subprocess

from cluster import BINARY, ROOT, environment


def test_every_measure_gives_a_figure_and_nothing_is_left(tmp_path):
    saved = tmp_path / "figures.json"
    subprocess.run([ROOT / "ops/bench/etcd-api", "--scale", "0.002", "--duration", "0.2",
                    "--repeats", "1", "--directory", tmp_path, "--json", saved],
                   env=environment(TIDEMARK_BINARY=str(BINARY)), timeout=600, check=True)
    findings = json.loads(saved.read_text())["findings"]
    assert [finding["part"] for finding in findings] == ["rates"] * 12 + ["lists"] * 3
    assert all(finding["baseline"] > 0 for finding in findings)
    assert list(tmp_path.iterdir()) == [saved]
