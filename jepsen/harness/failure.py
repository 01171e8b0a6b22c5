"""How a run ends early, and how it waits."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

PATIENCE_SECONDS = 60.0
POLL_SECONDS_MAX = 0.1


class Failure(Exception):
    """The cluster misbehaved in a way that no history shows: a crash, or no recovery."""


class SetupError(Exception):
    """The run cannot be staged. It says nothing about the cluster."""


def wait_for(condition: Callable[[], T | None], what: str) -> T:
    """Returns the first true value of the condition."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise Failure(f"waited {PATIENCE_SECONDS:g} s in vain for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, POLL_SECONDS_MAX)
    return value
