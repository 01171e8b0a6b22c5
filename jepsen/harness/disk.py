"""A node's data directory, as the preloaded library lets it fail. See jepsen/preload/ledger.h."""

import ctypes
import mmap
import os
import random
import shutil
import struct
from collections import Counter
from pathlib import Path

SECTOR_BYTES = 512
UNDO_RECORD = struct.Struct(f"=qq{SECTOR_BYTES}s")
USUAL_SYNC_US = 500


class Controls(ctypes.Structure):
    """The struct of that name in jepsen/preload/calls.c. A change takes effect at once."""

    _fields_ = [(name, ctypes.c_int64) for name in (
        "wall_offset_ms", "sync_delay_us", "hung", "fail_next_sync", "write_errno", "growth_errno",
        "syncs_begun", "errors_given", "hang_marker")]

    def hang_once_written(self, marker: bytes) -> None:
        """Syncs hang from the write that holds this text, of at most eight bytes."""
        (self.hang_marker,) = struct.unpack("q", marker.ljust(8, b"\0"))


class Disk:
    """Only `controls` may be used while the node runs."""

    def __init__(self, data: Path) -> None:
        self.data = data.resolve()
        self._ledger = self.data.with_suffix(".ledger")
        self.data.mkdir()
        self._ledger.mkdir()
        with open(self._ledger / "controls", "w+b") as file:
            file.truncate(ctypes.sizeof(Controls))
            self.controls = Controls.from_buffer(mmap.mmap(file.fileno(), 0))
        self.controls.sync_delay_us = USUAL_SYNC_US

    def variables(self, library: Path) -> dict[str, str]:
        """The environment that puts a process on this disk."""
        return {"LD_PRELOAD": str(library), "JEPSEN_DATA": str(self.data),
                "JEPSEN_LEDGER": str(self._ledger)}

    def files(self) -> list[Path]:
        """Without those that a repair has set aside."""
        return sorted(path for path in self.data.rglob("*") if path.is_file()
                      and not path.relative_to(self.data).parts[0].startswith("damaged-"))

    def settle(self) -> None:
        """Takes all that the directory holds as synced."""
        self._clear_ledger()
        self._note_names(self.data)

    def wipe(self) -> None:
        shutil.rmtree(self.data)
        self.data.mkdir()
        self._clear_ledger()

    def remove(self) -> None:
        shutil.rmtree(self.data)
        shutil.rmtree(self._ledger)

    def lose_power(self, dice: random.Random, survival: float = 0.0) -> Counter[str]:
        """Drops what was never synced, and counts the "sectors" and "names" that changed. Each
        sector, each file's size and each directory's changes survive with the given chance."""
        lost: Counter[str] = Counter()
        lost["names"] = self._restore_names(self.data, dice, survival)
        for path in self.files():
            lost["sectors"] += self._restore_sectors(path, dice, survival)
        self.settle()
        return lost

    def _entry(self, kind: str, path: Path) -> Path:
        return self._ledger / f"{kind}-{path.stat().st_ino}"

    def _clear_ledger(self) -> None:
        for path in self._ledger.iterdir():
            if path.name != "controls":
                _remove(path)

    def _note_names(self, directory: Path) -> None:
        synced = self._entry("names", directory)
        synced.mkdir()
        for path in directory.iterdir():
            _copy_name(path, synced)
            if path.is_dir():
                self._note_names(path)

    def _restore_names(self, directory: Path, dice: random.Random, survival: float) -> int:
        changed = 0
        if dice.random() >= survival:
            synced = self._entry("names", directory)
            now, then = _names(directory), _names(synced)
            for name, _ in now - then:
                _remove(directory / name)
            for name, _ in then - now:
                _copy_name(synced / name, directory)
            changed = len({name for name, _ in now ^ then})
        return changed + sum(self._restore_names(path, dice, survival)
                             for path in sorted(directory.iterdir()) if path.is_dir())

    def _restore_sectors(self, path: Path, dice: random.Random, survival: float) -> int:
        undo = self._entry("undo", path)
        raw = undo.read_bytes() if undo.exists() else b""
        records = list(UNDO_RECORD.iter_unpack(raw[:len(raw) - len(raw) % UNDO_RECORD.size]))
        if not records:
            return 0
        size = path.stat().st_size
        synced_size = min(records[0][1], size)
        # What a file grew by reads as zeros where its size reached the disk and its data did not.
        grown = range(synced_size + -synced_size % SECTOR_BYTES, size, SECTOR_BYTES)
        old = {offset: sector for offset, _, sector in reversed(records) if offset < synced_size}
        old.update(dict.fromkeys(grown, bytes(SECTOR_BYTES)))
        dropped = [offset for offset in sorted(old) if dice.random() >= survival]
        with open(path, "r+b") as file:
            for offset in dropped:
                os.pwrite(file.fileno(), old[offset], offset)
            file.truncate(size if dice.random() < survival else synced_size)
        return len(dropped)


def flip_bit(path: Path, offset: int, bit: int = 0) -> None:
    with open(path, "r+b") as file:
        byte = os.pread(file.fileno(), 1, offset)[0]
        os.pwrite(file.fileno(), bytes([byte ^ 1 << bit]), offset)


def _names(directory: Path) -> set[tuple[str, int | None]]:
    """With each file's inode, since a rename gives an old name to a new file."""
    paths = directory.iterdir() if directory.exists() else ()
    return {(path.name, None if path.is_dir() else path.stat().st_ino) for path in paths}


def _copy_name(path: Path, directory: Path) -> None:
    if path.is_dir():
        (directory / path.name).mkdir(0o700)
    else:
        os.link(path, directory / path.name)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()
