"""The rows of the comparison, and Tidemark's targets as multiples of its peers' figures."""

from collections.abc import Mapping
from dataclasses import dataclass

from .system import Work

RATE = "/s"
# The least share of its plain rate that a row keeps with TLS.
TLS_TARGET = 0.7


@dataclass(frozen=True)
class Row:
    name: str
    title: str  # {many} stands for the number of keys in the large data set
    unit: str
    targets: Mapping[str, float]
    work: Work | None = None
    other_peers: tuple[str, ...] = ()
    plain: str | None = None  # in a row with TLS, the name of the same row without

    @property
    def higher_is_better(self) -> bool:
        return self.unit == RATE

    def applies_to(self, system: str) -> bool:
        return system in ("tidemark", *self.targets, *self.other_peers)


ROWS = [
    Row("put", "Put, 256 in flight on 4 connections", RATE,
        {"etcd": 20, "redis": 1.5}, Work("put")),
    Row("put-64", "Put, 64 connections, one each", RATE,
        {"etcd": 6}, Work("put", 64, 1), ("postgres", "redis")),
    Row("put-one", "Put, one at a time, median", "ms",
        {"etcd": 0.45, "postgres": 1}, Work("put", 1, 1), ("redis",)),
    Row("get-at", "Get at a commit on a follower, 256 in flight", RATE,
        {"etcd": 100, "redis": 1}, Work("get-at")),
    Row("get-at-one", "Get at a commit, one at a time, median", "ms",
        {"etcd": 0.25}, Work("get-at", 1, 1), ("postgres", "redis")),
    Row("get", "Linearizable get, 256 in flight", RATE, {"etcd": 50}, Work("get")),
    Row("transaction", "Read two keys and write both, 256 in flight", RATE,
        {"etcd": 40}, Work("transaction")),
    Row("scan", "Scan of 100 keys at a commit, 16 in flight", RATE,
        {"etcd": 10}, Work("scan", 4, 4)),
    Row("memory", "Memory of a node with {many} keys", "MB", {"etcd": 0.4}),
    Row("restart", "Restart with {many} keys, to the first read", "s", {"etcd": 0.12}),
    Row("failover", "Leader killed, to the next commit", "s", {"etcd": 0.2}),
]
ROWS += [Row(f"{row.name}-tls", f"With TLS: {row.title[0].lower()}{row.title[1:]}", RATE, {},
             plain=row.name) for row in ROWS if row.name in ("put", "get-at", "get")]
