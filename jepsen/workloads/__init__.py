"""What clients do to a cluster. Each workload is judged by the checker of the same name."""

from collections.abc import Callable
from functools import partial

from jepsen.harness.workload import Workload

from .append import Append
from .bank import Bank
from .counter import Counter
from .feed import Follow
from .index import Index
from .lock import Lock
from .register import Register
from .sets import Set
from .views import Views
from .watch import Watch

WORKLOADS: dict[str, Callable[[], Workload]] = {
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
}
