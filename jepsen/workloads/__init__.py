"""What clients do to a cluster. Each workload is judged by the checker of the same name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from jepsen.harness.workload import Workload

from .append import Append
from .bank import Bank
from .counter import Counter
from .etcd.append import EtcdAppend
from .etcd.lock import EtcdLock
from .etcd.register import EtcdRegister
from .etcd.watch import EtcdWatch
from .feed import Follow
from .index import Index
from .lock import Lock
from .register import Register
from .sets import Set
from .views import Views
from .watch import Watch

WORKLOADS: dict[str, Callable[[], Workload[Any]]] = {
    "register": Register,
    "append": partial(Append, "snapshot", "strong-snapshot-isolation"),
    "append-serializable": partial(Append, "serializable", "strict-serializable"),
    "bank": Bank,
    "set": Set,
    "counter": Counter,
    "views": Views,
    "index": Index,
    "watch": Watch,
    "feed": Follow,
    "lock": Lock,
    "etcd-register": EtcdRegister,
    "etcd-append": EtcdAppend,
    "etcd-watch": EtcdWatch,
    "etcd-lock": EtcdLock,
}
