"""The clock of leases. Theirs runs on at the cluster while this machine is suspended."""

import time

# Where there is no such clock, as on macOS, CLOCK_MONOTONIC is the best there is.
_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def lease_time() -> float:
    return time.clock_gettime(_CLOCK)
