"""A network namespace for each node, and one more that routes between them and holds the clients.

The namespaces have no names and no link to the host's. Only this process's handles and the nodes
keep them alive, so the kernel removes them however the run ends.
"""

import contextlib
import ctypes
import os
import shutil
import subprocess
from pathlib import Path

from .failure import SetupError
from .network import Network

CLONE_NEWNET = 0x40000000
THREAD_NAMESPACE = "/proc/thread-self/ns/net"
TOOL_PATH = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"

_libc = ctypes.CDLL(None, use_errno=True)


class Namespaces(Network):
    name = "network namespaces"

    def __init__(self, size: int) -> None:
        super().__init__()
        with contextlib.ExitStack() as self._undo:
            home = self._hold_current()
            self._nodes = {1: self._enter_new()}
            self._undo.callback(_enter, home)
            self._nodes.update({node: self._enter_new() for node in range(2, size + 1)})
            self._router = self._enter_new()
            Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
            self._wire()
            self._apply()
            self._undo = self._undo.pop_all()

    def host(self, node: int) -> str:
        return f"10.0.{node}.2"

    def launcher(self, node: int) -> list[str]:
        return _inside(self._nodes[node])

    def close(self) -> None:
        self._undo.close()

    def _hold_current(self) -> int:
        handle = os.open(THREAD_NAMESPACE, os.O_RDONLY)
        self._undo.callback(os.close, handle)
        return handle

    def _enter_new(self) -> int:
        _require(_libc.unshare(CLONE_NEWNET), "make a network namespace")
        return self._hold_current()

    def _wire(self) -> None:
        for node, handle in self._nodes.items():
            _run(self._router, ["ip", "-batch", "-"], [
                f"link add name n{node} type veth peer name eth0 netns {_path(handle)}",
                f"address add 10.0.{node}.1/24 dev n{node}",
                f"link set n{node} up"])
            _run(handle, ["ip", "-batch", "-"], [
                f"address add {self.host(node)}/24 dev eth0",
                "link set lo up",
                "link set eth0 up",
                f"route add default via 10.0.{node}.1"])

    def _apply(self) -> None:
        rules = [f"iifname n{source} oifname n{target} drop" for source, target in self._cut]
        if self._loss_percent:
            rules.append(f"numgen random mod 100 <= {self._loss_percent - 1} drop")
        _run(self._router, ["nft", "-f", "-"], [
            "add table ip faults",
            "add chain ip faults links { type filter hook forward priority 0; }",
            "flush chain ip faults links",
            *(f"add rule ip faults links {rule}" for rule in rules)])


def _require(result: int, what: str) -> None:
    if result != 0:
        raise SetupError(f"cannot {what}: {os.strerror(ctypes.get_errno())}")


def _enter(handle: int) -> None:
    _require(_libc.setns(handle, CLONE_NEWNET), "return to the first network namespace")


def _path(handle: int) -> str:
    return f"/proc/{os.getpid()}/fd/{handle}"


def _tool(name: str) -> str:
    path = shutil.which(name, path=TOOL_PATH)
    if path is None:
        raise SetupError(f"{name} is not installed")
    return path


def _inside(handle: int) -> list[str]:
    return [_tool("nsenter"), f"--net={_path(handle)}"]


def _run(handle: int, command: list[str], lines: list[str]) -> None:
    done = subprocess.run([*_inside(handle), _tool(command[0]), *command[1:]], text=True,
                          input="\n".join(lines) + "\n", capture_output=True)
    if done.returncode != 0:
        raise SetupError(f"{command[0]} failed: {done.stderr.strip()}")
