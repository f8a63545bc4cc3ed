"""Instruments: clocks for comparing two calls, and the error of a result."""

import time
from collections.abc import Callable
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


def relative_error(got: np.ndarray, want: np.ndarray) -> float:
    """‖got − want‖ / ‖want‖, computed in float64."""
    want = np.asarray(want, dtype=np.float64)
    return float(np.linalg.norm(got - want) / np.linalg.norm(want))
