"""The handle on a cluster."""

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, SupportsIndex, TypeVar, overload

from ._census import parse_cluster_id
from ._client import TIMEOUT_SECONDS_MAX, Client, back_off
from ._codec import Fields, present
from ._connection import parse_endpoints
from ._credentials import Credentials, PemFile
from ._errors import ConflictError
from ._feed import Feed
from ._keys import Key, KeyRange, key_bytes
from ._lease import Lease
from ._lock import Lock
from ._named import NamedView
from ._pipeline import Pipeline
from ._reader import View
from ._renewal import Renewal
from ._results import Committed, Member, Status, committed_of, result_of
from ._transaction import Isolation, Transaction
from ._writes import Add, Condition, Delete, DeleteRange, Patch, Put, Write, commit_request

T = TypeVar("T")

# A lease that is known only by its id is renewed with the haste that one of this ttl needs.
UNKNOWN_TTL_SECONDS = 1.0


def connect(endpoints: str | Iterable[str] | None = None, *, timeout: float = 5.0,
            token: str | None = None, ca: PemFile | None = None,
            cluster_id: str | None = None, client_cert: PemFile | None = None,
            client_key: PemFile | None = None) -> "Database":
    """Connects to "A,B,C" or a list: by default $TIDEMARK_ENDPOINTS, or else the cluster of
    `tidemark dev`. Reads go to the first endpoint that works, and writes to the leader if it is
    among them. `timeout` is the seconds that a call may take, with all its retries.

    `token` and `ca` are by default $TIDEMARK_TOKEN and $TIDEMARK_CA. `ca` is a file of the CAs to
    trust; with it, host:port means tls+tcp://. `client_cert` and `client_key`, by default
    $TIDEMARK_CLIENT_CERT and $TIDEMARK_CLIENT_KEY, are files that stand in for a token.

    Only nodes of the cluster `cluster_id`, by default $TIDEMARK_CLUSTER_ID, are used. With none
    given, endpoints of different clusters are BadRequestError, unless most are in one."""
    credentials = Credentials(token, ca, client_cert, client_key)
    client = Client(parse_endpoints(endpoints, credentials), credentials,
                    parse_cluster_id(cluster_id))
    database = Database(client, timeout)
    client.choose_cluster(timeout)
    database.status()
    return database


class Database(View):
    """From `connect`. Its reads are linearizable. Its writes are retried through failovers and
    take effect once. Threads may share it, and a forked child may go on using it."""

    def __init__(self, client: Client, timeout: float) -> None:
        if not 0 < timeout <= TIMEOUT_SECONDS_MAX:
            raise ValueError(f"a timeout is above 0 and at most {TIMEOUT_SECONDS_MAX:g} seconds")
        super().__init__(client, timeout, {})

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections, and stops keeping leases alive."""
        self._client.close()

    def with_timeout(self, timeout: float) -> "Database":
        """The same connections, with another timeout. Closing either closes both."""
        return Database(self._client, timeout)

    @overload
    def at(self, view: str) -> NamedView:
        ...

    @overload
    def at(self, view: int) -> View:
        ...

    def at(self, view: int | str) -> View:
        """Reads at a commit id or a named pin. They need only one node."""
        if isinstance(view, str):
            return NamedView(self._client, self._timeout, view)
        return View(self._client, self._timeout, {"at": operator.index(view)})

    def at_least(self, commit: int) -> View:
        """Each read sees a node's newest commit, once the node has this one."""
        return View(self._client, self._timeout, {"at_least": operator.index(commit)})

    def put(self, key: Key, value: Any, *, lease: SupportsIndex | None = None,
            conditions: Iterable[Condition] = ()) -> int:
        """Returns the commit id, as do `delete`, `delete_range` and `patch`."""
        return self.commit([Put(key, value, lease=lease)], conditions=conditions).commit

    def delete(self, key: Key, *, conditions: Iterable[Condition] = ()) -> int:
        return self.commit([Delete(key)], conditions=conditions).commit

    def delete_range(self, prefix: Key | None = None, *, start: Key | None = None,
                     end: Key | None = None, conditions: Iterable[Condition] = ()) -> int:
        write = DeleteRange(prefix, start=start, end=end)
        return self.commit([write], conditions=conditions).commit

    def add(self, key: Key, by: int | float = 1, *, field: str | None = None,
            conditions: Iterable[Condition] = ()) -> int | float:
        """Adds to the value, or to a field of it, and returns the sum. Absent counts as 0."""
        return self.commit([Add(key, by, field=field)], conditions=conditions).results[0]

    def patch(self, key: Key, set: Mapping[str, Any] | None = None, *, unset: Sequence[str] = (),
              conditions: Iterable[Condition] = ()) -> int:
        """Sets and then removes fields of a document, named as in "address.city"."""
        return self.commit([Patch(key, set, unset=unset)], conditions=conditions).commit

    def commit(self, writes: Iterable[Write], *, conditions: Iterable[Condition] = (),
               snapshot: int | None = None) -> Committed:
        """Applies all the writes in order, or none. With `snapshot`, ConflictError if a key that
        they write has a version above that view."""
        return committed_of(self._write(commit_request(writes, conditions, snapshot)))

    def transaction(self, isolation: Isolation = "snapshot", *,
                    read_own_writes: bool = True) -> Transaction:
        """Begins a transaction at the newest commit."""
        return Transaction(self, isolation, read_own_writes)

    def transact(self, function: Callable[[Transaction], T], isolation: Isolation = "snapshot", *,
                 read_own_writes: bool = True, attempts: int = 100) -> T:
        """Runs the function in a transaction, commits, and returns the function's result. After a
        conflict it runs it again in a new one, following a random pause that grows."""
        for attempt in itertools.count(1):
            try:
                with self.transaction(isolation, read_own_writes=read_own_writes) as transaction:
                    result = function(transaction)
                break
            except ConflictError:
                if attempt >= attempts:
                    raise
                back_off(attempt - 1)
        return result

    def pipeline(self, *, raise_errors: bool = True) -> Pipeline:
        """With `raise_errors`, whichever call sends a batch raises the batch's first error.
        Without it, only Pending.result shows a failure."""
        return Pipeline(self._client, self._timeout, raise_errors)

    def changes(self, prefix: Key | None = None, *, start: Key | None = None,
                end: Key | None = None, after: int | None = None) -> Feed:
        """Follows the commits that touch a range: those above `after`, or else from now on."""
        if after is None:
            after = self.scan(prefix, start=start, end=end, limit=0, keys_only=True).view
        return Feed(self._client, self._timeout, KeyRange.of(prefix, start, end), after)

    def create_index(self, name: str, *, prefix: Key, field: str, unique: bool = False) -> int:
        """Returns the commit that completed it. For a long build, use `with_timeout`, or call
        again after UnknownOutcomeError: the same definition again waits for the same build."""
        return int(self._write({"op": "index_create", "name": name, "prefix": key_bytes(prefix),
                                "field": field, "unique": unique})["commit"])

    def drop_index(self, name: str) -> int:
        return int(self._write({"op": "index_drop", "name": name})["commit"])

    def create_pin(self, name: str, *, at: int | None = None) -> int:
        """Keeps a view, by default the newest, on every node until the pin is dropped. Returns
        that view, which `at(name)` reads."""
        return int(self._write({"op": "pin_create", "name": name, **present(at=at)})["view"])

    def drop_pin(self, name: str) -> int:
        return int(self._write({"op": "pin_drop", "name": name})["commit"])

    def grant_lease(self, ttl: float) -> Lease:
        return Lease(self._client, self._timeout, ttl)

    def renew_lease(self, lease: SupportsIndex) -> None:
        """For a lease known by its id, such as Entry.lease; as is `revoke_lease`."""
        ttl = lease.ttl if isinstance(lease, Lease) else UNKNOWN_TTL_SECONDS
        Renewal(self._client, self._timeout, operator.index(lease), ttl).send()

    def revoke_lease(self, lease: SupportsIndex) -> int:
        return int(self._write({"op": "lease_revoke", "lease": operator.index(lease)})["commit"])

    def lock(self, key: Key, *, ttl: float = 10.0, value: Any = None) -> Lock:
        """A lock that is not yet acquired. `value` is the key's, and may say who holds it."""
        return Lock(self._client, self._timeout, key, ttl, value)

    def status(self) -> Status:
        """Of the node that serves reads. To ask a certain node, connect to it alone."""
        reply = self._read({"op": "status"})
        members = [result_of(Member, member) for member in reply["members"]]
        return result_of(Status, {**reply, "members": members})

    def vacuum(self, *, to: int | None = None) -> int:
        """Returns the new horizon. `to` overrides the retention window, but never a pin."""
        return int(self._read({"op": "vacuum", **present(to=to)})["horizon"])

    def _write(self, request: Fields) -> Fields:
        return self._client.write(request, self._timeout)
