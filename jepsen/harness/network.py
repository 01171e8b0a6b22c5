"""What lies between the nodes. Clients always reach every node."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

CLIENT_PORT = 9400
PEER_PORT = 9401
HTTP_PORT = 9402
ETCD_PORT = 9403

Link = tuple[int, int]  # from one node, to another


def between(these: Iterable[int], those: Iterable[int]) -> set[Link]:
    """Both directions of every link from one group to the other."""
    others = list(those)
    return {link for one in these for other in others for link in ((one, other), (other, one))}


class Network(ABC):
    """For nodes 1 to `size`. Only the thread that made it, and threads that this one starts
    afterwards, are sure to reach the nodes. The same thread closes it."""

    name: ClassVar[str]

    def __init__(self) -> None:
        self._cut: frozenset[Link] = frozenset()
        self._loss_percent = 0

    def cut(self, links: Iterable[Link]) -> None:
        """From now on exactly these links carry nothing, and no sender is told."""
        self._cut = frozenset(links)
        self._apply()

    def lose(self, percent: int) -> None:
        """From now on every link loses this share of its packets."""
        self._loss_percent = percent
        self._apply()

    def peer_address(self, node: int) -> str:
        """Where the node listens for peers."""
        return f"tcp://{self.host(node)}:{PEER_PORT}"

    def dial_address(self, source: int, target: int) -> str:
        """Where one node finds another."""
        return self.peer_address(target)

    def launcher(self, node: int) -> list[str]:
        """Put before a command, runs it on the node's machine."""
        return []

    @abstractmethod
    def host(self, node: int) -> str:
        """The node's IP address."""

    @abstractmethod
    def close(self) -> None:
        """Leaves nothing behind."""

    @abstractmethod
    def _apply(self) -> None:
        """Brings `_cut` and `_loss_percent` into force."""
