"""Writers, a lease's holder, a lock's and a feed, on whichever library PYTHONPATH names.

    steady_clients.py ENDPOINTS

For each line of input it waits until every client has done some more, and answers with a line of
JSON. At the end of its input it answers once more, and ends without revoking the lease. A request
that fails ends it at once, with exit code 1.
"""

import json
import os
import sys
import threading
import time
import traceback

import tidemark

PATIENCE_SECONDS = 60
PAUSE_SECONDS = 0.005
ROUNDS_PER_LINE = 10
TTL_SECONDS = 5
WRITERS = 3

endpoints = sys.argv[1].split(",")
ending = threading.Event()


def write(db, number):
    for done in range(sys.maxsize):
        key = f"load/{number}/{done:08}"
        assert db.add(f"count/{number}") == done + 1
        db.put(key, done)
        assert db.get(key) == done
        yield


def renew(db, _):
    lease = db.grant_lease(TTL_SECONDS)
    commit = db.put("leased/renewed", 1, lease=lease)
    while True:
        lease.renew()
        assert db.get_entry("leased/renewed").commit == commit
        yield


def hold_lock(db, _):
    with db.lock("lock", ttl=TTL_SECONDS) as lock:
        while True:
            db.put("guarded", lock.token, conditions=[lock.condition])
            yield


def follow(db, _):
    """Each writer's keys come in order, with no gap and no repeat."""
    seen = [0] * WRITERS
    for change in db.changes("load/", after=0):
        (entry,) = change.entries
        number = int(entry.key.split("/")[1])
        assert entry.value == seen[number], (entry, seen)
        seen[number] += 1
        yield


class Client(threading.Thread):
    def __init__(self, work, number=0):
        super().__init__(daemon=True)
        self.work, self.number, self.rounds = work, number, 0
        self.start()

    def run(self):
        try:
            nearest_first = endpoints[self.number:] + endpoints[:self.number]
            with tidemark.connect(nearest_first, timeout=PATIENCE_SECONDS) as db:
                rounds = self.work(db, self.number)
                for _ in rounds:
                    self.rounds += 1
                    if self.work is not follow and ending.wait(PAUSE_SECONDS):
                        break
                rounds.close()
        except BaseException:
            traceback.print_exc()
            os._exit(1)


def await_rounds(goals):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while late := [client.work for client, goal in goals.items() if client.rounds < goal]:
        assert time.monotonic() < deadline, f"no progress in {late}"
        time.sleep(PAUSE_SECONDS)


def main():
    writers = [Client(write, number) for number in range(WRITERS)]
    workers = [*writers, Client(renew, 1), Client(hold_lock, 2)]
    follower = Client(follow)

    def answer():
        written = [writer.rounds for writer in writers]
        await_rounds({follower: sum(written)})
        print(json.dumps({"library": tidemark.__file__, "written": written}), flush=True)

    for _ in sys.stdin:
        await_rounds({client: client.rounds + ROUNDS_PER_LINE for client in workers})
        answer()
    ending.set()
    for client in workers:
        client.join()
    answer()


if __name__ == "__main__":
    main()
