"""The base class of the suites."""

from collections.abc import Callable
from typing import TypeVar

import multiridge

from .harness.measure import FEWEST_SAMPLES

Method = TypeVar("Method", bound=Callable)


class Suite:
    """asv settings: up to 25 samples in a quarter of a second, and at least three."""

    version = "1"  # raise it in a suite whose meaning changes; asv would hash the source
    shares_process = True  # under our commands, so that data and imports outlive a case
    timeout = 600
    rounds = 1
    min_run_count = 1
    warmup_time = 0.05
    repeat: int | tuple[int, int, float] = (FEWEST_SAMPLES, 25, 0.25)


def named(title: str, unit: str = "seconds") -> Callable[[Method], Method]:
    """Give a benchmark the title and the unit that asv stores with it."""

    def decorate(method: Method) -> Method:
        vars(method).update(pretty_name=title, unit=unit)
        return method

    return decorate


def require(name: str) -> None:
    """Skip the benchmark on a commit of the core that does not have this name yet."""
    if not hasattr(multiridge, name):
        raise NotImplementedError(f"this commit has no {name}")
