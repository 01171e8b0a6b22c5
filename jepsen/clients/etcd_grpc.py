"""etcd's API over gRPC, through the client of the listener's own tests.

gRPC starts its threads with a process's first channel, and they dial from that network namespace
ever after. So a process that makes more than one cluster must use proxies.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import etcd_client  # type: ignore[import]
import grpc  # type: ignore[import]

from jepsen.harness.network import ETCD_PORT
from jepsen.harness.node import Node

from .carrier import Fields, failure
from .etcd import UNAVAILABLE, Etcd, Message, Status, Stream, Transport

# gRPC's own pauses between attempts to connect would outlast the faults.
REDIAL_MS = 100
OPTIONS = [("grpc.initial_reconnect_backoff_ms", REDIAL_MS),
           ("grpc.max_reconnect_backoff_ms", REDIAL_MS)]


def connect(nodes: Sequence[Node]) -> Etcd:
    return Etcd.connect(Grpc(nodes[0]), nodes[0].security.token)


class Grpc(Transport):
    def __init__(self, node: Node) -> None:
        ca = node.security.ca
        credentials = grpc.ssl_channel_credentials(Path(ca).read_bytes()) if ca else None
        self._client = etcd_client.Etcd(f"{node.host}:{ETCD_PORT}", None, credentials, OPTIONS)
        self._may_be_down = False

    def call(self, method: str, request: Fields, seconds: float) -> Message:
        self._prepare(seconds)
        try:
            return self._client.call(method, timeout=seconds, **request)
        except grpc.RpcError as error:
            raise self._status_of(error) from None

    def stream(self, method: str, requests: Sequence[Fields], seconds: float) -> Stream:
        self._prepare(seconds)
        stream = self._client.stream(method, timeout=None)
        for request in requests:
            stream.send(**request)
        return Stream(self._replies(stream), stream.__exit__, stream.send)

    def close(self) -> None:
        self._client.channel.close()

    def _prepare(self, seconds: float) -> None:
        """Waits for a connection, as etcd's Go client does. Otherwise each write to a dead node
        would end at once with code 14, and its unknown outcome would excuse too much."""
        self._client.metadata = [("token", self.token)] if self.token else []
        if self._may_be_down:
            probe = self._client.begin("KV/Range", seconds, wait_for_ready=True, key=b"any",
                                       serializable=True)
            if probe.exception() is not None:
                raise failure("unavailable", "the node does not answer")
            self._may_be_down = False

    def _replies(self, stream: Any) -> Iterator[Message]:
        try:
            yield from stream
        except grpc.RpcError as error:
            raise self._status_of(error) from None

    def _status_of(self, error: Any) -> Status:
        status = Status(*etcd_client.failure_of(error))
        if status.code == UNAVAILABLE and not status.text.startswith("etcdserver: "):
            self._may_be_down = True
        return status
