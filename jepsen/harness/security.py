"""TLS and a token for a cluster, made by the product's own commands; or neither."""

import ssl
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .failure import PATIENCE_SECONDS, SetupError


@dataclass(frozen=True)
class Security:
    """With no directory there is none, and the texts are empty, as the libraries take that."""

    directory: Path | None = None
    token: str = ""

    @staticmethod
    def create(directory: Path, binary: Path, hosts: Sequence[str]) -> "Security":
        _run(binary, "certs", directory, ",".join(hosts))
        return Security(directory, _run(binary, "token", "create", "jepsen", "--role", "admin",
                                        "--file", directory / "tokens"))

    @property
    def ca(self) -> str:
        return str(self.directory / "ca.crt") if self.directory else ""

    def url(self, plain: str) -> str:
        return f"tls+{plain}" if self.directory else plain

    def client_context(self) -> ssl.SSLContext | None:
        return ssl.create_default_context(cafile=self.ca) if self.directory else None

    def flags(self, host: str) -> list[str]:
        if self.directory is None:
            return ["--insecure"]
        files = {"cert": "node.crt", "key": "node.key", "peer-cert": "peer.crt",
                 "peer-key": "peer.key", "peer-ca": "peer-ca.crt"}
        return [f"--auth-tokens={self.directory / 'tokens'}",
                *(f"--tls-{name}={self.directory / host / file}" for name, file in files.items())]


def _run(*words: str | Path) -> str:
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    if done.returncode != 0:
        raise SetupError(f"tidemark {words[1]} failed: {done.stderr.strip()}")
    return done.stdout.strip()
