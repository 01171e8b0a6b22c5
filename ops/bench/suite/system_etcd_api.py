"""Tidemark, etcd 3.7 and etcd 3.4, all driven through etcd's API by its Go client 3.7."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

from .process import HOST, ROOT, Server, free_port
from .system import Work, addresses
from .system_etcd import QUOTA_BYTES, Etcd, start_driver
from .system_tidemark import Tidemark

PROGRAMS = ROOT / "build" / "outside" / "go"


class DebianEtcd(Etcd):
    name = "etcd-3.4"

    def driver(self, scratch: Path) -> Path:
        return PROGRAMS / "driver"


class EmbeddedEtcd(DebianEtcd):
    name = "etcd-3.7"

    def configure(self) -> None:
        peers = ",".join(f"{HOST}:{free_port()}" for _ in self.servers)
        for number, server in enumerate(self.servers, 1):
            server.words = [PROGRAMS / "etcd", "--member", number, "--data-dir", server.directory,
                            "--clients", addresses(self.servers), "--peers", peers,
                            "--quota-backend-bytes", QUOTA_BYTES]


class TidemarkAsEtcd(Tidemark):
    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self._etcd = {server: f"{HOST}:{free_port()}" for server in self.servers}
        for server, address in self._etcd.items():
            server.words = [*server.words, "--etcd", address]

    def drive(self, work: Work, servers: Sequence[Server],
              *flags: object) -> "subprocess.Popen[str]":
        endpoints = ",".join(self._etcd[server] for server in servers)
        return start_driver(PROGRAMS / "driver", work, self.keys, endpoints, *flags)
