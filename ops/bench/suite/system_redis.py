"""Redis with a sync for every write and two replicas, driven by redis-benchmark."""

import csv
import secrets
from pathlib import Path

from .process import HOST, BenchError, Server, finish, run, spawn, wait_for
from .system import VALUE_BYTES, CountedSystem, Result, Work

VALUE = secrets.token_hex(VALUE_BYTES // 2)
# redis-benchmark puts a random number of twelve digits in place of this.
KEY = "__rand_int__"
COMMANDS = {"put": ["SET", KEY, VALUE], "get-at": ["GET", KEY]}


class Redis(CountedSystem):
    name = "redis"
    trial_rounds = 200

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self._primary, *self._replicas = self.servers
        for server in self.servers:
            server.directory.mkdir()
            source = ["--replicaof", HOST, self._primary.port] * (server is not self._primary)
            server.words = [
                "redis-server", "--bind", HOST, "--port", server.port, "--dir", server.directory,
                "--appendonly", "yes", "--appendfsync", "always", "--save", "",
                "--repl-diskless-sync-delay", 0,
                "--client-output-buffer-limit", "replica", 0, 0, 0, *source]

    def version(self) -> str:
        return self._info(self._primary)["redis_version"]

    def start(self) -> None:
        for server in self.servers:
            server.start()
        self.settle()

    def load(self, keys: int) -> None:
        self.keys = keys
        finish(spawn(["redis-cli", *self._reach(self._primary), "--pipe"]),
               "".join(f"SET {key:012} {VALUE}\r\n" for key in range(keys)))
        self.settle()
        for server in self.servers:
            if int(run("redis-cli", *self._reach(server), "DBSIZE")) != keys:
                raise BenchError(f"Redis at {server.address} does not hold the {keys} keys")

    def settle(self) -> None:
        newest = int(self._info(self._primary)["master_repl_offset"])

        def is_settled(server: Server) -> bool:
            info = self._info(server)
            return (info.get("master_link_status", "up") == "up"
                    and int(info["master_repl_offset"]) >= newest
                    and info["aof_rewrite_in_progress"] == info["aof_rewrite_scheduled"] == "0")

        wait_for(lambda: all(map(is_settled, self.servers)), "the replicas of Redis")

    def run_rounds(self, work: Work, rounds: int) -> Result:
        count = rounds * work.in_flight
        server = self._replicas[0] if work.on_follower else self._primary
        report = run("redis-benchmark", *self._reach(server), "--csv", "-c", work.connections,
                     "-P", work.depth, "-r", self.keys, "-n", count, *COMMANDS[work.name])
        row = next(csv.DictReader(report.splitlines()))
        return {"per_second": float(row["rps"]), "p50_ms": float(row["p50_latency_ms"])}

    def _info(self, server: Server) -> dict[str, str]:
        lines = run("redis-cli", *self._reach(server), "INFO").splitlines()
        return {name: value for name, _, value in (line.partition(":") for line in lines)}

    def _reach(self, server: Server) -> list[object]:
        server.check()
        return ["-h", HOST, "-p", server.port]
