"""The steps of every history, each with the cause that the evidence supports."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.comparison import ratio_of
from multiridge.benchmarks.harness.profiles import follows_round_off, runs_the_core
from multiridge.benchmarks.harness.tolerances import tolerance

from . import suites
from .chain import Chain, Series
from .levels import find_steps
from .stored import Case, Run
from .table import SERIES, Results

BLAMED = ("commit", "creep")
SEEDED_UNITS = ("1 - R²", "relative error")


class Found(NamedTuple):
    machine: str
    benchmark: str
    case: Case
    run_before: int
    run_after: int
    before: float
    after: float
    factor: float  # after over before: above 1 is worse
    cause: str
    reference_factor: float = np.nan
    low: float = np.nan  # the factor's interval, if it was measured in pairs
    high: float = np.nan
    growth: Sequence[tuple[str, str, float, float]] = ()  # the functions that grew most


def all_steps(results: Results, chains: dict[Series, Chain]) -> pd.DataFrame:
    """One row for each, largest first."""
    found = [*_paired(results, chains), *_unpaired(results, chains)]
    steps = pd.DataFrame(sorted(found, key=lambda s: -abs(np.log(s.factor))), columns=Found._fields)
    return steps.assign(confirmed=steps["cause"].isin(BLAMED))


def reference_times(results: Results) -> np.ndarray:
    """For each run, the time of the fixed reference workload, or NaN where it has none."""
    rows = results.current[results.current["benchmark"] == suites.REFERENCE]
    rows = rows[rows["case"].isin([suites.REFERENCE_CASE]) & (rows["value"] > 0)]
    times = np.full(len(results.runs), np.nan)
    times[rows["run"].to_numpy()] = rows["value"].to_numpy()
    return times


def _paired(results: Results, chains: dict[Series, Chain]) -> Iterator[Found]:
    run_of = {run.commit: index for index, run in enumerate(results.runs) if not run.modified}
    for series, chain in chains.items():
        for run, link in chain.changes.values():
            if link.base in run_of and link.ratio and link.low and link.high:
                before, cause = link.before or 0.0, "creep" if link.checks_creep else "commit"
                cause = cause if link.confirmed else "unverified"
                ends = run_of[link.base], run, before, before * link.ratio
                evidence = cause, np.nan, link.low, link.high, link.growth
                yield Found._make([*series, *ends, link.ratio, *evidence])


def _unpaired(results: Results, chains: dict[Series, Chain]) -> Iterator[Found]:
    table = results.table
    measured = table[(table["status"] == "measured") & results.is_on_line[table["run"]]]
    measured = measured[measured["benchmark"] != suites.DRAWS]
    runs, values = measured["run"].to_numpy(), measured["value"].to_numpy()
    spread = ((measured["high"] - measured["low"]) / measured["value"]).to_numpy()
    reference = reference_times(results)
    groups = measured.groupby([*SERIES, "version", "sampling"], sort=False).indices
    for (machine, benchmark, case, *_), where in groups.items():
        unit = results.benchmarks[benchmark].unit
        least, chain = tolerance(unit).amount or -np.inf, chains.get((machine, benchmark, case))
        for step in find_steps(values[where], unit, spread[where]):
            before, after = step.levels(values[where])
            factor = ratio_of(max(before, least), max(after, least))
            pace = np.nan
            if unit == "seconds":
                pace_before, pace_after = step.levels(reference[runs[where]])
                pace = pace_after / pace_before
            first, second = runs[where[step.at - 1]], runs[where[step.at]]
            move = Found(machine, benchmark, case, first, second, before, after, factor, "", pace)
            if cause := _cause(move, results.runs[first], results.runs[second], unit, chain):
                yield move._replace(cause=cause)


def _cause(move: Found, before: Run, after: Run, unit: str, chain: Chain | None) -> str | None:
    """None if pairs have settled the move: they have either found the step or refuted it."""
    has_edits = before.modified or after.modified
    paired = chain.ratio(before.commit, after.commit) if chain and not has_edits else None
    if paired and _explains(paired, move.factor, unit):
        return None
    if follows_round_off(move.benchmark, dict(move.case)):
        return "round-off"
    is_rerun, is_core = (
        before.commit == after.commit,
        runs_the_core(move.benchmark, dict(move.case)),
    )
    if after.has_other_processor(before):  # which hardly moves a test error
        is_open = unit == "1 - R²" and is_core and not (paired or is_rerun)
        return "unverified" if is_open else "processor"
    if after.differences_from(before.environment):
        return "dependency"
    if paired:
        return None
    if move.benchmark == suites.REFERENCE or _explains(move.reference_factor, move.factor, unit):
        return "machine"
    if not is_core:
        return "baseline"
    if is_rerun and not has_edits:
        return "rerun"
    is_ours = not (before.matrix_entry or after.matrix_entry)  # we know that ours are seeded
    return "commit" if is_ours and unit in SEEDED_UNITS else "unverified"


def _explains(part: float, factor: float, unit: str) -> bool:
    """Whether too little of a move is left once that part is taken out."""
    left = np.sign(np.log(factor)) * np.log(factor / part)
    return bool(left < np.log(tolerance(unit).factor) and left < abs(np.log(factor)) / 2)
