"""Whether a value moved, by how much, and with what interval.

The gate, the history and the pages all ask here.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

CONFIDENCE = 0.99  # as of asv's own intervals
TEST_ERROR = "1 - R²"
LOG_LOSS = "log loss"
DRAWN_UNITS = (TEST_ERROR, LOG_LOSS)  # of errors that are means over seeded draws

Verdict = Literal["regression", "improvement", "inconclusive", "unchanged"]
CHANGED = ("regression", "improvement")


@dataclass(frozen=True)
class Ratio:
    """After over before, with its interval."""

    value: float
    low: float
    high: float

    @classmethod
    def between(cls, before: float, after: float) -> Self:
        """With no interval. If one is not positive, between 1/2 and 2, on the side of the move."""
        if min(before, after) > 0:
            value = after / before
        else:
            size = abs(before) + abs(after)
            value = 2 ** ((after - before) / size) if size else 1.0
        return cls(value, value, value)

    @classmethod
    def of_pairs(cls, logs: Sequence[float], overlap: float = 0.0) -> Self:
        """The geometric mean of paired ratios, from their logarithms, with Student's interval.

        Folds of one data set share rows, so their mean varies more than that of fresh draws.
        `overlap`, a fold's test rows over its training rows, allows for that (Nadeau and Bengio,
        2003).
        """
        from scipy.special import stdtrit  # asv loads this module, and does not require SciPy

        count, margin = len(logs), 0.0
        if count > 1:
            error = statistics.stdev(logs) * math.sqrt(1 / count + overlap)
            margin = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * error
        return cls.around(statistics.fmean(logs), margin)

    @classmethod
    def product(cls, ratios: Sequence["Ratio"], power: float = 1.0) -> Self:
        """Of independent ratios, whose margins add in quadrature."""
        log = sum(ratio.log for ratio in ratios)
        margin = math.hypot(*(ratio.margin for ratio in ratios))
        return cls.around(power * log, abs(power) * margin)

    @classmethod
    def around(cls, log: float, margin: float) -> Self:
        return cls(math.exp(log), math.exp(log - margin), math.exp(log + margin))

    @property
    def log(self) -> float:
        return math.log(self.value)

    @property
    def margin(self) -> float:
        """Half the interval's width, in logarithms."""
        return math.log(self.high / self.low) / 2

    def without(self, parts: Sequence["Ratio"]) -> "Ratio":
        """What is left of it, once these parts of the change are taken out."""
        return Ratio.product([self, Ratio.product(parts, power=-1)])

    def admits(self, value: float) -> bool:
        return self.low <= value <= self.high


@dataclass(frozen=True)
class Tolerance:
    """A change counts when it is larger than both the factor and the amount."""

    factor: float
    amount: float = 0.0
    is_noisy: bool = False  # whether two runs of the same code are known to differ
    repeats: bool = False  # or known to agree; of a user's own unit we know neither
    finest: float = 0.0  # a smaller factor that pairs still resolve
    higher_is_better: bool = False

    @property
    def fine(self) -> "Tolerance":
        """For blaming a commit, which costs nobody a merge, so it can be stricter than the gate."""
        return replace(self, factor=self.finest or self.factor)

    def judge(self, ratio: Ratio, before: float | None = None) -> Verdict:
        """`before` is the earlier value, without which the amount is taken to be passed."""
        is_small = 1 / self.factor <= ratio.value <= self.factor
        gap = math.inf if before is None else max(before, self.amount) * abs(ratio.value - 1)
        if is_small or gap < self.amount:
            return "unchanged"
        if ratio.admits(1):
            return "inconclusive"
        return "regression" if self.loss(ratio.value) > 1 else "improvement"

    def loss(self, factor: float) -> float:
        """How many times worse a value got, when it changed by this factor."""
        return 1 / factor if self.higher_is_better else factor

    def without_factor(self, before: float, after: float) -> str:
        """A move in words, if no factor describes it. Its `ratio` then only ranks it."""
        if min(before, after) < 0:
            return "higher" if after > before else "lower"
        for end, value, other in (("from", before, after), ("to", after, before)):
            if value < other and (value == 0 or value < self.amount <= other):
                return f"{end} almost zero" if value else f"{end} zero"
        return ""

    def ratio(self, before: float, after: float) -> Ratio:
        """Of two single values. Those under the amount are all alike."""
        least = self.amount or -math.inf
        return Ratio.between(max(before, least), max(after, least))

    def has_moved(self, before: float, after: float) -> bool:
        return self.judge(self.ratio(before, after), before) != "unchanged"

    def is_decided(self, ratio: Ratio) -> bool:
        """Whether the interval lies to one side of each bound, so that more pairs are idle."""
        return not (ratio.admits(self.factor) or ratio.admits(1 / self.factor))

    def is_explained(self, move: float, part: float) -> bool:
        """Whether too little of a move is left once this part of it is taken out."""
        left = math.copysign(1, math.log(move)) * math.log(move / part)
        return left < min(math.log(self.factor), abs(math.log(move)) / 2)


_BY_UNIT = {
    "seconds": Tolerance(1.10, is_noisy=True, finest=1.05),
    "ratio": Tolerance(1.10, is_noisy=True),
    "bytes": Tolerance(1.10, 4 * 2**20, is_noisy=True),  # libraries' own buffers come and go
    # Round-off changes with the order of a sum, and we promise float64 only to 1e-8.
    "relative error": Tolerance(3.0, 1e-9, repeats=True),
    **dict.fromkeys(["instructions", "count", *DRAWN_UNITS], Tolerance(1.02, repeats=True)),
}
_OTHER = Tolerance(1.02)


def tolerance(unit: str) -> Tolerance:
    return _BY_UNIT.get(unit, _OTHER)
