"""Threads that ask several endpoints at once, and that may outlast the call which began them."""

import os
import threading
import time
from collections.abc import Callable

FORK_WAIT_SECONDS = 0.1


class Asker(threading.Thread):
    """Has a deadline of its own, so nobody needs to join it."""


def start_thread(name: str, work: Callable[[], None]) -> None:
    Asker(target=work, daemon=True, name=f"tidemark {name}").start()


def _let_finish() -> None:
    """Programs often fork just after they connect, and a child would inherit the locks that such a
    thread holds in the resolver or in OpenSSL. One that takes longer waits for a silent node."""
    deadline = time.monotonic() + FORK_WAIT_SECONDS
    for thread in threading.enumerate():
        if isinstance(thread, Asker) and thread.is_alive():
            thread.join(max(0.0, deadline - time.monotonic()))


os.register_at_fork(before=_let_finish)
