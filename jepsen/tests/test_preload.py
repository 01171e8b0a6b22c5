"""The faulty disk does what the nemeses count on. A Python process stands in for the node."""

import errno
import os
import random
import subprocess
import sys
import time

import pytest

from jepsen.harness.disk import SECTOR_BYTES, Disk
from jepsen.harness.failure import wait_for
from jepsen.harness.node import Build

PRELUDE = """
import os, time
root = os.open(".", os.O_RDONLY)

def write(name, data, offset=0, sync=False):
    file = os.open(name, os.O_RDWR | os.O_CREAT)
    os.pwrite(file, data, offset)
    if sync:
        os.fdatasync(file)

def error_of(*arguments, **options):
    try:
        write(*arguments, **options)
    except OSError as error:
        return error.errno
"""


def spawn(disk, script):
    variables = {**os.environ, **disk.variables(Build.find().preload)}
    return subprocess.Popen([sys.executable, "-S", "-c", PRELUDE + script], cwd=disk.data,
                            env=variables, stdout=subprocess.PIPE, text=True)


def play(disk, script):
    process = spawn(disk, script)
    output, _ = process.communicate(timeout=60)
    assert process.returncode == 0
    return output.strip()


def contents(disk):
    return {str(path.relative_to(disk.data)): path.read_bytes() for path in disk.files()}


@pytest.fixture
def disk(tmp_path):
    """With one durable file."""
    made = Disk(tmp_path / "data")
    play(made, "write('a', b'old', sync=True); os.fsync(root)")
    return made


@pytest.mark.parametrize("script, survivors", [
    ("write('a', b'newer'); write('a', b'newest')", {"a": b"old"}),
    ("write('a', b'new', sync=True); write('a', b'x' * 5000, 1)", {"a": b"new"}),
    ("write('b', b'new', sync=True)", {"a": b"old"}),
    ("write('b', b'new'); os.fsync(root)", {"a": b"old", "b": b""}),
    ("os.unlink('a', dir_fd=root)", {"a": b"old"}),
    ("os.unlink('a', dir_fd=root); os.fsync(root)", {}),
    ("write('b', b'new', sync=True); os.rename('b', 'a', src_dir_fd=root)", {"a": b"old"}),
    ("write('b', b'new', sync=True); os.rename('b', 'a'); os.fsync(root)", {"a": b"new"}),
    ("os.mkdir('d'); write('d/b', b'new', sync=True); os.fsync(root)", {"a": b"old"}),
    ("os.mkdir('d'); write('d/b', b'new', sync=True); os.fsync(os.open('d', 0))", {"a": b"old"}),
    ("os.mkdir('d'); write('d/b', b'new', sync=True); os.fsync(os.open('d', 0)); os.fsync(root)",
     {"a": b"old", "d/b": b"new"}),
])
def test_power_loss_keeps_exactly_what_was_synced(disk, script, survivors):
    play(disk, script)
    for _ in range(2):
        disk.lose_power(random.Random(1))
        assert contents(disk) == survivors


def test_a_restart_does_not_make_unsynced_data_durable(disk):
    play(disk, "write('a', b'new')")
    assert play(disk, "print(open('a').read()); write('a', b'!', 3)") == "new"
    disk.lose_power(random.Random(1))
    assert contents(disk) == {"a": b"old"}


def test_a_torn_write_leaves_each_sector_old_or_new(disk):
    play(disk, "write('a', b'o' * 32768, sync=True); write('a', b'n' * 32768)")
    lost = disk.lose_power(random.Random(1), survival=0.5)
    data = contents(disk)["a"]
    sectors = [data[at:at + SECTOR_BYTES] for at in range(0, 32768, SECTOR_BYTES)]
    assert set(sectors) == {b"o" * SECTOR_BYTES, b"n" * SECTOR_BYTES}
    assert lost["sectors"] == sectors.count(b"o" * SECTOR_BYTES)


def test_a_failed_sync_drops_its_pages_and_the_next_succeeds(disk):
    disk.controls.fail_next_sync = True
    script = "print(error_of('a', b'newer', sync=True), error_of('a', b'', sync=True))"
    assert play(disk, script) == f"{errno.EIO} None"
    assert contents(disk) == {"a": b"old"}


def test_a_full_disk_refuses_growth_or_stops_in_mid_write(disk):
    disk.controls.growth_errno = errno.ENOSPC
    script = "print(error_of('a', b'new'), error_of('a', b'newer'))"
    assert play(disk, script) == f"None {errno.ENOSPC}"
    assert contents(disk) == {"a": b"new"}
    disk.controls.growth_errno, disk.controls.write_errno = 0, errno.ENOSPC
    assert play(disk, "print(error_of('a', b'x' * 4096))") == str(errno.ENOSPC)
    assert contents(disk) == {"a": b"x" * 2048}


def test_a_sync_that_hangs_has_saved_nothing(disk):
    disk.controls.hung, begun = True, disk.controls.syncs_begun
    with spawn(disk, "write('a', b'new', sync=True)") as process:
        try:
            wait_for(lambda: disk.controls.syncs_begun > begun, "the sync")
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.1)
        finally:
            process.kill()
    disk.lose_power(random.Random(1))
    assert contents(disk) == {"a": b"old"}


def test_syncs_hang_from_the_write_that_holds_the_marker(disk):
    disk.controls.hang_once_written(b"landmark")
    play(disk, "write('a', b'new', sync=True)")
    assert not disk.controls.hung
    play(disk, "write('a', b'a landmark here')")
    assert disk.controls.hung


def test_only_the_wall_clock_jumps(disk):
    disk.controls.wall_offset_ms = -86400 * 1000
    wall, monotonic = map(float, play(disk, "print(time.time(), time.monotonic())").split())
    assert time.time() - wall == pytest.approx(86400, abs=60)
    assert time.monotonic() - monotonic == pytest.approx(0, abs=60)
