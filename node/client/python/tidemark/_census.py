"""Asks all endpoints at once for their cluster, so that a stray node cannot capture a client."""

import functools
import os
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence

from ._connection import Connection, location_of
from ._errors import BadRequestError
from ._log import logger
from ._threads import start_thread

# How long after the first answer a silent endpoint may still be heard.
GRACE_SECONDS = 0.25
CLUSTER_ID = re.compile(r"[0-9a-fA-F]{16}")


def parse_cluster_id(given: str | None) -> str | None:
    """None takes it from the environment, and an empty text stands for none."""
    text = os.environ.get("TIDEMARK_CLUSTER_ID", "") if given is None else given
    if not isinstance(text, str):
        raise TypeError(f"cluster_id is a str, not {type(text).__name__}")
    if text and not CLUSTER_ID.fullmatch(text.strip()):
        source = "TIDEMARK_CLUSTER_ID" if given is None else "cluster_id"
        raise ValueError(f"{source} is {text!r}, which is no cluster id; give the 16 hexadecimal "
                         'digits that "tidemark status" shows')
    return text.strip().lower() or None


class Census:
    """One round of questions. `dial` connects to a node that has a cluster, or raises OSError.
    Once `take` has returned, `answers` and `failures` stay as they are, and the connections in
    `answers` are the caller's to close."""

    def __init__(self, names: Sequence[str], dial: Callable[[str], Connection]) -> None:
        self.answers: dict[str, Connection] = {}
        self.failures: dict[str, Exception] = {}
        self._names = names
        self._dial = dial
        self._news = threading.Condition()
        self._over = False

    def take(self, seconds: float, preference_seconds: float) -> None:
        """Waits `seconds` for a first answer. Endpoints that are listed before all that answered
        get `preference_seconds` more, since reads would go to them."""
        with self._news:
            try:
                for name in self._names:
                    start_thread(f"census of {name}", functools.partial(self._ask, name))
                self._news.wait_for(lambda: self.answers or not self._silent(), seconds)
                if self.answers:
                    answered = time.monotonic()
                    self._news.wait_for(self._is_decided, GRACE_SECONDS)
                    self._news.wait_for(self._knows_the_first,
                                        answered + preference_seconds - time.monotonic())
            finally:
                self._over = True
            for name in self._silent():
                self.failures[name] = TimeoutError("no answer in time")

    def cluster(self) -> str:
        """The one to follow, given that there are answers."""
        (cluster, _), *others = self._votes().most_common()
        if others and not self._has_majority():
            raise BadRequestError(
                f"the endpoints are in different clusters ({self._describe()}); list only the "
                "nodes of one, or choose it with cluster_id or TIDEMARK_CLUSTER_ID")
        if others:
            logger.warning("the endpoints are in different clusters (%s); following %s, which has "
                           "most of them", self._describe(), cluster)
        return cluster

    def _ask(self, name: str) -> None:
        outcome: Connection | Exception
        try:
            outcome = self._dial(name)
        except OSError as failure:
            outcome = failure
        with self._news:
            if isinstance(outcome, Exception):
                if not self._over:
                    self.failures[name] = outcome
            elif self._over:
                outcome.close()
            else:
                self.answers[name] = outcome
            self._news.notify()

    def _silent(self) -> list[str]:
        return [name for name in self._names
                if name not in self.answers and name not in self.failures]

    def _votes(self) -> Counter[str]:
        return Counter(connection.status["cluster"] for connection in self.answers.values())

    def _has_majority(self) -> bool:
        return 2 * max(self._votes().values()) > len(self._names)

    def _is_decided(self) -> bool:
        if self._has_majority() or not self._silent():
            return True
        members = {location_of(member["client"]) for connection in self.answers.values()
                   for member in connection.status["members"] if member.get("client")}
        return len(self._votes()) == 1 and members.issuperset(map(location_of, self._silent()))

    def _knows_the_first(self) -> bool:
        likely = self._votes().most_common(1)[0][0]
        for name in self._names:
            if name in self.answers and self.answers[name].status["cluster"] == likely:
                break
            if name in self._silent():
                return False
        return True

    def _describe(self) -> str:
        places: dict[str, list[str]] = {}
        for name in filter(self.answers.__contains__, self._names):
            places.setdefault(self.answers[name].status["cluster"], []).append(name)
        return "; ".join(f"{cluster} at {', '.join(names)}" for cluster, names in places.items())
