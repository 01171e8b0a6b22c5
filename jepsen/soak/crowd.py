"""Makes a listener's connections, on a few threads, no faster than the node lets them go."""

import contextlib
import itertools
import random
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from jepsen.harness.failure import Failure

from .node import Node
from .stages import Listener
from .visitor import PATIENCE_SECONDS, Visitor

THREADS = 3
WAYS = ("close", "close politely", "half-close", "reset")
# A stage that moves megabytes is taken this many times less often than another.
LARGE_RARITY = 8
# A visitor that stays does so until this many others of its thread have come to stay.
STAYING_MAX = 4
HALF_CLOSED_MAX = 500
VISITS_BETWEEN_COUNTS = 8


@dataclass(frozen=True)
class Visit:
    stage: str
    way: str
    stays: bool  # for the node to take in what was sent; else the end comes right behind it

    def __str__(self) -> str:
        return f"a connection that leaves at {self.stage}, by {self.way}"


def await_descriptors(node: Node, most: int) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while (held := node.descriptors()) > most:
        if time.monotonic() > deadline:
            raise Failure(f"the node still holds {held} descriptors, not {most} or fewer, "
                          f"{PATIENCE_SECONDS:g} s after its visitors have left")
        time.sleep(0.005)


class Crowd:
    """`made` counts the visits of the last call that reached their stage."""

    def __init__(self, node: Node, listener: Listener, tls: bool) -> None:
        self.made: Counter[Visit] = Counter()
        self._node = node
        self._listener = listener
        self._stages = listener.stages(tls)
        self.kinds = [Visit(*each) for each in itertools.product(self._stages, WAYS, (False, True))]
        self._visits: Iterator[Visit] = iter(())
        self._lock = threading.Lock()
        self._left = 0

    def measure_room(self, most: int) -> int:
        """How many connections the listener serves at once. One that the node still counts, though
        its descriptor has gone, shows here."""
        with contextlib.ExitStack() as visitors:
            for served in range(most + 1):
                try:
                    visitor = self._node.visit(self._listener.port)
                    visitors.callback(visitor.close)
                    self._listener.at_an_answered_request(visitor)
                except OSError:
                    return served
        raise Failure(f"the node serves more than its {most} connections")

    def visit(self, count: int, descriptors_max: int) -> None:
        """Returns when all have left."""
        self._left, self._visits = count, self._deal()
        self.made.clear()
        with ThreadPoolExecutor(THREADS) as pool:
            try:
                for each in [pool.submit(self._work, descriptors_max) for _ in range(THREADS)]:
                    each.result()
            finally:
                self._left = 0

    def _deal(self) -> Iterator[Visit]:
        """Every kind comes in the first pass."""
        dice = random.Random(1)
        for passes in itertools.count():
            for visit in dice.sample(self.kinds, len(self.kinds)):
                if "large" not in visit.stage or passes == 0 or dice.randrange(LARGE_RARITY) == 0:
                    yield visit

    def _next_visit(self) -> Visit | None:
        with self._lock:
            self._left -= 1
            return next(self._visits) if self._left >= 0 else None

    def _work(self, descriptors_max: int) -> None:
        departures = Departures()
        try:
            for number, visit in enumerate(iter(self._next_visit, None)):
                departures.add(visit, self._reach(visit))
                if (number % VISITS_BETWEEN_COUNTS == 0
                        and self._node.descriptors() > descriptors_max):
                    departures.end_stays()
                    await_descriptors(self._node, descriptors_max)
            departures.finish()
        except BaseException:
            self._left = 0
            raise

    def _reach(self, visit: Visit) -> Visitor:
        visitor = None
        try:
            visitor = self._node.visit(self._listener.port)
            self._stages[visit.stage](visitor)
        except OSError as error:
            if visitor is not None:
                visitor.close()
            self._node.check()
            raise Failure(f"{visit} was not served: {error}") from None
        with self._lock:
            self.made[visit] += 1
        return visitor


class Departures:
    """One thread's visitors that have reached their stage, and have yet to go."""

    def __init__(self) -> None:
        self._staying: deque[tuple[Visit, Visitor]] = deque()
        self._half_closed: deque[tuple[Visit, Visitor]] = deque()

    def add(self, visit: Visit, visitor: Visitor) -> None:
        if not visit.stays:
            self._leave(visit, visitor)
            return
        self._staying.append((visit, visitor))
        if len(self._staying) > STAYING_MAX:
            self._leave(*self._staying.popleft())

    def end_stays(self) -> None:
        while self._staying:
            self._leave(*self._staying.popleft())

    def finish(self) -> None:
        self.end_stays()
        while self._half_closed:
            self._await_oldest_end()

    def _leave(self, visit: Visit, visitor: Visitor) -> None:
        {"close": visitor.close, "close politely": visitor.close_politely,
         "half-close": visitor.half_close, "reset": visitor.reset}[visit.way]()
        if visit.way == "half-close":
            self._half_closed.append((visit, visitor))
        if len(self._half_closed) > HALF_CLOSED_MAX:
            self._await_oldest_end()

    def _await_oldest_end(self) -> None:
        visit, visitor = self._half_closed.popleft()
        try:
            visitor.await_end()
        except TimeoutError:
            raise Failure(f"after {PATIENCE_SECONDS:g} s the node has not closed {visit}") from None
