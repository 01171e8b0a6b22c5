"""A Database that speaks only HTTP."""

import contextlib
import operator
from collections.abc import Sequence
from typing import Any, SupportsIndex, cast

import tidemark
from jepsen.harness.failure import PATIENCE_SECONDS
from jepsen.harness.node import Node
from tidemark import Condition, Database, Key, View
from tidemark._keys import KeyRange

from .carrier import CarriedDatabase
from .http_carrier import HttpCarrier
from .http_feed import HttpFeed


def connect(nodes: Sequence[Node]) -> Database:
    db = HttpDatabase(HttpCarrier(nodes), PATIENCE_SECONDS)
    db.status()
    return db


class HttpDatabase(CarriedDatabase[HttpCarrier]):
    def pin(self) -> Any:
        return _PinnedView(self.carrier, self._timeout)

    def changes(self, prefix: Key | None = None, *, start: Key | None = None,
                end: Key | None = None, after: int | None = None) -> Any:
        assert after is not None
        return HttpFeed(self.carrier, self._timeout, KeyRange.of(prefix, start, end).fields(),
                        after)

    def renew_lease(self, lease: SupportsIndex) -> None:
        self._write({"op": "lease_renew", "lease": operator.index(lease)})

    def lock(self, key: Key, *, ttl: float = 10.0, value: Any = None) -> Any:
        return _Lock(self, key, ttl)


class _PinnedView(View):
    """What a transaction reads from: `begin`, reads at its view, and `release`."""

    def __init__(self, carrier: HttpCarrier, timeout: float) -> None:
        begun = carrier.read({"op": "begin"}, timeout)
        super().__init__(cast(Any, carrier), timeout, {"at": begun["view"]})
        self.commit: int = begun["view"]
        self._pin: int | None = begun["pin"]

    def release(self) -> None:
        pin, self._pin = self._pin, None
        if pin is not None:
            with contextlib.suppress(tidemark.Error):
                self._client.read({"op": "release", "pin": pin}, self._timeout)


class _Lock:
    """Nothing renews its lease."""

    def __init__(self, db: Database, key: Key, ttl: float) -> None:
        self.token = self._lease = 0
        self._db, self._key, self._ttl = db, key, ttl

    def acquire(self, timeout: float) -> bool:
        self._lease = self._db.grant_lease(self._ttl).id
        with contextlib.suppress(tidemark.ConditionFailedError):
            self.token = self._db.put(self._key, None, lease=self._lease,
                                      conditions=[Condition(self._key, exists=False)])
        return self.token != 0

    def release(self) -> None:
        self._db.revoke_lease(self._lease)
