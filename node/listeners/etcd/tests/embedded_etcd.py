"""etcd 3.7 on loopback, for the tests that ops/test-outside runs.

    with EmbeddedEtcd(tmp_path, size=3, flags=["--max-txn-ops", "16"]) as real:
        Etcd(real.addresses[0]).put(b"a", b"1")
"""

import os
import subprocess
from pathlib import Path

from cluster import free_port, is_readable
from wire import PATIENCE_SECONDS


def go_program(name):
    """One of the programs in ops/outside."""
    return Path(os.environ["OUTSIDE_GO"]) / name


class EmbeddedEtcd:
    def __init__(self, directory, size=1, flags=()):
        self.addresses, peers = ([f"127.0.0.1:{free_port()}" for _ in range(size)]
                                 for _ in range(2))
        self._words = [go_program("etcd"), "--data-dir", directory, "--unsafe-no-fsync",
                       "--clients", ",".join(self.addresses), "--peers", ",".join(peers), *flags]

    def __enter__(self):
        self._process = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *self._words],
                                         stdout=subprocess.PIPE)
        output = self._process.stdout
        if not is_readable(output, PATIENCE_SECONDS) or output.readline() != b"ready\n":
            self.__exit__()
            raise AssertionError("etcd did not start")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()
