"""The view of a named pin."""

import time
from typing import NamedTuple

from ._client import Client, Endpoint
from ._codec import Fields
from ._errors import Error, NotFoundError, UsageError
from ._log import logger
from ._reader import PinnedView, View
from ._request import Request

# The cheapest read that every token may make.
ANY_READ = {"op": "index_list"}


class Resolution(NamedTuple):
    commit: int
    confirmed: bool


class NamedView(View):
    """From Database.at. Its first use looks the name up. All its reads are then at that commit,
    whatever becomes of the name, and need only one node."""

    def __init__(self, client: Client, timeout: float, name: str) -> None:
        super().__init__(client, timeout, {})
        self._name = name
        self._resolutions: list[Resolution] = []  # threads may race, and the first one counts

    @property
    def commit(self) -> int:
        return self._resolution().commit

    @property
    def confirmed(self) -> bool:
        """False if no node could confirm the name with a majority. The pin may then have been
        dropped, or made again at another commit."""
        return self._resolution().confirmed

    def pin(self) -> PinnedView:
        return PinnedView(self._client, self._timeout, {"at": self.commit})

    def _read(self, request: Fields) -> Fields:
        return super()._read({**request, "at": self.commit})

    def _resolution(self) -> Resolution:
        if not self._resolutions:
            found = self._resolve()
            self._resolutions.append(found)
            if self._resolutions[0] is found and not found.confirmed:
                logger.warning("no endpoint can confirm the pin %r with a leader and a majority; "
                               "reading commit %d, which it named when last heard of",
                               self._name, found.commit)
        return self._resolutions[0]

    def _resolve(self) -> Resolution:
        deadline = time.monotonic() + self._timeout
        request = Request({**ANY_READ, "pin": self._name})
        first = self._client.settle([request], self._timeout)
        known = request.outcome()
        if known.get("confirmed"):
            return Resolution(known["view"], True)
        untried = [] if "confirmed" in known else [first]
        for endpoint in untried + self._client.others(first):
            if time.monotonic() >= deadline:
                break
            if (commit := self._confirmed_at(endpoint)) is not None:
                self._client.reader = endpoint
                return Resolution(commit, True)
        self._client.reader = first
        return Resolution(known["view"], False)

    def _confirmed_at(self, endpoint: Endpoint) -> int | None:
        by_name = {**ANY_READ, "pin": self._name}
        try:
            reply = self._client.call_once(endpoint, by_name, self._timeout)
            if "confirmed" not in reply:
                # The first release answers from what it has, so make it catch up first.
                self._client.call_once(endpoint, ANY_READ, self._timeout)
                reply = self._client.call_once(endpoint, by_name, self._timeout)
        except (NotFoundError, UsageError):
            raise
        except (OSError, Error):
            return None
        return int(reply["view"]) if reply.get("confirmed", True) else None
