import contextlib
import shutil

import pytest

from jepsen.harness.cluster import open_cluster
from jepsen.harness.node import Build


@pytest.fixture
def stage(tmp_path):
    """stage(*flags) starts three nodes that can be attacked, and that end with the test."""
    with contextlib.ExitStack() as stack:
        stack.callback(_show_logs_and_drop_data, tmp_path)
        yield lambda *flags: stack.enter_context(open_cluster(tmp_path, Build.find(), flags=flags))


def _show_logs_and_drop_data(directory):
    for path in sorted(directory.iterdir()):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            print(f"--- {path}", *path.read_text(errors="replace").splitlines()[-60:], sep="\n")
