"""Clients that work on while a test changes the cluster."""

import contextlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import tidemark
from cluster import wait_for
from wire import PATIENCE_SECONDS

PAUSE_SECONDS = 0.002


class Clients:
    """Within the block, a thread runs `_work` for each subject. Leaving it raises what they did."""

    def __init__(self, subjects):
        self._subjects = subjects
        self._ending = threading.Event()
        self._pool = ThreadPoolExecutor(len(subjects))
        self._clients = []

    def __enter__(self):
        self._clients = [self._pool.submit(self._work, subject) for subject in self._subjects]
        return self

    def __exit__(self, *_):
        self._ending.set()
        self._pool.shutdown()
        for client in self._clients:
            client.result()


class Load(Clients):
    """Each client of the Python library adds to a counter of its own, writes a new key and reads it
    back. Leaving the block fails if any request did.
    """

    def __init__(self, nodes, clients=3):
        super().__init__(range(clients))
        self.endpoints = [node.endpoint for node in nodes]
        self.rounds = [0] * clients

    def advance(self, rounds=10):
        """Waits until every client has done that many more, or one has failed."""
        goals = [done + rounds for done in self.rounds]
        wait_for(lambda: any(client.done() for client in self._clients)
                 or all(done >= goal for done, goal in zip(self.rounds, goals)), "the clients")

    def check_nothing_is_lost(self, node):
        with tidemark.connect([node.endpoint], timeout=PATIENCE_SECONDS) as db:
            for number, rounds in enumerate(self.rounds):
                assert db.get(f"count/{number}") == rounds > 0
                assert [each.value for each in db.scan(f"load/{number}/")] == list(range(rounds))

    def _work(self, number):
        nearest_first = self.endpoints[number:] + self.endpoints[:number]
        with tidemark.connect(nearest_first, timeout=PATIENCE_SECONDS) as db:
            while not self._ending.wait(PAUSE_SECONDS):
                done = self.rounds[number]
                key = f"load/{number}/{done:08}"
                assert db.add(f"count/{number}") == done + 1
                db.put(key, done)
                assert db.get(key) == done
                self.rounds[number] += 1


class Puts(Clients):
    """Each node gets batches of puts to new keys, for as long as it lives. None is sent again."""

    def __init__(self, nodes):
        super().__init__(nodes)
        self._acknowledged = {}
        self._refused = set()
        self._numbers = {node.id: itertools.count() for node in nodes}

    def await_more(self, count=500):
        goal = len(self._acknowledged) + count
        wait_for(lambda: len(self._acknowledged) >= goal, "more acknowledged writes")

    def check_stored(self, commits):
        """Takes the commit id of each key that a node has."""
        assert not self._acknowledged.items() - commits.items(), "acknowledged writes are lost"
        assert not self._refused & commits.keys(), "refused writes are there"

    def _work(self, node):
        with contextlib.suppress(ConnectionError), node.connect() as wire:
            while not self._ending.is_set():
                self._put_batch(node, wire, 32)

    def _put_batch(self, node, wire, size, **fields):
        keys = [f"{node.id}/{number}" for number in itertools.islice(self._numbers[node.id], size)]
        sent = {key: wire.send("put", key=key, value=1, **fields) for key in keys}
        for key, request in sent.items():
            reply = wire.receive(request)
            if "error" not in reply:
                self._acknowledged[key] = reply["commit"]
            elif reply["error"] != "unknown_outcome":
                self._refused.add(key)
