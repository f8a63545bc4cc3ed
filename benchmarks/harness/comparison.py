"""The paired samples of one job on two sides, and what they say."""

import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

from .verdict import Ratio, Tolerance
from .workers import Job, Outcome, Profile

FEWEST_ROUNDS = 3  # two can agree by chance
BASE, HEAD = 0, 1
MOST_FUNCTIONS = 3
LEAST_GROWTH = 0.1  # of the first function's; below it, a profile shows only its own noise

Pair = tuple[Outcome, Outcome]


class Growth(NamedTuple):
    """A function of the core, and its own seconds in one call, under the profiler."""

    function: str
    file: str
    before: float
    after: float


@dataclass
class Comparison:
    job: Job
    tolerance: Tolerance
    rounds: list[list[Pair]] = field(default_factory=list)  # each from its own two processes
    draws: list[tuple[float, float]] = field(default_factory=list)  # test errors, seed by seed
    overlap: float = 0.0  # of those draws, as `Ratio.of_pairs` takes it
    growth: list[Growth] = field(default_factory=list)  # for a regression in time
    was_busy: bool = False  # whether other programs had the cores

    @property
    def pairs(self) -> list[Pair]:
        return [pair for pairs in self.rounds for pair in pairs]

    def value(self, side: int) -> float | None:
        values = self._values(side)
        return statistics.median(values) if values else None

    @property
    def is_complete(self) -> bool:
        return len(self._values(BASE)) == len(self._values(HEAD)) == len(self.pairs)

    @property
    def ratio(self) -> Ratio:
        """The head over the base. A round counts once: a process can be slow all its life."""
        if self.draws:
            logs = [Ratio.between(*draw).log for draw in self.draws]
        else:
            logs = [statistics.median(map(self._log, pairs)) for pairs in self.rounds]
        return Ratio.of_pairs(logs, self.overlap)

    @property
    def is_settled(self) -> bool:
        """Whether more rounds, or more draws, would not change the verdict."""
        if not self.is_complete:
            return True
        has_enough = bool(self.draws) or len(self.rounds) >= FEWEST_ROUNDS
        return has_enough and self.tolerance.is_decided(self.ratio)

    @property
    def error(self) -> str:
        return next((head.error for _, head in self.pairs if head.error), "")

    @property
    def verdict(self) -> str:
        if self.error:
            return "failed"
        if self.is_complete:
            return self.tolerance.judge(self.ratio, self.value(BASE))
        if self._values(BASE) and len(self._values(HEAD)) < len(self.pairs):
            return "lost"
        return "new" if self._values(HEAD) else "skipped"

    def _values(self, side: int) -> list[float]:
        values = (self._reading(pair[side]) for pair in self.pairs)
        return [value for value in values if math.isfinite(value)]

    def _reading(self, outcome: Outcome) -> float:
        """A burst counts by its fastest call, since a shared machine stalls many."""
        if self.job.is_timed and outcome.samples:
            return min(outcome.samples)
        return math.nan if outcome.value is None else outcome.value

    def _log(self, pair: Pair) -> float:
        return self.tolerance.ratio(*map(self._reading, pair)).log


def grown_most(profiles: list[tuple[Profile, Profile]]) -> list[Growth]:
    """From pairs of profiles. Functions are matched by name, so that a moved one is not new."""
    files = {name: file for _, head in profiles for name, (file, _) in head.items()}
    grown = []
    for name, file in files.items():
        pairs = [[side.get(name, ("", 0.0))[1] for side in pair] for pair in profiles]
        before = statistics.median(base for base, _ in pairs)
        gain = statistics.median(head - base for base, head in pairs)
        grown.append(
            (gain, Growth(name, file, *(float(f"{s:.3g}") for s in (before, before + gain))))
        )
    grown = sorted(grown, reverse=True)[:MOST_FUNCTIONS]
    return [growth for gain, growth in grown if gain > max(LEAST_GROWTH * grown[0][0], 0)]
