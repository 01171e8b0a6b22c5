"""etcd, driven through gRPC by ops/outside/driver. Its JSON gateway serves only for status."""

import base64
import functools
import http.client
import json
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .process import HOST, ROOT, Server, finish, free_port, spawn, wait_for
from .system import VALUE_BYTES, RaftSystem, Work, addresses, key_of

# The default of 2 GiB would refuse the writes of a long run. This is the most that etcd advises.
QUOTA_BYTES = 8 << 30


@functools.cache
def build_driver(scratch: Path) -> Path:
    """With Debian's client, which has the path of before Go's modules."""
    driver, source = scratch / "etcd_driver", scratch / "etcd_driver.go"
    source.write_text((ROOT / "ops/outside/driver/main.go").read_text()
                      .replace("go.etcd.io/etcd/client/v3", "go.etcd.io/etcd/clientv3"))
    finish(spawn(["go", "build", "-o", driver, source],
                 variables={"GO111MODULE": "off", "GOPATH": "/usr/share/gocode"}))
    return driver


def start_driver(driver: Path, work: Work, keys: int, endpoints: str,
                 *flags: object) -> "subprocess.Popen[str]":
    return spawn([driver, "--workload", work.name, *work.flags(), "--keys", keys,
                  "--value-size", VALUE_BYTES, "--endpoints", endpoints, *flags])


def ask(server: Server, path: str, **request: object) -> dict[str, Any]:
    """The reply; empty if the node gives none yet."""
    server.check()
    connection = http.client.HTTPConnection(HOST, server.port, timeout=60)
    try:
        connection.request("POST", f"/v3/{path}", json.dumps(request))
        response = connection.getresponse()
        return dict(json.load(response)) if response.status == 200 else {}
    except (OSError, http.client.HTTPException):
        return {}
    finally:
        connection.close()


class Etcd(RaftSystem):
    name = "etcd"
    failover_flags = ("--resend-after", "50ms")

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.configure()
        self._driver = self.driver(scratch)

    def driver(self, scratch: Path) -> Path:
        return build_driver(scratch)

    def configure(self) -> None:
        """Gives each server its words."""
        peers = {server.directory.name: f"http://{HOST}:{free_port()}" for server in self.servers}
        cluster = ",".join(f"{name}={peer}" for name, peer in peers.items())
        for server, (name, peer) in zip(self.servers, peers.items()):
            client = f"http://{server.address}"
            server.words = [
                "etcd", "--name", name, "--data-dir", server.directory,
                "--listen-client-urls", client, "--advertise-client-urls", client,
                "--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
                "--initial-cluster", cluster, "--quota-backend-bytes", QUOTA_BYTES,
                "--logger", "zap", "--log-level", "error"]

    def version(self) -> str:
        return str(self._status(self.servers[0])["version"])

    def start(self) -> None:
        for server in self.servers:
            server.start()
        self.leader()

    def is_leader(self, server: Server) -> bool:
        status = self._status(server)
        return bool(status.get("leader") == status["header"]["member_id"])

    def position(self, server: Server) -> int:
        return int(self._status(server)["header"]["revision"])

    def read_alone(self, server: Server, commit: int) -> bool:
        key = base64.b64encode(key_of(self.keys - 1).encode()).decode()
        return "kvs" in ask(server, "kv/range", key=key, revision=commit, serializable=True)

    def drive(self, work: Work, servers: Sequence[Server],
              *flags: object) -> "subprocess.Popen[str]":
        return start_driver(self._driver, work, self.keys, addresses(servers), *flags)

    def _status(self, server: Server) -> dict[str, Any]:
        return wait_for(lambda: ask(server, "maintenance/status"), f"etcd at {server.address}")
