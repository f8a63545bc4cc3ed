"""Finds where a series of unpaired values moves from one level to another.

asv's step solver finds the moves. One must pass the tolerance and three times the series' noise,
which is estimated from eight runs on. Time and memory have two more rules:

- With under three runs on a side, a move must pass 25%, five times the noise, the samples' spread,
  and twice the jump of the series' worst strays. A stray is a single run that stands apart from
  both of its neighbours.
- A stray is no step. For each one nearby that jumps half as far as a move, both sides need three
  more runs. Two slow runs in a row can still be listed.
"""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from asv.step_detect import solve_potts_approx
from scipy.ndimage import median_filter

from multiridge.benchmarks.harness.verdict import CONFIDENCE, Tolerance

SMALLEST_UNCONFIRMED_STEP = 1.25
CONFIRMING_RUNS = 3
MARGIN = 12  # runs on either side of a suspect place that the levels are fitted to
STRAY_SHARE = 0.5  # of a step: a stray run that goes further is nearer the step's other level


@dataclass(frozen=True)
class Shift:
    """A change of level: the values at `start:at` are at one level, and `at:stop` at the next."""

    start: int
    at: int
    stop: int

    @property
    def shorter_side(self) -> int:
        return min(self.at - self.start, self.stop - self.at)

    @property
    def confirmed(self) -> bool:
        return self.shorter_side >= CONFIRMING_RUNS

    def levels(self, values: np.ndarray) -> tuple[float, float]:
        return _median(values[self.start : self.at]), _median(values[self.at : self.stop])


def find_steps(
    values: np.ndarray, least: Tolerance, spread: np.ndarray | None = None
) -> list[Shift]:
    """The steps that stand out from this series' own noise, and from its samples' `spread`."""
    smallest = np.log(least.factor)
    y = _relative(np.maximum(values, least.amount) if least.amount else values)
    if np.ptp(y) <= smallest:
        return []
    if least.repeats:
        moves = np.flatnonzero(abs(np.diff(y)) > smallest).tolist()
        return [Shift(before, before + 1, before + 2) for before in moves]
    noise = _noise(y)
    limit = unconfirmed_limit = max(smallest, 3 * noise)
    strays = np.zeros(len(y))
    if least.is_noisy:
        smooth = median_filter(y, 3, mode="nearest")  # one stray run is not a step
        y, strays = smooth, abs(y - smooth)
        rare_stray = np.quantile(strays, CONFIDENCE) / STRAY_SHARE
        unconfirmed_limit = max(np.log(SMALLEST_UNCONFIRMED_STEP), smallest, 5 * noise, rare_stray)

    def strength(start: int, at: int, stop: int) -> float:
        step = Shift(start, at, stop)
        before, after = step.levels(y)
        size = abs(after - before)
        # Where single runs jump as far, a few in a row prove nothing.
        rivals = strays[max(0, at - MARGIN) : at + MARGIN] > max(limit, STRAY_SHARE * size)
        if step.shorter_side <= CONFIRMING_RUNS * rivals.sum():
            return 0.0
        if step.confirmed:
            return size / limit
        scatter = 0.0 if spread is None else _median(spread[start:stop])
        return size / np.fmax(unconfirmed_limit, scatter)

    steps: list[Shift] = []
    for start, stop in _suspect_stretches(y, limit):
        ends, _, _ = solve_potts_approx(y[start:stop].tolist(), [1.0] * (stop - start), limit)
        edges = _without_weak([start, *(start + end for end in ends)], cache(strength))
        steps += map(Shift, edges, edges[1:], edges[2:])
    return steps


def _relative(values: np.ndarray) -> np.ndarray:
    """The values on a scale where a difference is a relative change."""
    return np.log(values) if values.min() > 0 else values / (np.abs(values).max() or 1.0)


def _noise(y: np.ndarray) -> float:
    """The standard deviation from run to run, from the calmest differences: the rest hold steps."""
    if len(y) < 8:
        return 0.0
    share, of_unit_normal = (0.25, 0.451) if len(y) < 20 else (0.5, 0.954)
    return float(np.quantile(np.abs(np.diff(y)), share)) / of_unit_normal


def _suspect_stretches(y: np.ndarray, limit: float) -> Iterator[tuple[int, int]]:
    """Where the series moves. Fitting only there keeps a long history's cost linear and small."""
    padded = np.pad(y, (2, 1), mode="edge")
    moves = np.flatnonzero(np.abs(padded[3:] - padded[:-3]) > 0.8 * limit)
    for cluster in np.split(moves, np.flatnonzero(np.diff(moves) > 2 * MARGIN) + 1):
        if cluster.size:
            yield max(0, cluster[0] - MARGIN), min(y.size, cluster[-1] + MARGIN)


def _without_weak(edges: list[int], strength: Callable[[int, int, int], float]) -> list[int]:
    """Join levels, weakest step first, until every step left has a strength above 1."""
    while strengths := list(map(strength, edges, edges[1:], edges[2:])):
        if min(strengths) > 1:
            break
        del edges[1 + strengths.index(min(strengths))]
    return edges


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)].tolist()
    return statistics.median(known) if known else np.nan  # far quicker than NumPy's on a few values
