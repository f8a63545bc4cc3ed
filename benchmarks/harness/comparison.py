"""What the paired samples of one job say: a ratio, its interval and a verdict."""

import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

from scipy.special import stdtrit

from .tolerances import tolerance
from .workers import Job, Outcome, Profile

CONFIDENCE = 0.99  # as of asv's own intervals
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
    factor: float  # the smallest change that counts
    rounds: list[list[Pair]] = field(default_factory=list)  # each from its own two processes
    growth: list[Growth] = field(default_factory=list)  # for a regression in time

    @property
    def pairs(self) -> list[Pair]:
        return [pair for pairs in self.rounds for pair in pairs]

    def values(self, side: int) -> list[float]:
        values = (self._value(pair[side]) for pair in self.pairs)
        return [value for value in values if math.isfinite(value)]

    @property
    def is_complete(self) -> bool:
        return len(self.values(BASE)) == len(self.values(HEAD)) == len(self.pairs)

    @property
    def ratio(self) -> float:
        """The head over the base."""
        return math.exp(statistics.fmean(self._logs()))

    @property
    def interval(self) -> tuple[float, float]:
        """Student's, over the rounds: a process can be a few percent slow all its life."""
        logs, ratio = self._logs(), self.ratio
        if len(logs) < 2:
            return ratio, ratio
        error = statistics.stdev(logs) / len(logs) ** 0.5
        margin = math.exp(stdtrit(len(logs) - 1, (1 + CONFIDENCE) / 2) * error)
        return ratio / margin, ratio * margin

    def direction(self, factor: float) -> int:
        """1 if the head is worse by more than this factor, -1 if it is that much better, else 0."""
        gap = statistics.median(self.values(HEAD)) - statistics.median(self.values(BASE))
        if abs(gap) < tolerance(self.job.unit).amount:
            return 0
        return (self.ratio > factor) - (self.ratio < 1 / factor)

    @property
    def is_settled(self) -> bool:
        """Whether more rounds would not change the verdict."""
        if not self.is_complete:
            return True
        if len(self.rounds) < FEWEST_ROUNDS:
            return False
        low, high = self.interval
        return not any(low <= bound <= high for bound in (self.factor, 1 / self.factor))

    @property
    def error(self) -> str:
        return next((head.error for _, head in self.pairs if head.error), "")

    @property
    def verdict(self) -> str:
        if self.error:
            return "failed"
        if not self.is_complete:
            if self.values(BASE) and len(self.values(HEAD)) < len(self.pairs):
                return "lost"
            return "new" if self.values(HEAD) else "skipped"
        direction, (low, high) = self.direction(self.factor), self.interval
        if not direction:
            return "unchanged"
        if low <= 1 <= high:
            return "inconclusive"
        return "regression" if direction > 0 else "improvement"

    @property
    def blocks(self) -> bool:
        return self.verdict in ("regression", "failed", "lost")

    def _value(self, outcome: Outcome) -> float:
        """A burst counts by its fastest call, since a shared machine stalls many."""
        if self.job.is_timed and outcome.samples:
            return min(outcome.samples)
        return math.nan if outcome.value is None else outcome.value

    def _logs(self) -> list[float]:
        return [
            statistics.median(math.log(ratio_of(*map(self._value, pair))) for pair in pairs)
            for pairs in self.rounds
        ]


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


def ratio_of(before: float, after: float) -> float:
    """After over before. Where one is not positive, a number between 1/2 and 2 on the same side."""
    if min(before, after) > 0:
        return after / before
    size = abs(before) + abs(after)
    return 2 ** ((after - before) / size) if size else 1.0
