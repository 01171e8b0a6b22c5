"""A real kube-apiserver keeps its objects in Tidemark."""

import collections
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from cluster import Cluster, wait_for
from kube_apiserver import CONFIG_MAPS, KINDS, KubeApiserver, name_of, new_object, version_of
from programs import run_suite, servers
from embedded_etcd import EmbeddedEtcd
from secured import SecuredCluster, Secrets, command

ITEMS = 20
PROGRESS_SECONDS = 120


def versions(objects):
    return {name: version_of(item) for name, item in objects.items()}


class Workload:
    """Clients of one collection, and what they were told.

    A write that a node was serving when it died has an unknown outcome.
    """

    def __init__(self, api, collection, pool):
        self.api, self.collection = api, collection
        self.counter = api.ok("POST", collection, new_object(collection, "counter", n="0"))
        self.written, self.deleted, self.unknown, self.lists, self.events = [], [], [], [], []
        self.done = collections.Counter()
        self._numbers, self._items = itertools.count(), collections.deque()
        self._stopping = threading.Event()
        self._watcher = pool.submit(self._watch)
        self._clients = [pool.submit(self._repeat, step) for step in
                         (self._come_and_go, self._increment, self._increment, self._list)]

    def await_progress(self):
        before = self.done.copy()

        def advanced():
            for task in (self._watcher, *self._clients):
                assert not task.done(), task.result()
            return all(self.done[what] >= before[what] + 5
                       for what in ("POST", "DELETE", "PUT", "Conflict", "list"))
        wait_for(advanced, "every kind of client to go on", PROGRESS_SECONDS)

    def finish(self):
        self._stopping.set()
        for client in self._clients:
            client.result()
        assert self._write("POST", "", new_object(self.collection, "end")) == "POST"
        self._watcher.result()
        self._list()

    def check(self):
        order = [version_of(item) for _, item in self.events]
        assert order == sorted(set(order))
        stored = [item for kind, item in self.events if kind != "DELETED"]
        removed = {name_of(item) for kind, item in self.events if kind == "DELETED"}
        by_version = {version_of(item): item for item in stored}
        assert [by_version.get(version_of(item)) for item in self.written] == self.written
        assert removed >= set(self.deleted)
        assert len(self.events) <= len(self.written) + len(self.deleted) + len(self.unknown)
        assert len(set(map(version_of, self.written))) == len(self.written)
        counts = [int(item["data"]["n"]) for item in stored if name_of(item) == "counter"]
        assert counts == list(range(1, len(counts) + 1))
        for version, listed in self.lists:
            assert listed == self._replay(version)

    def _replay(self, version):
        objects = {"counter": self.counter}
        for kind, item in itertools.takewhile(lambda e: version_of(e[1]) <= version, self.events):
            objects[name_of(item)] = item
            if kind == "DELETED":
                del objects[name_of(item)]
        return versions(objects)

    def _watch(self):
        for kind, item in self.api.watch(self.collection, version_of(self.counter)):
            self.events.append((kind, item))
            if name_of(item) == "end":
                return

    def _repeat(self, step):
        while not self._stopping.wait(0.01):
            self.done[step()] += 1

    def _write(self, method, name, body=None):
        status, reply = self.api.call(method, f"{self.collection}/{name}".rstrip("/"), body)
        if status >= 500:
            self.unknown.append(reply)
            return "unknown"
        if status in (404, 409):
            return reply["reason"]
        assert status in (200, 201), reply
        if method == "DELETE":
            self.deleted.append(name)
        else:
            self.written.append(reply)
        return method

    def _come_and_go(self):
        if len(self._items) > ITEMS:
            return self._write("DELETE", self._items.popleft())
        self._items.append(f"item-{next(self._numbers)}")
        return self._write("POST", "", new_object(self.collection, self._items[-1]))

    def _increment(self):
        counter = self.api.ok("GET", f"{self.collection}/counter")
        counter["data"]["n"] = str(int(counter["data"]["n"]) + 1)
        return self._write("PUT", "counter", counter)

    def _list(self):
        version, objects = self.api.list(self.collection, page_size=7)
        self.lists.append((version, versions(objects)))
        return "list"


@pytest.fixture
def pool():
    """It comes to its end after the server, whose death ends the clients of a failed test."""
    with ThreadPoolExecutor(max_workers=10) as threads:
        yield threads


def test_no_write_is_lost_and_no_event_missed_while_leaders_die(tmp_path, pool):
    secrets = Secrets(tmp_path)
    command("certs", secrets.certs, "kubernetes", "--client")
    command("token", "create", "kubernetes", "--certificate", "--role", "write",
            "--file", secrets.file)
    secrets = secrets.changed(tls_client_ca=secrets.certs / "client-ca.crt")
    cluster = SecuredCluster(tmp_path, secrets, etcd=True)
    own = secrets.certs / "kubernetes"
    with cluster, KubeApiserver(
            tmp_path / "kube", [f"https://{node.etcd}" for node in cluster.nodes],
            f"--etcd-cafile={secrets.ca}", f"--etcd-certfile={own / 'client.crt'}",
            f"--etcd-keyfile={own / 'client.key'}") as api:
        api.define_collections()
        workloads = [Workload(api, collection, pool) for collection in KINDS]

        def await_progress():
            for workload in workloads:
                workload.await_progress()

        for _ in range(4):
            await_progress()
            cluster.leader().kill()
            await_progress()
            cluster.start()
        for workload in workloads:
            workload.finish()
            print(workload.collection, workload.done, *workload.unknown, sep="\n")
            workload.check()


def test_compaction_expires_old_versions_and_events_end_with_their_lease(tmp_path):
    with servers(tmp_path) as (address,), KubeApiserver(
            tmp_path / "kube", [f"http://{address}"], "--etcd-compaction-interval=1s",
            "--event-ttl=2s", "--lease-reuse-duration-seconds=1") as api:
        api.define_collections()
        first = api.ok("POST", CONFIG_MAPS, new_object(CONFIG_MAPS, "first"))
        events = "/api/v1/namespaces/test/events"
        event = api.ok("POST", events, {"metadata": {"name": "brief"},
                                        "involvedObject": {"namespace": "test"}})
        kind, expired = next(api.watch(events, version_of(event)))
        assert (kind, name_of(expired)) == ("DELETED", "brief")
        wait_for(lambda: api.call("GET", CONFIG_MAPS, resourceVersion=version_of(first),
                                  resourceVersionMatch="Exact")[0] == 410, "a compaction")
        assert api.ok("GET", f"{CONFIG_MAPS}/first") == first


def fill_etcd_and_save(directory, snapshot):
    """Returns each collection's last list."""
    with EmbeddedEtcd(directory / "etcd") as real:
        with KubeApiserver(directory / "before", [f"http://{real.addresses[0]}"]) as api:
            api.define_collections()
            for collection in KINDS:
                for number in range(30):
                    api.ok("POST", collection, new_object(collection, f"item-{number}", n="0"))
                changed = api.ok("GET", f"{collection}/item-1")
                api.ok("PUT", f"{collection}/item-1", {**changed, "data": {"n": "1"}})
                api.ok("DELETE", f"{collection}/item-0")
            lists = {collection: api.list(collection, page_size=7) for collection in KINDS}
        run_suite("etcdctl", "--endpoints", real.addresses[0], "snapshot", "save", snapshot)
    return lists


def test_it_carries_on_from_the_snapshot_of_an_etcd(tmp_path):
    lists = fill_etcd_and_save(tmp_path, tmp_path / "etcd.db")
    cluster = Cluster(tmp_path, etcd=True)
    first = cluster.nodes[0]
    command("restore", tmp_path / "etcd.db", "--data", first.data, "--id", first.id,
            "--cluster", first.cluster_flag)
    with cluster, KubeApiserver(tmp_path / "after",
                                [f"http://{node.etcd}" for node in cluster.nodes]) as api:
        api.await_widgets()
        for collection, (old_version, old_objects) in lists.items():
            version, objects = api.list(collection, page_size=7)
            assert objects == old_objects and version >= old_version

            path, edit = f"{collection}/item-1", {**old_objects["item-1"], "data": {"n": "2"}}
            changed = api.ok("PUT", path, edit)
            assert version_of(changed) > version
            assert api.call("PUT", path, edit)[0] == 409
            assert next(api.watch(collection, version)) == ("MODIFIED", changed)
