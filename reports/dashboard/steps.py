"""Steps in a benchmark's history, and whether a commit or the machine made them."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from asv.step_detect import solve_potts_approx
from scipy.ndimage import median_filter

from multiridge.benchmarks.harness.tolerances import tolerance

from . import suites
from .table import SERIES, Results, Run

SMALLEST_UNCONFIRMED_STEP = 1.25
NOISY_UNITS = ("seconds", "ratio", "bytes")
SEEDED_UNIT = "1 - R²"  # moves only when the code does
MEMORY_GRAIN = tolerance("bytes").amount
CONFIRMING_RUNS = 3
MARGIN = 12  # runs on either side of a suspect place that the levels are fitted to
COLUMNS = [
    *SERIES,
    *("run_before", "run_after", "before", "after", "factor", "confirmed"),
    *("reference_factor", "cause"),
]


@dataclass(frozen=True)
class Step:
    """A change of level: the values at `start:at` are at one level, and `at:stop` at the next."""

    start: int
    at: int
    stop: int

    @property
    def confirmed(self) -> bool:
        return min(self.at - self.start, self.stop - self.at) >= CONFIRMING_RUNS

    def levels(self, values: np.ndarray) -> tuple[float, float]:
        return _median(values[self.start : self.at]), _median(values[self.at : self.stop])


def find_steps(values: np.ndarray, unit: str, spread: np.ndarray | None = None) -> list[Step]:
    """The steps that stand out from this series' own noise, and from its samples' `spread`."""
    smallest = np.log(tolerance(unit).factor)
    y = _relative(np.maximum(values, MEMORY_GRAIN) if unit == "bytes" else values)
    if np.ptp(y) <= smallest:
        return []
    noise = 0.0 if unit == SEEDED_UNIT else _noise(y)
    limit = unconfirmed_limit = max(smallest, 3 * noise)
    if unit in NOISY_UNITS:
        y = median_filter(y, 3, mode="nearest")  # one stray run is not a step
        unconfirmed_limit = max(np.log(SMALLEST_UNCONFIRMED_STEP), 5 * noise)

    def strength(start: int, at: int, stop: int) -> float:
        step = Step(start, at, stop)
        before, after = step.levels(y)
        if step.confirmed:
            return abs(after - before) / limit
        scatter = 0.0 if spread is None else _median(spread[start:stop])
        return abs(after - before) / np.fmax(unconfirmed_limit, scatter)

    steps: list[Step] = []
    for start, stop in _suspect_stretches(y, limit):
        ends, _, _ = solve_potts_approx(y[start:stop].tolist(), [1.0] * (stop - start), limit)
        edges = _without_weak([start, *(start + end for end in ends)], cache(strength))
        steps += map(Step, edges, edges[1:], edges[2:])
    return steps


def all_steps(results: Results) -> pd.DataFrame:
    """Every series' steps, largest first. `factor` is after over before: above 1 is worse."""
    measured = results.table[results.table["status"] == "measured"]
    runs, values = measured["run"].to_numpy(), measured["value"].to_numpy()
    spread = ((measured["high"] - measured["low"]) / measured["value"]).to_numpy()
    reference = reference_times(results)
    rows = []
    groups = measured.groupby([*SERIES, "version"], sort=False).indices
    for (machine, benchmark, case, _), where in groups.items():
        unit = results.benchmarks[benchmark].unit
        for step in find_steps(values[where], unit, spread[where]):
            before, after = step.levels(values[where])
            first, second = runs[where[step.at - 1]], runs[where[step.at]]
            factor = _factor(before, after, unit)
            pace = np.nan
            if unit == "seconds":
                pace_before, pace_after = step.levels(reference[runs[where]])
                pace = pace_after / pace_before
            ends = results.runs[first], results.runs[second]
            if _machine_explains(factor, pace) or benchmark == suites.REFERENCE:
                cause = "machine"
            elif unit in NOISY_UNITS and _other_processor(*ends):
                cause = "processor"
            elif not suites.is_ours(benchmark, case):
                cause = "baseline"
            else:
                cause = "rerun" if _same_code(*ends) else "commit"
            confirmed = step.confirmed or unit not in NOISY_UNITS
            found = (first, second, before, after, factor, confirmed, pace, cause)
            rows.append((machine, benchmark, case, *found))
    rows.sort(key=lambda row: -abs(np.log(row[COLUMNS.index("factor")])))
    return pd.DataFrame(rows, columns=COLUMNS)


def reference_times(results: Results) -> np.ndarray:
    """For each run, the time of the fixed reference workload, or NaN where it has none."""
    rows = results.current[results.current["benchmark"] == suites.REFERENCE]
    rows = rows[rows["case"].isin([suites.REFERENCE_CASE]) & (rows["value"] > 0)]
    times = np.full(len(results.runs), np.nan)
    times[rows["run"].to_numpy()] = rows["value"].to_numpy()
    return times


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
        if len(cluster):
            yield max(0, int(cluster[0]) - MARGIN), min(len(y), int(cluster[-1]) + MARGIN)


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


def _factor(before: float, after: float, unit: str) -> float:
    if unit == "bytes":
        before, after = max(before, MEMORY_GRAIN), max(after, MEMORY_GRAIN)
    if min(before, after) > 0:
        return after / before
    return 1 + (after - before) / (abs(before) + abs(after) + abs(after - before))


def _machine_explains(factor: float, pace: float) -> bool:
    """Whether too little of a step is left once the reference workload's change is taken out."""
    left = np.sign(np.log(factor)) * np.log(factor / pace)
    return bool(left < np.log(tolerance("seconds").factor) and left < abs(np.log(factor)) / 2)


def _other_processor(before: Run, after: Run) -> bool:
    return bool(before.kernels and after.kernels) and before.kernels != after.kernels


def _same_code(before: Run, after: Run) -> bool:
    return before.commit == after.commit and not (before.modified or after.modified)
