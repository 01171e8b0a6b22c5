"""The record of a run, as Jepsen's operation maps. workload.py describes them."""

import json
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .workload import Operation

NEMESIS = "nemesis"
NANOSECONDS = 1e9


class History:
    """Any thread may record. An operation is encoded at once, so nothing can change it later."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._lock = threading.Lock()
        self._began = time.monotonic_ns()

    def seconds(self) -> float:
        return (time.monotonic_ns() - self._began) / NANOSECONDS

    def record(self, fields: dict[str, Any]) -> None:
        with self._lock:
            stamp = {"index": len(self._lines), "time": time.monotonic_ns() - self._began}
            self._lines.append(json.dumps({**stamp, **fields}, separators=(",", ":")))

    def save(self, path: Path) -> list[Operation]:
        """Writes a JSON list with an operation on each line, and returns it as a reader sees it."""
        with self._lock:
            text = "[\n" + ",\n".join(self._lines) + "\n]\n"
        path.write_text(text)
        return list(json.loads(text))


def of_clients(operations: Iterable[Operation]) -> list[Operation]:
    return [operation for operation in operations if operation["process"] != NEMESIS]


def calls(operations: Iterable[Operation]) -> Iterator[tuple[Operation, Operation]]:
    """Each client's invocation with its completion."""
    invoked = {}
    for operation in of_clients(operations):
        if operation["type"] == "invoke":
            invoked[operation["process"]] = operation
        else:
            yield invoked.pop(operation["process"]), operation
