"""A node that is alone on loopback, and what it holds."""

import contextlib
import itertools
import os
import resource
import socket
import ssl
import struct
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import tidemark
from jepsen.harness.failure import PATIENCE_SECONDS, Failure, SetupError, wait_for
from jepsen.harness.network import CLIENT_PORT, ETCD_PORT, HTTP_PORT, PEER_PORT
from jepsen.harness.node import LOG_LINES_SHOWN, Reply
from jepsen.harness.proxies import claim_subnet
from jepsen.harness.security import Security

from .stages import LARGE_KEY, LARGE_VALUE, SMALL_KEY
from .visitor import Visitor

HEAP_BYTES = struct.Struct("=Q")
# Each source address has ephemeral ports of its own, so those in TIME_WAIT never run out.
SOURCES = range(2, 255)
FLAGS = ["--vacuum-retention-window=1s", "--vacuum-interval=500ms", "--segment-bytes=4MiB"]


@dataclass(frozen=True)
class Usage:
    descriptors: int
    threads: int
    heap_bytes: int  # allocated and not freed
    resident_bytes: int

    def __str__(self) -> str:
        return (f"{self.descriptors} descriptors, {self.threads} threads, {self.heap_bytes:,} bytes"
                f" of heap, {self.resident_bytes / 1e6:.0f} MB resident")

    def lower(self, other: "Usage") -> "Usage":
        return Usage(*(min(pair) for pair in zip(astuple(self), astuple(other))))


class Node:
    def __init__(self, process: "subprocess.Popen[bytes]", heap: socket.socket, subnet: str,
                 security: Security, log_path: Path) -> None:
        self.token = security.token
        self._process = process
        self._heap = heap
        self._host = f"{subnet}.1"
        self._sources = itertools.cycle([f"{subnet}.{number}" for number in SOURCES])
        self._tls = _visitors_context(security, self._host)
        self._log_path = log_path
        wait_for(self._listens, "the node to listen")
        self.db = tidemark.connect(f"{self._host}:{CLIENT_PORT}", timeout=PATIENCE_SECONDS,
                                   token=security.token, ca=security.ca, cluster_id="")

    def visit(self, port: int) -> Visitor:
        return Visitor(next(self._sources), (self._host, port), self._tls)

    def check(self) -> None:
        if (code := self._process.poll()) is not None:
            lines = self._log_path.read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
            raise Failure("\n".join([f"the node ended with {code}. Its log ends:", *lines]))

    def descriptors(self) -> int:
        self.check()
        return len(os.listdir(f"/proc/{self._process.pid}/fd"))

    def level(self) -> None:
        """Leaves the same data each time, with no history and no WAL to speak of."""
        self._ask(op="put", key=LARGE_KEY, value=LARGE_VALUE)
        commit: int = self._ask(op="put", key=SMALL_KEY, value=1)["commit"]
        # A node that serves etcd's API keeps the view before its newest.
        self._ask(op="put", key=SMALL_KEY, value=1)
        wait_for(lambda: self.db.vacuum(to=commit) >= commit, "the horizon to move")
        wait_for(lambda: not self.db.status().stats["sweepable_bytes"], "the sweep")
        self._ask(op="checkpoint")
        wait_for(lambda: not self._holds_passing_file(), "the checkpoint's tidying to end")

    def usage(self) -> Usage:
        self._heap.sendall(b"?")
        (heap_bytes,) = HEAP_BYTES.unpack(self._heap.recv(HEAP_BYTES.size, socket.MSG_WAITALL))
        proc = Path(f"/proc/{self._process.pid}")
        resident_pages = int((proc / "statm").read_text().split()[1])
        return Usage(self.descriptors(), len(os.listdir(proc / "task")), heap_bytes,
                     resident_pages * os.sysconf("SC_PAGE_SIZE"))

    def stop(self) -> None:
        self.check()
        self._process.terminate()
        wait_for(lambda: self._process.poll() is not None, "the node to stop")
        if self._process.returncode != 0:
            self.check()

    def _ask(self, **request: object) -> Reply:
        """With no session, since the node would keep that."""
        return self.db._client.read(request, PATIENCE_SECONDS)

    def _holds_passing_file(self) -> bool:
        for descriptor in Path(f"/proc/{self._process.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                if os.readlink(descriptor).endswith((".new", " (deleted)")):
                    return True
        return False

    def _listens(self) -> bool:
        self.check()
        with socket.socket() as probe:
            return probe.connect_ex((self._host, ETCD_PORT)) == 0


def _visitors_context(security: Security, host: str) -> ssl.SSLContext | None:
    """For speed it checks no certificate, and takes a quick curve whatever the system prefers."""
    if security.directory is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_ecdh_curve("prime256v1")
    own = security.directory / host
    context.load_cert_chain(own / "peer.crt", own / "peer.key")
    return context


@contextlib.contextmanager
def open_node(directory: Path, binary: Path, preloads: Sequence[Path], tls: bool,
              max_connections: int) -> Iterator[Node]:
    """However the block ends, no process is left."""
    if b"__asan_init" in binary.read_bytes():
        raise SetupError(f"{binary} has a sanitizer's allocator; use an ordinary build")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with contextlib.ExitStack() as cleanup:
        claim, subnet = claim_subnet()
        host, log_path = f"{subnet}.1", directory / "log"
        cleanup.enter_context(claim)
        security = Security.create(directory / "secrets", binary, [host]) if tls else Security()
        ours, theirs = (cleanup.enter_context(end) for end in socket.socketpair())
        ours.settimeout(PATIENCE_SECONDS)
        # What a thread's cache keeps would count as allocated.
        command = ["setpriv", "--pdeathsig", "KILL", "env", f"JEPSEN_HEAP_SOCKET={theirs.fileno()}",
                   f"LD_PRELOAD={' '.join(map(str, preloads))}",
                   "GLIBC_TUNABLES=glibc.malloc.tcache_count=0",
                   str(binary), "serve", f"--data={directory / 'data'}",
                   "--client=" + security.url(f"tcp://{host}:{CLIENT_PORT}"),
                   "--peer=" + security.url(f"tcp://{host}:{PEER_PORT}"),
                   f"--http={host}:{HTTP_PORT}", f"--etcd={host}:{ETCD_PORT}",
                   f"--max-connections={max_connections}", *security.flags(host), *FLAGS]
        variables = {name: value for name, value in os.environ.items()
                     if not name.startswith("TIDEMARK_")}
        with open(log_path, "wb") as log:
            process = cleanup.enter_context(subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=variables,
                pass_fds=[theirs.fileno()], start_new_session=True))
        cleanup.callback(process.kill)
        node = Node(process, ours, subnet, security, log_path)
        cleanup.callback(node.db.close)
        yield node
        node.stop()
