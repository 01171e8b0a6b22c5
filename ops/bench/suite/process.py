"""Servers and drivers as child processes, none of which outlives this one."""

import os
import random
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
Words = Sequence[object]

ROOT = Path(__file__).resolve().parents[3]
HOST = "127.0.0.1"
# Variables that would configure a system, or send its loopback traffic elsewhere.
FOREIGN_VARIABLES = ("TIDEMARK_", "ETCD", "PG", "REDIS", "HTTP_PROXY", "HTTPS_PROXY")

_port_claims: list[socket.socket] = []


class BenchError(Exception):
    """Something failed, so that no figure can be given."""


def wait_for(condition: Callable[[], T | None], what: str, pause_seconds: float = 0.02,
             patience_seconds: float = 600) -> T:
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + patience_seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise BenchError(f"waited {patience_seconds} s in vain for {what}")
        time.sleep(pause_seconds)
    return value


def free_port() -> int:
    """A port below the ephemeral range, claimed in the way that the tests claim theirs."""
    while True:
        port = random.randrange(10000, 32768)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0tidemark-test-port-{port}")
            socket.create_server((HOST, port)).close()
        except OSError:
            claim.close()
        else:
            _port_claims.append(claim)
            return port


def spawn(words: Words, *, user: str | None = None, variables: Mapping[str, str] | None = None,
          output: int = subprocess.PIPE) -> "subprocess.Popen[str]":
    """Main thread only, since the kernel kills the child when the thread that made it ends."""
    if shutil.which(str(words[0])) is None:
        raise BenchError(f"{words[0]} is missing; install or build it")
    identity = ["--reuid", user, "--regid", user, "--init-groups"] if user else []
    kept = {name: value for name, value in os.environ.items()
            if not name.upper().startswith(FOREIGN_VARIABLES)}
    return subprocess.Popen(["setpriv", *identity, "--pdeathsig", "KILL", *map(str, words)],
                            env={**kept, **(variables or {})}, cwd="/", start_new_session=True,
                            text=True, stdin=subprocess.PIPE, stdout=output, stderr=output)


def finish(child: "subprocess.Popen[str]", given: str = "") -> str:
    """Gives a child its input, and returns its output if it ends well."""
    try:
        output, complaint = child.communicate(given)
    finally:
        child.kill()
    if child.returncode != 0:
        words = child.args if isinstance(child.args, list) else []
        command = " ".join(words[words.index("KILL") + 1:])[:300]
        raise BenchError(f"{command} exited with {child.returncode}:\n{complaint[-2000:]}")
    return output


def run(*words: object) -> str:
    return finish(spawn(words))


class Server:
    """One node of any system. Its data is in `directory`, and its log beside that."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.port = free_port()
        self.address = f"{HOST}:{self.port}"
        self.words: Words = ()
        self.user: str | None = None
        self._child: subprocess.Popen[str] | None = None
        self._log = directory.with_suffix(".log")

    @property
    def running(self) -> bool:
        return self._child is not None

    def start(self) -> None:
        """Returns once it listens."""
        with open(self._log, "ab") as log:
            self._child = spawn(self.words, user=self.user, output=log.fileno())
        wait_for(self._listens, f"{self.address} to listen", pause_seconds=0.002)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        if self._child is not None:
            self._child.send_signal(how)
            self._child.communicate()
            self._child = None

    def send(self, how: signal.Signals) -> None:
        assert self._child is not None
        self._child.send_signal(how)

    def check(self) -> None:
        if self._child is not None and self._child.poll() is not None:
            raise BenchError(f"{self.words[0]} exited with {self._child.returncode}:\n"
                             f"{self._log.read_text(errors='replace')[-2000:]}")

    def resident_bytes(self) -> int:
        return int(self._from_proc("statm").split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def cpu_seconds(self) -> float:
        user, system = self._from_proc("stat").rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def disk_bytes(self) -> int:
        total = 0
        for folder, _, names in os.walk(self.directory):
            for name in names:
                try:
                    total += Path(folder, name).stat().st_size
                except FileNotFoundError:
                    continue
        return total

    def _from_proc(self, name: str) -> str:
        self.check()
        assert self._child is not None
        return Path(f"/proc/{self._child.pid}/{name}").read_text()

    def _listens(self) -> bool:
        self.check()
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0
