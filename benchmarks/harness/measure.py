"""Instruments: clocks for comparing two calls, a memory gauge, and the error of a result."""

import ctypes
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

Call = Callable[[], Any]

ROUND_OFF = 1e-13  # float64 errors below this differ only by chance
LONG_CALL = 1.0  # seconds; warming up makes no visible difference to a call this long
FEWEST_SAMPLES = 3  # however slow the call: one has no spread, and two no middle


class Samples(TypedDict):
    """What a `track_` benchmark returns for asv to store a median and its interval."""

    samples: list[float]
    number: int


def settle(patience: float = 1.0) -> None:
    """Wait until the thread pools stop spinning, so that they steal no core from the next call."""
    window = 0.01
    deadline = time.perf_counter() + patience
    while time.perf_counter() < deadline:
        before = time.process_time()
        time.sleep(window)
        if time.process_time() - before < window / 5:
            return


def seconds(call: Call) -> float:
    """The time of one call."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def burst(call: Call, budget: float = 0.05) -> list[float]:
    """The times of calls that fill `budget` seconds, after one that only wakes the pools."""
    settle()
    first = seconds(call)
    if first > LONG_CALL:
        return [first]
    samples = [seconds(call)]
    while sum(samples) < budget or (len(samples) < 5 and sum(samples) < 0.1):
        samples.append(seconds(call))
    return samples


def paired_ratio(ours: Call, theirs: Call, rounds: int = 7, budget: float = 2.0) -> Samples:
    """Our time over theirs, in alternating bursts, until `rounds` or `budget` seconds are up.

    A burst counts by its fastest call, since a shared machine stalls many. Its speed also drifts,
    so only adjacent bursts are compared.
    """
    deadline = time.perf_counter() + budget
    ratios: list[float] = []
    while len(ratios) < FEWEST_SAMPLES or (len(ratios) < rounds and time.perf_counter() < deadline):
        ratios.append(min(burst(ours)) / min(burst(theirs)))
    return Samples(samples=ratios, number=1)


@dataclass(frozen=True)
class Probe:
    """All that one call can tell."""

    result: Any
    seconds: float
    memory: float  # bytes by which the call raised the peak; NaN where there is no gauge


def probe(call: Call, device: str = "cpu") -> Probe:
    """Call once, under the clock and the memory gauge."""
    memory_rise = _start_memory_gauge(device)
    start = time.perf_counter()
    result = call()
    return Probe(result, time.perf_counter() - start, memory_rise())


def relative_error(got: np.ndarray, want: np.ndarray) -> float:
    """‖got − want‖ / ‖want‖, computed in float64."""
    want = np.asarray(want, dtype=np.float64)
    return float(np.linalg.norm(got - want) / np.linalg.norm(want))


def _start_memory_gauge(device: str) -> Callable[[], float]:
    if device == "cuda":
        import torch

        torch.cuda.reset_peak_memory_stats()
        allocated = torch.cuda.memory_allocated()
        return lambda: float(torch.cuda.max_memory_allocated() - allocated)
    if device != "cpu" or sys.platform != "linux":
        return lambda: float("nan")
    # Freed memory that malloc still holds would be reused unseen, so hand it back first.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    except OSError:
        return lambda: float("nan")
    resident = _high_water_mark()
    return lambda: max(_high_water_mark() - resident, 0.0)


def _high_water_mark() -> float:
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * float(kibibytes)
