"""Clients of the Python library that work on while a test changes the cluster."""

import threading
from concurrent.futures import ThreadPoolExecutor

import tidemark
from cluster import wait_for
from wire import PATIENCE_SECONDS

PAUSE_SECONDS = 0.002


class Load:
    """Each client adds to a counter of its own, writes a new key and reads it back.

    Leaving the block fails if any request did.
    """

    def __init__(self, nodes, clients=3):
        self.endpoints = [node.endpoint for node in nodes]
        self.rounds = [0] * clients
        self._ending = threading.Event()
        self._pool = ThreadPoolExecutor(clients)
        self._clients = []

    def __enter__(self):
        self._clients = [self._pool.submit(self._work, n) for n in range(len(self.rounds))]
        return self

    def __exit__(self, *_):
        self._ending.set()
        self._pool.shutdown()
        for client in self._clients:
            client.result()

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
