"""Other projects' programs, and the servers that their suites run against."""

import contextlib
import os
import subprocess
from pathlib import Path

from cluster import LOG_LINES_SHOWN, Cluster, environment, free_port, wait_for
from embedded_etcd import EmbeddedEtcd

START_SECONDS = 120
SUITE_SECONDS = 300


def installed(*names):
    """A file that ops/test-outside has installed."""
    return Path(os.environ["OUTSIDE_GO"]).parent.joinpath(*names)


@contextlib.contextmanager
def servers(directory, size=1, first_port=None):
    """The addresses of a new cluster: Tidemark's, or with AGAINST=etcd a real etcd's."""
    ports = [first_port or free_port(), *(free_port() for _ in range(size - 1))]
    addresses = [f"127.0.0.1:{port}" for port in ports]
    if os.environ.get("AGAINST") == "etcd":
        cluster = EmbeddedEtcd(directory, size, ["--clients", ",".join(addresses),
                                                 "--watch-progress-notify-interval=1s"])
    else:
        cluster = Cluster(directory, size, ["--etcd-progress-interval=1s"])
        for node, address in zip(cluster.nodes, addresses):
            node.etcd = address
    with cluster:
        yield addresses


def run_suite(*command, cwd=None, **variables):
    """Returns its output, once it has succeeded."""
    done = subprocess.run(["setpriv", "--pdeathsig", "KILL", *command], cwd=cwd, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          timeout=SUITE_SECONDS, env=environment(no_proxy="*", **variables))
    print(done.stdout)
    assert done.returncode == 0
    return done.stdout


def go_tests(program):
    names = subprocess.check_output([program, "-test.list", "."], text=True).split()
    return [name for name in names if not name.startswith("Benchmark")]


def run_go_test(program, name, *flags, **variables):
    output = run_suite(program, "-test.v", "-test.run", f"^{name}$", *flags, **variables)
    assert f"--- PASS: {name} " in output


class Program:
    """A server that runs for the length of a `with` block, and then shows the end of its log."""

    def __init__(self, log_path, *command):
        self.log_path, self._command = log_path, [str(word) for word in command]

    def is_ready(self):
        raise NotImplementedError

    def __enter__(self):
        with open(self.log_path, "ab") as log:
            self._process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *self._command], stdin=subprocess.DEVNULL,
                stdout=log, stderr=log, cwd=self.log_path.parent, env=environment(no_proxy="*"))
        try:
            wait_for(self._has_started, f"{self.log_path.stem} to start", START_SECONDS)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        print(f"--- {self.log_path}", *self.log().splitlines()[-LOG_LINES_SHOWN:], sep="\n")

    def kill(self):
        self._process.kill()
        self._process.wait()

    def log(self):
        return self.log_path.read_text(errors="replace")

    def _has_started(self):
        assert self._process.poll() is None, f"{self.log_path.stem} has exited"
        with contextlib.suppress(OSError):
            return self.is_ready()
