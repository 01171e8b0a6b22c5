"""Real nodes on loopback, for every pytest suite.

    with Cluster(tmp_path, flags=["--vacuum-interval", "100ms"]) as cluster:
        commit = cluster.leader().ok("put", key="a", value=1)["commit"]
        cluster.leader().kill()
        assert cluster.leader().ok("get", key="a")["entry"]["commit"] == commit

Leaving the block ends every process, prints the logs (pytest shows them if the test failed), and
fails if a node exited unasked or a sanitizer spoke. The binary is $TIDEMARK_BINARY, or else
build/tidemark. cluster_fixtures.py wraps this in fixtures.
"""

import os
import random
import re
import resource
import select
import shutil
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from wire import PATIENCE_SECONDS, Wire

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("TIDEMARK_BINARY") or ROOT / "build" / "tidemark").resolve()
SANITIZER_REPORT = re.compile(r"ERROR: \w+Sanitizer|runtime error: ")
LOG_LINES_SHOWN = 60

# The kernel kills a node when the thread that started it ends, so that even a test run that is
# itself killed leaves nothing. This thread lasts as long as the run.
_starter = ThreadPoolExecutor(max_workers=1)
_port_claims = []
# Each claim is a descriptor, and a whole run makes over a thousand.
resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def wait_for(condition, what="the condition", timeout=PATIENCE_SECONDS):
    """Returns the first true value of condition()."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value


def is_readable(source, seconds):
    """Waits that long at most. select() would refuse a descriptor above 1023."""
    poller = select.poll()
    poller.register(source, select.POLLIN)
    return bool(poller.poll(seconds * 1000))


def _claim(port):
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0tidemark-test-port-{port}")
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
    except OSError:
        claim.close()
        return False
    _port_claims.append(claim)
    return True


def free_port(offsets=(0,)):
    """A port below the ephemeral range, which no other test run takes until this one ends.

    The same holds for the ports at each of the offsets from it.
    """
    while True:
        port = random.SystemRandom().randrange(10000, 32768 - max(offsets))
        if all(_claim(port + offset) for offset in offsets):
            return port


def environment(**variables):
    """This process's variables, without those that would configure the product."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("TIDEMARK_")}
    return {**kept, **variables}


def run_binary(*arguments, **options):
    """Runs the binary to its end, and returns a CompletedProcess with its output as text."""
    defaults = {"env": environment(), "text": True, "timeout": PATIENCE_SECONDS}
    return subprocess.run([BINARY, *map(str, arguments)], capture_output=True,
                          **{**defaults, **options})


class Node:
    """One member. `binary`, `flags` and `cluster_flag` may be changed between starts."""

    def __init__(self, node_id, directory, flags=(), etcd=False):
        self.id = node_id
        self.data = Path(directory) / f"n{node_id}"
        self.log_path = Path(directory) / f"n{node_id}.log"
        self.client_port, self.peer_port, self.http_port = (free_port() for _ in range(3))
        self.endpoint = f"tcp://127.0.0.1:{self.client_port}"
        self.peer = f"tcp://127.0.0.1:{self.peer_port}"
        self.http = f"127.0.0.1:{self.http_port}"
        self.etcd_port = free_port() if etcd else None
        self.etcd = f"127.0.0.1:{self.etcd_port}" if etcd else None
        self.flags = list(flags)
        self.cluster_flag = None
        self.binary = BINARY
        self.launcher = []  # a command, such as prlimit, that execs the node
        self.process = None
        self.paused = False
        self._log_shown = 0

    def __repr__(self):
        return f"node {self.id}"

    @property
    def running(self):
        """Started, and neither ended nor paused by the test."""
        return self.process is not None and not self.paused

    def arguments(self):
        cluster = ["--cluster", self.cluster_flag] if self.cluster_flag else []
        etcd = ["--etcd", self.etcd] if self.etcd else []
        return ["serve", "--id", str(self.id), "--data", str(self.data), "--client", self.endpoint,
                "--peer", self.peer, "--http", self.http, *etcd, *cluster, *self.flags]

    def spawn(self):
        """Starts the process and does not wait for it."""
        assert self.process is None, f"{self} is already started"
        command = ["setpriv", "--pdeathsig", "KILL", *self.launcher, self.binary,
                   *self.arguments()]
        with open(self.log_path, "ab") as log:
            self.process = _starter.submit(subprocess.Popen, command, stdin=subprocess.DEVNULL,
                                           stdout=log, stderr=log, env=environment()).result()

    def start(self):
        """Starts the node unless it is started, and waits until it answers."""
        if self.process is None:
            self.spawn()
        wait_for(self.status, f"{self} to answer")

    def wait_for_exit(self):
        """For an exit that the test expects. Returns its code."""
        code = self.process.wait(PATIENCE_SECONDS)
        self.process, self.paused = None, False
        return code

    def stop(self):
        """SIGTERM, which must end in exit code 0."""
        self._signal(signal.SIGTERM)
        self.process.send_signal(signal.SIGCONT)
        code = self.wait_for_exit()
        assert code == 0, f"{self} exited with {code} after SIGTERM"

    def kill(self):
        self._signal(signal.SIGKILL)
        self.wait_for_exit()

    def restart(self):
        self.stop()
        self.start()

    def pause(self):
        """SIGSTOP; returns once every thread has stopped."""
        self._signal(signal.SIGSTOP)
        self.paused = True
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def resume(self):
        self._signal(signal.SIGCONT)
        self.paused = False

    def wipe(self):
        assert self.process is None, f"{self} must be stopped first"
        shutil.rmtree(self.data)

    def connect(self, **options):
        return Wire(self.client_port, **options)

    def call(self, op, **fields):
        """One request on a connection of its own, as Wire.call; `ok` and `refused` likewise."""
        with self.connect() as wire:
            return wire.call(op, **fields)

    def ok(self, op, **fields):
        with self.connect() as wire:
            return wire.ok(op, **fields)

    def refused(self, error, /, op, **fields):
        with self.connect() as wire:
            return wire.refused(error, op, **fields)

    def status(self):
        """None if the node does not answer."""
        self.check_alive()
        try:
            return self.ok("status")
        except OSError:
            return None

    def log(self):
        """Of all its starts."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def await_log(self, text):
        """A line is written a moment after the event that it tells of."""
        wait_for(lambda: self.check_alive() or text in self.log(), f"{self} to log {text!r}")

    def show_log(self):
        """Prints the end of what it has logged since the last call."""
        text = self.log()
        lines = text[self._log_shown:].splitlines()
        self._log_shown = len(text)
        if lines:
            print(f"--- {self.log_path}", *lines[-LOG_LINES_SHOWN:], sep="\n")

    def check_alive(self):
        process = self.process
        code = process and process.poll()
        assert code is None, f"{self} exited unasked with {code}:\n{self.log()[-4000:]}"

    def check(self):
        self.check_alive()
        log = self.log()
        report = SANITIZER_REPORT.search(log)
        assert not report, f"a sanitizer report on {self}:\n{log[report.start():][:8000]}"

    def _signal(self, number):
        self.check_alive()
        self.process.send_signal(number)


class Cluster:
    """Nodes 1 to `size`, in `nodes`. As a context manager it starts them and awaits a leader."""

    def __init__(self, directory, size=3, flags=(), etcd=False):
        assert BINARY.exists(), f"{BINARY} is missing: build it, or set TIDEMARK_BINARY"
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.nodes = [Node(number + 1, directory, flags, etcd) for number in range(size)]
        if size > 1:
            for node in self.nodes:
                node.cluster_flag = ",".join(f"{each.id}={each.peer}" for each in self.nodes)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

    @property
    def endpoints(self):
        """As --endpoints takes them."""
        return ",".join(node.endpoint for node in self.nodes)

    def running(self):
        return [node for node in self.nodes if node.running]

    def start(self):
        """Starts or resumes each node that is not running, and waits until all follow a leader."""
        for node in self.nodes:
            if node.paused:
                node.resume()
            elif node.process is None:
                node.spawn()
        for node in self.nodes:
            node.start()
        self.leader()
        return self

    def leader(self):
        """Waits for a leader that every running node follows and that can serve a read."""
        return wait_for(self._agreed_leader, "a leader")

    def followers(self):
        leader = self.leader()
        return [node for node in self.running() if node is not leader]

    def converge(self):
        """Waits until every running node has the newest commit, and returns its id."""
        commit = self.leader().ok("get", key="any")["view"]
        for node in self.running():
            node.ok("get", key="any", at_least=commit, timeout_ms=PATIENCE_SECONDS * 1000)
        return commit

    def kill(self):
        for node in self.nodes:
            if node.process is not None:
                node.kill()

    def show_logs(self):
        for node in self.nodes:
            node.show_log()

    def check(self):
        for node in self.nodes:
            node.check()

    def close(self):
        """Ends the nodes with SIGTERM, so that the shutdown and its leak check are tested too."""
        try:
            for node in sorted(self.nodes, key=self._is_leader):
                if node.process is not None:
                    node.stop()
            self.check()
        finally:
            for node in self.nodes:
                if node.process is not None:
                    node.process.kill()
                    node.wait_for_exit()
            self.show_logs()

    @staticmethod
    def _is_leader(node):
        """A node that still counts a test's closed connections may refuse to say."""
        node.check_alive()
        try:
            return node.running and node.call("status").get("role") == "leader"
        except OSError:
            return False

    def _agreed_leader(self):
        nodes = self.running()
        named = {(node.status() or {}).get("leader") for node in nodes}
        leader = next((node for node in nodes if named == {node.id}), None)
        if leader and "error" not in leader.call("get", key="any", timeout_ms=1000):
            return leader
        return None
