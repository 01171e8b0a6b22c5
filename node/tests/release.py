"""The first release, built from git, for tests that run it beside this one."""

import fcntl
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from cluster import ROOT, environment
from wire import PATIENCE_SECONDS

COMMIT = "7593a293fccceda31d8394197cf2bc1cab74e50a"
CACHE = ROOT / "build" / "releases"


@dataclass(frozen=True)
class Release:
    binary: Path
    library: Path  # for PYTHONPATH

    def run(self, *arguments):
        """As run_binary."""
        return subprocess.run([self.binary, *map(str, arguments)], capture_output=True, text=True,
                              env=environment(), timeout=PATIENCE_SECONDS)


def _step(*command):
    result = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert result.returncode == 0, f"{command} failed:\n{result.stdout[-4000:]}{result.stderr}"


def _require_commit():
    found = shutil.which("git") and subprocess.run(
        ["git", "-C", ROOT, "cat-file", "-e", COMMIT], capture_output=True).returncode == 0
    if not found:
        reason = (f"git does not find the released commit {COMMIT} in {ROOT}; "
                  'run the tests in a full clone, or after "git fetch --unshallow"')
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def _build(directory, release):
    """The binary gets its place last, so a build that was cut short is begun again."""
    archive, source, built = directory / "source.tar", directory / "source", directory / "build"
    shutil.rmtree(directory, ignore_errors=True)
    source.mkdir(parents=True)
    _step("git", "-C", ROOT, "archive", "--output", archive, COMMIT)
    _step("tar", "--extract", "--file", archive, "--directory", source)
    _step("cmake", "-S", source, "-B", built)
    _step("cmake", "--build", built, "--target", "tidemark_command",
          "--parallel", str(len(os.sched_getaffinity(0))))
    (built / "tidemark").rename(release.binary)
    shutil.rmtree(built)
    archive.unlink()


def find_release():
    """Builds it unless that is done. Other test processes wait meanwhile."""
    directory = CACHE / COMMIT
    release = Release(directory / "tidemark", directory / "source/node/client/python")
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not release.binary.exists():
            _require_commit()
            _build(directory, release)
    return release
