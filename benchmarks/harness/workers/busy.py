"""Notices when other programs have the cores.

Around each timed case, a thread asks each core for all its time. Under three quarters means busy.
"""

import hashlib
import math
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

LEAST_SHARE = 0.75  # of each core: one rival leaves a half, and BLAS waits for its slowest thread
# Several of the scheduler's time slices, or of the 16 ms ticks in which Windows counts CPU time.
SECONDS_PER_TRY = 0.125 if sys.platform == "win32" else 0.025
TRIES = 24  # the system's own chores take a core for up to half a second
SECONDS_BETWEEN_LOOKS = 1.0
WARNING = (
    "multiridge: warning: the machine is busy, so its times cannot be trusted. Those that are "
    "stored are marked. Close other programs, and run again."
)


class Watch:
    """It warns once. Ask only while the workers are idle, or it sees them."""

    def __init__(self) -> None:
        self._looked_at = -math.inf
        self._is_busy = self._has_warned = False

    def finds_busy(self) -> bool:
        if time.monotonic() - self._looked_at > SECONDS_BETWEEN_LOOKS:
            self._is_busy = is_busy()
            self._looked_at = time.monotonic()
        if self._is_busy and not self._has_warned:
            print(f"\n{WARNING}", file=sys.stderr, flush=True)  # asv leaves its line open
            self._has_warned = True
        return self._is_busy


def is_busy() -> bool:
    """Tried and not read from the system, whose load may be that of a container's host."""
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else range(os.cpu_count() or 1)
    with ThreadPoolExecutor(len(cores)) as pool:
        return all(min(pool.map(_share_of, cores)) < LEAST_SHARE for _ in range(TRIES))


def _share_of(core: int) -> float:
    """The part of its time that the core gives to a thread that wants it all."""
    if sys.platform == "linux":
        os.sched_setaffinity(0, {core})  # of this thread alone
    block = bytes(2**20)
    start, used = time.perf_counter(), time.thread_time()
    while time.perf_counter() - start < SECONDS_PER_TRY:
        hashlib.sha256(block)  # which lets go of the interpreter's lock
    return (time.thread_time() - used) / (time.perf_counter() - start)
