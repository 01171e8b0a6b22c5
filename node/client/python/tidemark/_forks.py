"""Tells objects that they are now a forked child's copies."""

import os
import weakref
from typing import Protocol


class Inherited(Protocol):
    def _after_fork(self) -> None:
        """Runs in the child, which has no other thread yet."""


_objects: "weakref.WeakSet[Inherited]" = weakref.WeakSet()


def tell_of_forks(inherited: Inherited) -> None:
    _objects.add(inherited)


def _tell_all() -> None:
    for inherited in list(_objects):
        inherited._after_fork()


os.register_at_fork(after_in_child=_tell_all)
