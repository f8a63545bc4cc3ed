"""What a worker is asked, and what it answers."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..store import tolerances
from ..verdict import Tolerance, tolerance

Benchmark = dict[str, Any]  # an entry of asv's benchmarks.json
Values = tuple[str, ...]  # one combination of parameters, as asv's text
Profile = dict[str, tuple[str, float]]  # by function: its file, and its own seconds in one call

DEFAULT_TIMEOUT = 60.0  # asv's


def grid(params: list[list[str]]) -> list[Values]:
    return list(itertools.product(*params))


@dataclass(frozen=True)
class Job:
    """One benchmark at one combination of its parameters."""

    benchmark: Benchmark
    values: Values

    @property
    def name(self) -> str:
        return self.benchmark["name"] + (f"({', '.join(self.values)})" if self.values else "")

    @property
    def case(self) -> dict[str, str]:
        """Each parameter's value, as a user would type it."""
        pairs = zip(self.benchmark["param_names"], self.values, strict=True)
        return {name: value.strip("'") for name, value in pairs}

    @property
    def index(self) -> int:
        return grid(self.benchmark["params"]).index(self.values)

    @property
    def unit(self) -> str:
        return self.benchmark["unit"]

    @cached_property
    def tolerance(self) -> Tolerance:
        return tolerances.of(self.benchmark["name"], self.unit, tolerances.read(tolerances.OURS))

    @property
    def is_timed(self) -> bool:
        return self.benchmark["type"] == "time"

    @property
    def tracks_time(self) -> bool:
        """A time or a ratio that the benchmark takes itself: one noisy value, and no bursts."""
        return not self.is_timed and self.unit in ("seconds", "ratio")

    @property
    def varies(self) -> bool:
        """Whether it may depend on the machine's speed, and so needs the cores to itself."""
        return not (tolerance(self.unit).repeats or self.unit == "bytes")

    @property
    def has_draws(self) -> bool:
        return self.benchmark["has_draws"]

    @property
    def timeout(self) -> float:
        return self.benchmark.get("timeout") or DEFAULT_TIMEOUT


@dataclass(frozen=True)
class Outcome:
    value: float | None = None  # NaN if skipped, None if failed
    samples: list[float] | None = None
    number: int | None = None  # calls in each sample
    error: str = ""
    reason: str = ""  # for a skip
    overlap: float = 0.0  # of the draws in `samples`, as `Ratio.of_pairs` takes it
    is_whole: bool = False  # whether those are all the draws that the case has
    was_busy: bool = False  # whether other programs had the cores

    @property
    def skipped(self) -> bool:
        return self.value is not None and math.isnan(self.value)
