"""The steps of every history, each with the cause that the evidence supports."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.levels import Levels
from multiridge.benchmarks.harness.store.runs import Benchmark, Case, Run
from multiridge.benchmarks.harness.store.saved import Link
from multiridge.benchmarks.harness.verdict import DRAWN_UNITS

from .. import suites
from ..table import SERIES, Results, describe
from .paired import SEEDED_UNITS, Series
from .unpaired import find_steps

BLAMED = ("commit", "range", "creep")
NO_PAIR = Link("", [], "")


@dataclass
class Step:
    """One case that moved between two runs."""

    machine: str
    benchmark: str
    case: Case
    about: Benchmark
    since: Run
    until: Run
    before: float
    after: float
    factor: float  # of the two levels, or of the two values where no pairs join them
    cause: str
    newest: Run  # the last whose level or value compares with these
    whole: float  # how many times worse that one is than the run before the step
    reference_factor: float = np.nan
    low: float = np.nan  # the factor's interval, if it is one of levels
    high: float = np.nan
    pair: Link = NO_PAIR
    state: str = ""  # of a regression: open, accepted or fixed
    left: float = 1.0  # of a regression's own loss, after later gains
    reason: str = ""
    fixed_by: Run | None = None

    @property
    def series(self) -> Series:
        return self.machine, self.benchmark, self.case

    @property
    def label(self) -> str:
        return describe(self.case)

    @property
    def confirmed(self) -> bool:
        return self.cause in BLAMED

    @property
    def loss(self) -> float:
        """Above 1 is worse."""
        return self.about.tolerance.loss(self.factor)

    @property
    def words(self) -> str:
        """In place of the factor, where none describes the move."""
        return self.about.tolerance.without_factor(self.before, self.after)

    @property
    def kind(self) -> str:
        if self.confirmed:
            return "regression" if self.loss > 1 else "improvement"
        return "unverified" if self.cause == "unverified" else "other"


def all_steps(results: Results, levels: dict[Series, Levels]) -> list[Step]:
    """The largest come first."""
    steps = [*_paired(results, levels), *_unpaired(results, levels)]
    return sorted(steps, key=lambda step: min(step.factor, 1 / step.factor))


def reference_times(results: Results) -> np.ndarray:
    """For each run, the time of the fixed reference workload, or NaN where it has none."""
    rows = results.current[results.current["benchmark"] == suites.REFERENCE]
    rows = rows[rows["case"].isin([suites.REFERENCE_CASE]) & (rows["value"] > 0)]
    times = np.full(len(results.runs), np.nan)
    times[rows["run"]] = rows["value"]
    return times


def _paired(results: Results, fitted: dict[Series, Levels]) -> Iterator[Step]:
    anywhere = {run.commit: run for run in results.runs if not run.modified}
    here = {(run.machine, run.commit): run for run in results.runs if not run.modified}
    commits = results.timeline.commits
    for series, levels in fitted.items():
        about = results.benchmarks[series[1]]
        for step in levels.steps:
            last = levels.stretches[levels.stretch_of[levels.entry[step.stop]]][-1]
            since, until, newest = (
                here.get((series[0], commits[place]), anywhere[commits[place]])
                for place in (step.start, step.stop, last)
            )
            before, ratio = step.link.before or 0.0, step.ratio
            after = step.link.after
            if after is None or not about.tolerance.without_factor(before, after):
                after = max(before, about.tolerance.amount) * ratio.value
            yield Step(
                *series,
                about,
                since,
                until,
                before,
                after,
                factor=ratio.value,
                cause=step.cause,
                newest=newest,
                whole=about.tolerance.loss(levels.between(step.start, last).value),
                low=ratio.low,
                high=ratio.high,
                pair=step.link,
            )


def _unpaired(results: Results, fitted: dict[Series, Levels]) -> Iterator[Step]:
    rows = results.measured[results.measured["benchmark"] != roles.DRAWS]
    runs, values = rows["run"].to_numpy(), rows["value"].to_numpy()
    spread = ((rows["high"] - rows["low"]) / rows["value"]).to_numpy()
    reference = reference_times(results)
    groups = rows.groupby([*SERIES, "version", "sampling"], sort=False).indices
    for (machine, benchmark, case, *_), where in groups.items():
        series, about = (machine, benchmark, case), results.benchmarks[benchmark]
        least = about.tolerance
        for found in find_steps(values[where], least, spread[where]):
            ends = where[[found.at - 1, found.at, -1]]
            since, until, newest = (results.runs[run] for run in runs[ends])
            before, after, now = values[ends]
            factor, whole = (
                least.ratio(before, after).value,
                least.loss(least.ratio(before, now).value),
            )
            step = Step(*series, about, since, until, before, after, factor, "", newest, whole)
            if about.unit == "seconds":
                pace_before, pace_after = found.levels(reference[runs[where]])
                step.reference_factor = pace_after / pace_before
            # The cause is sought for the move of the medians, which one stray run does not sway.
            move = least.ratio(*found.levels(values[where])).value
            step.cause = _cause(step, move, results, fitted.get(series))
            if step.cause:
                yield step


def _cause(step: Step, move: float, results: Results, levels: Levels | None) -> str:
    """Empty if pairs have settled the move: they have either found the step or refuted it."""
    before, after, about = step.since, step.until, step.about
    paired = levels and levels.ratio(results.place_of(before), results.place_of(after))
    if paired and about.tolerance.is_explained(move, paired.value):
        return ""
    if roles.follows_round_off(step.benchmark, dict(step.case)):
        return "round-off"
    is_one_commit = before.commit == after.commit
    is_rerun = is_one_commit or results.timeline.suspects(before.commit, after.commit) == []
    is_core = roles.blames(step.benchmark, step.case)
    if after.has_other_processor(before):  # which hardly moves a test error
        is_open = about.unit in DRAWN_UNITS and is_core and not (paired or is_rerun)
        return "unverified" if is_open else "processor"
    if after.differences_from(before.conditions):
        return "dependency"
    if paired:
        return ""
    is_pace = about.tolerance.is_explained(move, step.reference_factor)
    if step.benchmark == suites.REFERENCE or is_pace:
        return "machine"
    if not is_core:
        return "baseline"
    if not (before.modified or after.modified):
        return "rerun" if is_rerun else "unverified"
    # Edits have no place among the levels, but a seeded value of ours needs no pairs.
    if after.matrix_entry or about.unit not in SEEDED_UNITS or about.needs_draws:
        return "unverified"
    return "commit" if is_one_commit and after.modified else "range"
