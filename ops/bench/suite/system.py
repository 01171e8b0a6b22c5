"""What the benchmarks ask of a system."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

from .process import BenchError, Server, finish, wait_for

VALUE_BYTES = 256

# The fields of `tidemark bench -o json`. Every driver gives `per_second`, and for work done one at
# a time, `p50_ms`.
Result = dict[str, float]


@dataclass(frozen=True)
class Work:
    """A workload of `tidemark bench`, with `depth` operations in flight on each connection."""

    name: str
    connections: int = 4
    depth: int = 64

    @property
    def on_follower(self) -> bool:
        return self.name in ("get-at", "scan")

    @property
    def in_flight(self) -> int:
        return self.connections * self.depth

    def flags(self) -> list[object]:
        return ["--connections", self.connections, "--depth", self.depth]


LOAD = Work("load", 4, 4)


def key_of(number: int) -> str:
    return "_b" + "".join("0123456789abcdefghijklmnopqrstuv"[number >> shift & 31]
                          for shift in range(25, -1, -5))


def result_of(driver: "subprocess.Popen[str]") -> Result:
    result: Result = json.loads(finish(driver))
    return result


class System(ABC):
    """A cluster in a directory of its own. It runs for the length of a `with` block."""

    name: ClassVar[str]
    final_signal: ClassVar[signal.Signals] = signal.SIGKILL

    def __init__(self, scratch: Path, size: int = 3) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix=self.name, dir=scratch))
        self.servers = [Server(self.directory / f"n{number + 1}") for number in range(size)]
        self.keys = 0

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.check()
        finally:
            for server in self.servers:
                server.stop(self.final_signal)
            shutil.rmtree(self.directory)
            # What this system left for the disk to do must not slow the next one's syncs.
            descriptor = os.open(self.directory.parent, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)

    def running(self) -> list[Server]:
        return [server for server in self.servers if server.running]

    def check(self) -> None:
        for server in self.servers:
            server.check()

    @abstractmethod
    def version(self) -> str: ...

    @abstractmethod
    def start(self) -> None:
        """Returns once every node replicates."""

    @abstractmethod
    def load(self, keys: int) -> None:
        """Writes each key once, and sets `keys`."""

    @abstractmethod
    def settle(self) -> None:
        """Waits until every running node has every write."""

    @abstractmethod
    def measure(self, work: Work, seconds: float) -> Result: ...


class CountedSystem(System):
    """One whose driver is given a count and not a duration. Short trials find the count."""

    trial_rounds: ClassVar[int]

    @abstractmethod
    def run_rounds(self, work: Work, rounds: int) -> Result:
        """A round is as many operations as the work has in flight."""

    def measure(self, work: Work, seconds: float) -> Result:
        rounds = self.trial_rounds
        # The first trial is cold, and would make the run too short.
        for share in (0.2, 1):
            per_second = self.run_rounds(work, rounds)["per_second"]
            rounds = max(self.trial_rounds, round(per_second * seconds * share / work.in_flight))
            self.settle()
        return self.run_rounds(work, rounds)


class RaftSystem(System):
    """One that elects its leader, and whose driver has the workloads of `tidemark bench`."""

    @abstractmethod
    def is_leader(self, server: Server) -> bool: ...

    @abstractmethod
    def position(self, server: Server) -> int:
        """The newest commit that the node can serve."""

    @abstractmethod
    def read_alone(self, server: Server, commit: int) -> bool:
        """Whether the node gives the last key, as of that commit, from its own data."""

    @abstractmethod
    def drive(self, work: Work, servers: Sequence[Server],
              *flags: object) -> "subprocess.Popen[str]":
        """Starts the driver. `result_of` waits for it."""

    failover_flags: ClassVar[Sequence[str]] = ()

    def leader(self) -> Server:
        def find() -> Server | None:
            self.check()
            return next((server for server in self.running() if self.is_leader(server)), None)

        return wait_for(find, f"a leader of {self.name}")

    def follower(self) -> Server:
        leader = self.leader()
        return next(server for server in self.running() if server is not leader)

    def load(self, keys: int) -> None:
        self.keys = keys
        result_of(self.drive(LOAD, [self.leader()]))

    def settle(self) -> None:
        newest = self.position(self.leader())
        wait_for(lambda: all(self.position(server) >= newest for server in self.running()),
                 f"the followers of {self.name}")

    def measure(self, work: Work, seconds: float) -> Result:
        server = self.follower() if work.on_follower else self.leader()
        return result_of(self.drive(work, [server], *duration_flags(seconds)))

    def start_writing(self, work: Work, servers: Sequence[Server],
                      *flags: object) -> "subprocess.Popen[str]":
        """As `drive`, but returns only once writes are being committed."""
        leader = self.leader()
        before = self.position(leader)
        driver = self.drive(work, servers, *flags)
        wait_for(lambda: self.position(leader) > before or driver.poll() is not None,
                 "the first write", pause_seconds=0.002)
        return driver

    def seconds_to_read(self, server: Server, commit: int) -> float:
        """Starts a node that is down, and times it to its first read at the commit."""
        def read() -> bool:
            server.check()
            return self.read_alone(server, commit)

        began = time.monotonic()
        server.start()
        wait_for(read, f"a read from {server.address}", pause_seconds=0.002)
        return time.monotonic() - began

    def restart_seconds(self) -> float:
        self.settle()
        server = self.follower()
        commit = self.position(server)
        server.stop()
        return self.seconds_to_read(server, commit)

    def failover_seconds(self) -> float:
        """The longest put of a client that writes one at a time while the leader is killed."""
        for seconds in (1, 4, 16):
            self.settle()
            leader = self.leader()
            driver = self.start_writing(Work("put", 1, 1), self.servers, *duration_flags(seconds),
                                        *self.failover_flags)
            time.sleep(0.2)
            leader.stop(signal.SIGKILL)
            before = max(map(self.position, self.running()))
            longest_ms = result_of(driver)["max_ms"]
            after = max(map(self.position, self.running()))
            self.seconds_to_read(leader, after)
            # On a busy machine the client may have been through before the kill.
            if after > before:
                return longest_ms / 1000
        raise BenchError(f"{self.name} committed nothing after its leader was killed")


def duration_flags(seconds: float) -> list[str]:
    return ["--duration", f"{max(1, round(seconds * 1000))}ms"]


def addresses(servers: Sequence[Server]) -> str:
    return ",".join(server.address for server in servers)
