"""A real etcd on loopback, and etcdctl for it or for a node.

    with RealEtcd(tmp_path / "etcd") as etcd:
        etcdctl(etcd.address, "put", "a", "1")
        snapshot = etcd.save(tmp_path / "snapshot")

It is Debian's unless `binary` names another. Leaving the block ends it and removes its data.
"""

import http.client
import json
import os
import shutil
import subprocess
from pathlib import Path

from cluster import free_port, wait_for
from wire import PATIENCE_SECONDS


def etcd_environment():
    """This process's variables, without those that would configure etcd or etcdctl."""
    return {name: value for name, value in os.environ.items() if not name.startswith("ETCD")}


def etcdctl_command(address, *words):
    return ["etcdctl", f"--endpoints={address}", f"--dial-timeout={PATIENCE_SECONDS}s",
            f"--command-timeout={PATIENCE_SECONDS}s", *map(str, words)]


def etcdctl(address, *words, **options):
    """Runs a command that must succeed, and returns what it printed."""
    defaults = {"env": etcd_environment(), "text": True, "timeout": 2 * PATIENCE_SECONDS}
    result = subprocess.run(etcdctl_command(address, *words), capture_output=True,
                            **{**defaults, **options})
    assert result.returncode == 0, result
    return result.stdout


class RealEtcd:
    """A cluster of one, which does not wait for its disk."""

    def __init__(self, directory, flags=(), binary="etcd"):
        self.data = Path(directory) / "data"
        self.log_path = Path(directory) / "log"
        self.address = f"127.0.0.1:{free_port()}"
        client, peer = f"http://{self.address}", f"http://127.0.0.1:{free_port()}"
        self.command = [binary, "--name=only", f"--data-dir={self.data}",
                        f"--listen-client-urls={client}", f"--advertise-client-urls={client}",
                        f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
                        f"--initial-cluster=only={peer}", "--heartbeat-interval=10",
                        "--election-timeout=100", "--unsafe-no-fsync", *flags]
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
        shutil.rmtree(self.data, ignore_errors=True)

    def start(self):
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *self.command],
                                            stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                            env=etcd_environment())
        wait_for(self._is_healthy, "etcd to serve")
        return self

    def stop(self):
        """SIGTERM, after which its files hold every write."""
        self.process.terminate()
        self.process.wait(PATIENCE_SECONDS)
        self.process = None

    def save(self, path, *flags):
        etcdctl(self.address, *flags, "snapshot", "save", path)
        return path

    def _is_healthy(self):
        assert self.process.poll() is None, self.log_path.read_text(errors="replace")[-4000:]
        connection = http.client.HTTPConnection(self.address, timeout=PATIENCE_SECONDS)
        try:
            connection.request("GET", "/health")
            return json.load(connection.getresponse())["health"] == "true"
        except (OSError, ValueError, http.client.HTTPException):
            return False
        finally:
            connection.close()
