"""PostgreSQL with two standbys, either of which must have a commit on disk; driven by pgbench."""

import os
import re
import secrets
import shutil
import signal
import statistics
from pathlib import Path

from .process import HOST, BenchError, Server, finish, spawn, wait_for
from .system import VALUE_BYTES, CountedSystem, Result, Work

SETTINGS = f"""
listen_addresses = '{HOST}'
unix_socket_directories = ''
synchronous_standby_names = 'ANY 1 (*)'
shared_buffers = 512MB
max_wal_size = 4GB
"""
VALUE = f"'\\x{secrets.token_hex(VALUE_BYTES)}'::bytea"
STATEMENTS = {
    "put": f"INSERT INTO kv VALUES (:key, {VALUE}) "
           "ON CONFLICT (key) DO UPDATE SET value = excluded.value;",
    "get-at": "SELECT value FROM kv WHERE key = :key;",
}


def find_programs() -> Path:
    """Debian keeps the server's programs off the PATH."""
    found = Path("/usr/lib/postgresql").glob("*/bin/postgres")
    newest = max(found, key=lambda path: float(path.parts[-3]), default=None)
    if newest is None:
        raise BenchError("PostgreSQL is missing; install it")
    return newest.parent


class Postgres(CountedSystem):
    name = "postgres"
    trial_rounds = 20
    # Its children and its shared memory would outlive SIGKILL.
    final_signal = signal.SIGQUIT

    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self._programs = find_programs()
        self._password = secrets.token_hex()
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        self._primary, *self._standbys = self.servers
        for server in self.servers:
            server.user = self._user
            server.words = [self._programs / "postgres", "-D", server.directory, "-p", server.port]

    def version(self) -> str:
        return self._sql(self._primary, "SHOW server_version").split()[0]

    def start(self) -> None:
        password_file = self.directory / "password"
        password_file.write_text(self._password)
        if self._user:
            shutil.chown(self.directory, self._user)
            shutil.chown(password_file, self._user)
        self._run(self._primary, "initdb", "-D", self._primary.directory, "-U", "bench",
                  "--locale=C", "--auth=scram-sha-256", "--pwfile", password_file)
        with open(self._primary.directory / "postgresql.conf", "a") as settings:
            settings.write(SETTINGS)
        self._start_server(self._primary)
        for standby in self._standbys:
            self._run(self._primary, "pg_basebackup", "-D", standby.directory, "--checkpoint=fast",
                      "--write-recovery-conf", "--create-slot", "--slot", standby.directory.name)
            self._start_server(standby)
        self.settle()

    def load(self, keys: int) -> None:
        """No checkpoint follows: it would make a short run log a whole page for most puts."""
        self.keys = keys
        for statement in ("CREATE TABLE kv (key bigint PRIMARY KEY, value bytea NOT NULL)",
                          f"INSERT INTO kv SELECT generate_series(0, {keys - 1}), {VALUE}",
                          "VACUUM ANALYZE kv"):
            self._sql(self._primary, statement)

    def settle(self) -> None:
        newest = self._sql(self._primary, "SELECT pg_current_wal_flush_lsn()")
        caught_up = ("SELECT count(*) FROM pg_stat_replication "
                     f"WHERE sync_state = 'quorum' AND replay_lsn >= '{newest}'")
        wait_for(lambda: int(self._sql(self._primary, caught_up)) == len(self._standbys),
                 "the standbys of PostgreSQL")

    def run_rounds(self, work: Work, rounds: int) -> Result:
        """pgbench's --time would be used up by connecting."""
        assert work.depth == 1, "pgbench commits a whole pipeline as one transaction"
        script = self.directory / "script.sql"
        script.write_text(f"\\set key random(0, {self.keys - 1})\n{STATEMENTS[work.name]}\n")
        script.chmod(0o644)
        # pgbench reports only the mean latency, so the median comes from its log.
        logging = ["--log", "--log-prefix", self.directory / "times"] * (work.connections == 1)
        report = self._run(self._standbys[0] if work.on_follower else self._primary, "pgbench",
                           "--no-vacuum", "--protocol=prepared", "--file", script,
                           "--client", work.connections, "--jobs", len(os.sched_getaffinity(0)),
                           "--transactions", rounds, *logging)
        result = {"per_second": float(re.findall(r"tps = ([\d.]+)", report)[0])}
        for log in self.directory.glob("times.*"):
            times_us = [int(line.split()[2]) for line in log.read_text().splitlines()]
            result["p50_ms"] = statistics.median(times_us) / 1000
            log.unlink()
        return result

    def _start_server(self, server: Server) -> None:
        def is_ready() -> bool:
            server.check()
            status = (server.directory / "postmaster.pid").read_text().split()[-1]
            return status == "ready"

        server.start()
        wait_for(is_ready, f"PostgreSQL at {server.address}")

    def _run(self, server: Server, program: str, *words: object) -> str:
        self.check()
        variables = {"PGHOST": HOST, "PGPORT": str(server.port), "PGUSER": "bench",
                     "PGPASSWORD": self._password, "PGDATABASE": "postgres", "LC_ALL": "C"}
        return finish(spawn([self._programs / program, *words], user=self._user,
                            variables=variables))

    def _sql(self, server: Server, statement: str) -> str:
        return self._run(server, "psql", "-XAtc", statement).strip()
