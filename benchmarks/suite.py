"""The base class of the suites."""

import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Self, TypeVar

from .harness.measure import FEWEST_SAMPLES

Method = TypeVar("Method", bound=Callable)

# For the standard and quick runs and the gate, the cases that each measures. An entry gives the
# values to keep of some parameters, and the others keep all. The full run has every case.
Runs = Mapping[str, Sequence[Mapping[str, Sequence[object]]]]
EVERY_CASE: Sequence[Mapping[str, Sequence[object]]] = [{}]
STANDARD: Runs = {"standard": EVERY_CASE}
ONLY_IN_FULL: Runs = {}


class Suite:
    """asv settings: up to 25 samples in a quarter of a second, and at least three."""

    version = "1"  # raise it in a suite whose meaning changes; asv would hash the source
    shares_process = True  # under our commands, so that data and imports outlive a case
    runs: Runs | None = None  # unless it says otherwise, a suite is whole in every run
    held_fixed = ""  # what its parameters do not vary, for the Scaling page
    timeout = 600
    rounds = 1
    min_run_count = 1
    warmup_time = 0.05
    repeat: int | tuple[int, int, float] = (FEWEST_SAMPLES, 25, 0.25)


class MeanError(float):
    """The geometric mean of some draws' test errors, which are stored with it."""

    draws: list[float]

    @classmethod
    def of(cls, errors: Iterable[float]) -> Self:
        draws = list(errors)
        mean = cls(statistics.geometric_mean(draws))
        mean.draws = draws
        return mean


def named(title: str, unit: str = "seconds", **own: str | Runs) -> Callable[[Method], Method]:
    """Give a benchmark a title and a unit, and any `version` or `runs` that are not its suite's."""

    def decorate(method: Method) -> Method:
        vars(method).update(pretty_name=title, unit=unit, **own)
        return method

    return decorate
