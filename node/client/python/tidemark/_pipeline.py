"""Many independent calls, sent in batches so that they share round trips and syncs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, SupportsIndex, TypeVar

from ._client import Client
from ._codec import Fields
from ._errors import UsageError
from ._forks import tell_of_forks
from ._keys import Key, key_bytes
from ._request import Request
from ._results import Committed, committed_of
from ._writes import Add, Condition, Delete, Patch, Put, Write, commit_request

T = TypeVar("T")

BATCH_REQUESTS_MAX = 1000
BATCH_BYTES_MAX = 4 << 20


class Pending(Generic[T]):
    """The outcome of a call in a pipeline."""

    def __init__(self, pipeline: "Pipeline", request: Request,
                 convert: Callable[[Fields], T]) -> None:
        self._pipeline = pipeline
        self._request = request
        self._convert = convert

    def result(self) -> T:
        """What the same call on a Database returns or raises. Sends its batch if need be."""
        if not self._request.settled:
            self._pipeline.flush()
        return self._convert(self._request.outcome())


class Pipeline:
    """From Database.pipeline. Each write is a commit of its own. Calls that name the same key take
    effect in the order made; others in any order. As a context manager it flushes at the end of
    the block, or drops what is unsent if the block raises. For one thread at a time."""

    def __init__(self, client: Client, timeout: float, raise_errors: bool) -> None:
        self._client = client
        self._timeout = timeout
        self._raise_errors = raise_errors
        self._batch = Batch()
        tell_of_forks(self)

    def __enter__(self) -> "Pipeline":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.flush()
        self._drop_unsent("the call was never sent, since its pipeline failed")

    def get(self, key: Key, default: Any = None) -> Pending[Any]:
        return self._queue(Request({"op": "get", "key": key_bytes(key)}), {key_bytes(key)},
                           lambda reply: (reply["entry"] or {"value": default})["value"])

    def put(self, key: Key, value: Any, *, lease: SupportsIndex | None = None,
            conditions: Iterable[Condition] = ()) -> Pending[int]:
        return self._write([Put(key, value, lease=lease)], conditions, _commit_id)

    def delete(self, key: Key, *, conditions: Iterable[Condition] = ()) -> Pending[int]:
        return self._write([Delete(key)], conditions, _commit_id)

    def add(self, key: Key, by: int | float = 1, *, field: str | None = None,
            conditions: Iterable[Condition] = ()) -> Pending[int | float]:
        return self._write([Add(key, by, field=field)], conditions,
                           lambda reply: committed_of(reply).results[0])

    def patch(self, key: Key, set: Mapping[str, Any] | None = None, *, unset: Sequence[str] = (),
              conditions: Iterable[Condition] = ()) -> Pending[int]:
        return self._write([Patch(key, set, unset=unset)], conditions, _commit_id)

    def commit(self, writes: Iterable[Write], *,
               conditions: Iterable[Condition] = ()) -> Pending[Committed]:
        return self._write(writes, conditions, committed_of)

    def flush(self) -> None:
        """Sends what is queued, and waits for every outcome."""
        requests, self._batch = self._batch.requests, Batch()
        if requests:
            self._client.settle(requests, self._timeout)
        if self._raise_errors:
            for request in requests:
                request.outcome()

    def _after_fork(self) -> None:
        self._drop_unsent("the call was queued before a fork, and only the parent sends it")

    def _drop_unsent(self, reason: str) -> None:
        for request in self._batch.requests:
            request.give_up(UsageError(reason))
        self._batch = Batch()

    def _write(self, writes: Iterable[Write], conditions: Iterable[Condition],
               convert: Callable[[Fields], T]) -> Pending[T]:
        fields = commit_request(writes, conditions)
        keys = {part.get("key") for part in fields["writes"] + fields.get("if", [])}
        return self._queue(Request(fields, is_write=True), keys, convert)

    def _queue(self, request: Request, keys: set[bytes | None],
               convert: Callable[[Fields], T]) -> Pending[T]:
        if not self._batch.admits(request, keys):
            self.flush()
        self._batch.add(request, keys)
        return Pending(self, request, convert)


class Batch:
    """A retry can overtake the rest of its batch, so no two requests in one share a key. Among
    keys, None stands for a range, which might hold any of them."""

    def __init__(self) -> None:
        self.requests: list[Request] = []
        self._keys: set[bytes | None] = set()
        self._size = 0

    def admits(self, request: Request, keys: set[bytes | None]) -> bool:
        independent = None not in keys and None not in self._keys and self._keys.isdisjoint(keys)
        return (independent and len(self.requests) < BATCH_REQUESTS_MAX
                and self._size + request.size <= BATCH_BYTES_MAX)

    def add(self, request: Request, keys: set[bytes | None]) -> None:
        self.requests.append(request)
        self._keys |= keys
        self._size += request.size


def _commit_id(reply: Fields) -> int:
    return int(reply["commit"])
