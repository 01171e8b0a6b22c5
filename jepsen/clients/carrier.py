"""Lets a workload that is written for the Python library use another client.

The library's Database only words the requests and gives the replies their types. Connections,
retries, failover, sessions and the verdict on each outcome are the carrier's.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar, cast

from tidemark import Database, Error
from tidemark._errors import error_of

Fields = dict[str, Any]


class Carrier(ABC):
    """Takes the place of the library's own client. A failure is one of the library's errors."""

    @abstractmethod
    def read(self, request: Fields, timeout: float) -> Fields: ...

    @abstractmethod
    def write(self, request: Fields, timeout: float, *, ttl: float = math.inf) -> Fields: ...

    def write_forgetfully(self, request: Fields, timeout: float,
                          losses: int) -> tuple[Fields, list[Fields]]:
        """Throws that many answers away if it can, and returns them after the last."""
        return self.write(request, timeout), []

    @abstractmethod
    def close(self) -> None: ...


C = TypeVar("C", bound=Carrier)


class CarriedDatabase(Database, Generic[C]):
    """A subclass replaces the feed, locks, renewals and pins, which need more than a Carrier. What
    it gives in their place has only the methods that workloads use."""

    def __init__(self, carrier: C, timeout: float) -> None:
        super().__init__(cast(Any, carrier), timeout)
        self.carrier = carrier

    def with_timeout(self, timeout: float) -> Database:
        return type(self)(self.carrier, timeout)


def failure(code: str, message: str, **fields: Any) -> Error:
    return error_of({**fields, "error": code, "message": message})
