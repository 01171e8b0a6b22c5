"""One process of the shipped binary, on a disk that can fail."""

import os
import re
import signal
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tidemark._codec import pack
from tidemark._connection import Connection
from tidemark._credentials import Credentials
from tidemark._dial import Host, Patience

from .disk import Disk
from .failure import PATIENCE_SECONDS, Failure, SetupError
from .network import CLIENT_PORT, HTTP_PORT, Network
from .security import Security

ROOT = Path(__file__).resolve().parents[2]
PRELOAD = "jepsen/libjepsen_preload.so"
LIBRARY = "node/client/libtidemark.so"
EXIT_DAMAGED = 65
EXIT_DISK_ERROR = 74
SANITIZER_REPORT = re.compile(r"ERROR: \w+Sanitizer|runtime error: ")
LOG_LINES_SHOWN = 12
NEVER = float("inf")

Reply = dict[str, Any]


@dataclass(frozen=True)
class Build:
    binary: Path
    preload: Path

    @staticmethod
    def find(binary: Path | None = None) -> "Build":
        """By default $TIDEMARK_BINARY, or else build/tidemark."""
        binary = Path(binary or os.environ.get("TIDEMARK_BINARY") or ROOT / "build/tidemark")
        if not binary.is_file() or not os.access(binary, os.X_OK):
            raise SetupError(f"{binary} is not a program; build it, or name one with --binary")
        for directory in (binary.resolve().parent, ROOT / "build"):
            if (directory / PRELOAD).exists():
                return Build(binary.resolve(), directory / PRELOAD)
        raise SetupError(f"build/{PRELOAD} is missing; build the target jepsen_preload")

    def module(self, target: str) -> Path:
        """Another library of jepsen/preload/."""
        for directory in (self.preload.parent, ROOT / "build/jepsen"):
            if (path := directory / f"lib{target}.so").exists():
                return path
        raise SetupError(f"build/jepsen/lib{target}.so is missing; build the target {target}")

    def library(self) -> Path:
        """Python cannot load one that was built with a sanitizer."""
        for path in (self.binary.parent / LIBRARY, ROOT / "build" / LIBRARY):
            if path.exists() and b"__asan_init" not in path.read_bytes():
                return path
        raise SetupError(f"build/{LIBRARY} is missing; build the target tidemark_shared")


class Node:
    """Each action does nothing if the node is not in a state to take it, so faults may overlap.
    `excused` has an exit code for each fault under way that makes one right."""

    def __init__(self, node_id: int, directory: Path, network: Network, build: Build,
                 security: Security, flags: Sequence[str]) -> None:
        self.id = node_id
        self.build = build
        self.security = security
        self.host = network.host(node_id)
        self.endpoint = security.url(f"tcp://{self.host}:{CLIENT_PORT}")
        self.peer = security.url(network.peer_address(node_id))
        self.disk = Disk(directory / f"n{node_id}")
        self.log_path = directory / f"n{node_id}.log"
        self.excused: list[int] = []
        self.paused = False
        self._credentials = Credentials(security.token, security.ca)
        self._process: subprocess.Popen[bytes] | None = None
        self._exit_code: int | None = None
        # The kernel kills the node when the thread that started it ends, however that comes about.
        self._parent = ThreadPoolExecutor(max_workers=1)
        variables = map("=".join, self.disk.variables(build.preload).items())
        self._command = [
            *network.launcher(node_id), "setpriv", "--pdeathsig", "KILL", "env", *variables,
            str(build.binary), "serve", "--id", str(node_id), "--data", str(self.disk.data),
            "--client", self.endpoint, "--peer", self.peer, "--http", f"{self.host}:{HTTP_PORT}",
            *security.flags(self.host), *flags]

    def __str__(self) -> str:
        return f"n{self.id}"

    @property
    def alive(self) -> bool:
        """Raises Failure if the process has ended with no excuse."""
        if self._process is not None and self._process.poll() is not None:
            self._reap(self._process, self.excused)
        return self._process is not None

    @property
    def exit_code(self) -> int | None:
        """Of the last start; None while it runs."""
        return None if self.alive else self._exit_code

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        if self.alive:
            return
        variables = {name: value for name, value in os.environ.items()
                     if not name.startswith("TIDEMARK_")}
        # A sanitizer's runtime would otherwise insist on being the first library.
        variables["ASAN_OPTIONS"] = f"{variables.get('ASAN_OPTIONS', '')}:verify_asan_link_order=0"
        with open(self.log_path, "ab") as log:
            self._process = self._parent.submit(lambda: subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=variables,
                start_new_session=True)).result()

    def kill(self) -> None:
        self._end(signal.SIGKILL, -signal.SIGKILL)

    def stop(self) -> None:
        """SIGTERM, for a node that has answered since it was started."""
        self.resume()
        self._end(signal.SIGTERM, 0)

    def pause(self) -> None:
        self.paused = self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._signal(signal.SIGCONT)
        self.paused = False

    def wipe(self) -> None:
        """Leaves the node stopped."""
        self.kill()
        self.disk.wipe()

    def repair(self) -> None:
        """Leaves the node stopped."""
        self.kill()
        result = subprocess.run([self.build.binary, "repair", "--data", self.disk.data], text=True,
                                capture_output=True, timeout=PATIENCE_SECONDS)
        if result.returncode != 0:
            raise Failure(f"the repair of {self} ended with {result.returncode}: {result.stderr}")
        self.disk.settle()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
        self._parent.shutdown()

    def ask(self, op: str, seconds: float = 1.0, **fields: Any) -> Reply:
        """One attempt at a request. If no reply comes, the error is "silence"."""
        if not self.alive or self.paused:
            return {"error": "silence", "message": f"{self} is not running"}
        request = pack({"op": op, "timeout_ms": round(seconds * 1000),
                        **self._credentials.fields, **fields})
        try:
            connection = Connection(Host(self.host, CLIENT_PORT, self._credentials.tls),
                                    self._credentials, Patience(seconds + 1))
            try:
                return dict(connection.exchange([request], seconds + 1, NEVER))[0]
            finally:
                connection.close()
        except OSError as error:
            return {"error": "silence", "message": str(error)}

    def log(self) -> str:
        """Of all its starts."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def check_log(self) -> None:
        log = self.log()
        if report := SANITIZER_REPORT.search(log):
            raise Failure(f"a sanitizer reported on {self}:\n{log[report.start():][:4000]}")

    def _signal(self, number: int) -> bool:
        if not self.alive or self._process is None:
            return False
        self._process.send_signal(number)
        return True

    def _end(self, number: int, expected_code: int) -> None:
        if self._signal(number) and self._process is not None:
            try:
                self._process.wait(PATIENCE_SECONDS)
            except subprocess.TimeoutExpired:
                raise Failure(f"{self} does not end on {signal.Signals(number).name}") from None
            self._reap(self._process, [*self.excused, expected_code])

    def _reap(self, process: "subprocess.Popen[bytes]", allowed: Sequence[int]) -> None:
        self._process, self.paused = None, False
        self._exit_code = code = process.returncode
        if code not in allowed:
            how = f"exited with {code}" if code >= 0 else f"died of {signal.Signals(-code).name}"
            raise Failure("\n".join([f"{self} {how}. Its log ends:",
                                     *self.log().splitlines()[-LOG_LINES_SHOWN:]]))
