"""Patroni elects PostgreSQL's primary through Tidemark's JSON gateway."""

import contextlib
import json
import os
import shutil
import tempfile
import time
from pathlib import Path

import psycopg2
import pytest

from cluster import Cluster, free_port, wait_for
from etcd_client import Etcd
from programs import START_SECONDS, Program
from wire import PATIENCE_SECONDS

TTL_SECONDS = 15
LEADER_KEY = b"/service/test/leader"


class Patroni(Program):
    """It has a namespace of processes, so that PostgreSQL dies with it, as when a machine fails."""

    def __init__(self, directory, name, etcd_address):
        self.name, self._port = name, free_port()
        settings = directory / f"{name}.yml"
        settings.write_text(json.dumps(self._settings(directory, etcd_address)))
        isolate = ["unshare", "--pid", "--ipc", "--fork", "--kill-child", "--mount-proc"]
        # PostgreSQL refuses to run as root.
        demote = ["--map-current-user"] if os.geteuid() != 0 else [
            "setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups", "--pdeathsig=keep"]
        super().__init__(directory / f"{name}.log", *isolate, *demote, "patroni", settings)

    def _settings(self, directory, etcd_address):
        api, postgres = f"127.0.0.1:{free_port()}", f"127.0.0.1:{self._port}"
        return {
            "scope": "test", "name": self.name, "etcd3": {"hosts": etcd_address},
            "restapi": {"listen": api, "connect_address": api}, "watchdog": {"mode": "off"},
            "bootstrap": {"dcs": {"ttl": TTL_SECONDS, "loop_wait": 1, "retry_timeout": 7},
                          "initdb": ["no-sync", {"auth": "trust"}, {"locale": "C"}]},
            "postgresql": {
                "listen": postgres, "connect_address": postgres,
                "bin_dir": "/usr/lib/postgresql/15/bin", "data_dir": str(directory / self.name),
                "pgpass": str(directory / f"{self.name}.pgpass"),
                "authentication": {"superuser": {"username": "postgres"},
                                   "replication": {"username": "replicator"}},
                "basebackup": ["no-sync", {"checkpoint": "fast"}],
                "parameters": {"unix_socket_directories": "", "fsync": "off",
                               "dynamic_shared_memory_type": "mmap"}}}

    def is_ready(self):
        return self.role()

    def role(self):
        """None if PostgreSQL does not answer."""
        with contextlib.suppress(psycopg2.OperationalError):
            return "replica" if self.query("SELECT pg_is_in_recovery()") else "primary"

    def query(self, text):
        connection = psycopg2.connect(host="127.0.0.1", port=self._port, user="postgres",
                                      connect_timeout=int(PATIENCE_SECONDS))
        with contextlib.closing(connection), connection, connection.cursor() as cursor:
            cursor.execute(text)
            return cursor.fetchone()[0]


@pytest.fixture
def directory():
    """Only its owner can enter pytest's own."""
    with tempfile.TemporaryDirectory() as path:
        if os.geteuid() == 0:
            shutil.chown(path, "postgres")
        yield Path(path)


def leader_key(cluster):
    with Etcd(cluster.leader()) as etcd:
        return etcd.get(LEADER_KEY)


def hold_roles(primary, replica, seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        assert (primary.role(), replica.role()) == ("primary", "replica")
        time.sleep(0.2)


def test_the_primary_outlasts_each_leader_and_is_replaced_when_it_dies(tmp_path, directory):
    with Cluster(tmp_path, etcd=True) as cluster, \
            Patroni(directory, "first", cluster.nodes[0].etcd) as first, \
            Patroni(directory, "second", cluster.nodes[0].etcd) as second:
        held = leader_key(cluster)
        assert held.value == b"first"

        # Each Patroni talks to one node of its own choice, so each node has to lead and die.
        for node in cluster.nodes:
            cluster.start()
            if cluster.leader() is not node:
                cluster.leader().ok("transfer", id=node.id)
            node.kill()
            hold_roles(first, second, 4)
        hold_roles(first, second, TTL_SECONDS)
        assert leader_key(cluster) == held
        assert "demot" not in first.log().lower()

        assert first.query("CREATE TABLE kept AS SELECT 7; SELECT count(*) FROM kept") == 1
        wait_for(lambda: second.query("SELECT to_regclass('kept')"), "the table to be replicated")
        first.kill()
        wait_for(lambda: second.role() == "primary", "a failover", START_SECONDS)
        assert first.role() is None and leader_key(cluster).value == b"second"
        assert second.query("INSERT INTO kept VALUES (8); SELECT count(*) FROM kept") == 2
