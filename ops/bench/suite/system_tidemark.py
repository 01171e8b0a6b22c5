"""Tidemark with its default settings, driven by `tidemark bench`."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

import tidemark

from .process import HOST, ROOT, Server, free_port, run, spawn, wait_for
from .system import VALUE_BYTES, RaftSystem, Work, addresses, key_of

BINARY = Path(os.environ.get("TIDEMARK_BINARY") or ROOT / "build" / "tidemark").resolve()
TIMEOUT_SECONDS = 300


class Tidemark(RaftSystem):
    """With `tls`, clients and peers use TLS, and nothing else differs: there are no tokens."""

    name = "tidemark"

    def __init__(self, scratch: Path, size: int = 3, flags: Sequence[object] = (),
                 tls: bool = False) -> None:
        super().__init__(scratch, size)
        certs = self.directory / "certs"
        self.ca = certs / "ca.crt" if tls else None
        self._flags = [*flags, *(_make_certificates(certs) if tls else ())]
        self._trust = ["--ca", self.ca] if tls else []
        self._scheme = "tls+tcp" if tls else "tcp"
        self._peers = [f"{self._scheme}://{HOST}:{free_port()}" for _ in self.servers]
        for number, server in enumerate(self.servers, 1):
            self._configure(number, server)

    def version(self) -> str:
        return self.status(self.servers[0]).version

    def start(self) -> None:
        for server in self.servers:
            server.start()
        self.leader()

    def connect(self, server: Server) -> tidemark.Database:
        server.check()
        return tidemark.connect(server.address, timeout=TIMEOUT_SECONDS, ca=self.ca)

    def status(self, server: Server) -> tidemark.Status:
        with self.connect(server) as database:
            return database.status()

    def is_leader(self, server: Server) -> bool:
        return self.status(server).role == "leader"

    def position(self, server: Server) -> int:
        return self.status(server).commit

    def read_alone(self, server: Server, commit: int) -> bool:
        with self.connect(server) as database:
            return database.at(commit).get_entry(key_of(self.keys - 1)) is not None

    def drive(self, work: Work, servers: Sequence[Server],
              *flags: object) -> "subprocess.Popen[str]":
        return spawn([BINARY, "bench", work.name, *work.flags(), "--keys", self.keys,
                      "--value-size", VALUE_BYTES, "--endpoints", addresses(servers),
                      "--timeout", f"{TIMEOUT_SECONDS}s", "-o", "json", *self._trust, *flags])

    def checkpoint(self) -> None:
        """On each running node in turn."""
        run(BINARY, "checkpoint", "--endpoints", addresses(self.running()), *self._trust)

    def vacuum(self) -> None:
        """Removes all history so far, and waits until every running node has swept it."""
        leader = self.leader()
        newest = self.position(leader)

        def is_swept(server: Server) -> bool:
            status = self.status(server)
            return status.horizon >= newest and status.stats["sweepable_bytes"] == 0

        with self.connect(leader) as database:
            wait_for(lambda: database.vacuum(to=newest) >= newest, "the horizon to move")
        wait_for(lambda: all(map(is_swept, self.running())), "the sweep")

    def digest(self, server: Server, view: int) -> str:
        with self.connect(server) as database:
            return database.at(view).digest().digest

    def add_read_replica(self) -> Server:
        """Makes a new node a learner, and leaves it to be started."""
        number = len(self.servers) + 1
        self._peers.append(f"{self._scheme}://{HOST}:{free_port()}")
        run(BINARY, "member", "add", number, self._peers[-1], "--learner", *self._trust,
            "--endpoints", self.leader().address, "--timeout", f"{TIMEOUT_SECONDS}s")
        self.servers.append(Server(self.directory / f"n{number}"))
        self._configure(number, self.servers[-1])
        return self.servers[-1]

    def _configure(self, number: int, server: Server) -> None:
        cluster = ",".join(f"{each}={peer}" for each, peer in enumerate(self._peers, 1))
        server.words = [BINARY, "serve", "--id", number, "--data", server.directory,
                        "--client", f"{self._scheme}://{server.address}", "--cluster", cluster,
                        *self._flags]


def _make_certificates(directory: Path) -> list[str]:
    """Returns the flags with which a node uses them."""
    run(BINARY, "certs", directory, HOST)
    files = {"cert": "node.crt", "key": "node.key", "peer-cert": "peer.crt",
             "peer-key": "peer.key", "peer-ca": "peer-ca.crt"}
    return [f"--tls-{name}={directory / HOST / file}" for name, file in files.items()]
