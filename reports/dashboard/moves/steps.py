"""The steps of every history, each with the cause that the evidence supports."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.chain import Chain, Timeline
from multiridge.benchmarks.harness.verdict import DRAWN_UNITS

from .. import suites
from ..stored import Case, Run
from ..table import SERIES, Results
from .chain import Series
from .levels import find_steps

BLAMED = ("commit", "range", "creep")
SEEDED_UNITS = (*DRAWN_UNITS, "relative error")


class Found(NamedTuple):
    machine: str
    benchmark: str
    case: Case
    run_before: int
    run_after: int
    before: float
    after: float
    factor: float  # after over before
    cause: str
    reference_factor: float = np.nan
    low: float = np.nan  # the factor's interval, if it was measured in pairs
    high: float = np.nan
    growth: Sequence[tuple[str, str, float, float]] = ()  # the functions that grew most
    draws: int = 0  # how many were paired, for a test error
    was_busy: bool = False


def all_steps(results: Results, chains: dict[Series, Chain]) -> pd.DataFrame:
    """One row for each, largest first."""
    found = [*_paired(results, chains), *_unpaired(results, chains)]
    steps = pd.DataFrame(sorted(found, key=lambda s: -abs(np.log(s.factor))), columns=Found._fields)
    tolerances = [results.benchmarks[name].tolerance for name in steps["benchmark"]]
    moves = list(zip(tolerances, steps.itertuples(), strict=True))
    return steps.assign(
        confirmed=steps["cause"].isin(BLAMED),
        loss=np.array([least.loss(step.factor) for least, step in moves]),  # above 1 is worse
        words=[least.without_factor(step.before, step.after) for least, step in moves],
    )


def reference_times(results: Results) -> np.ndarray:
    """For each run, the time of the fixed reference workload, or NaN where it has none."""
    rows = results.current[results.current["benchmark"] == suites.REFERENCE]
    rows = rows[rows["case"].isin([suites.REFERENCE_CASE]) & (rows["value"] > 0)]
    times = np.full(len(results.runs), np.nan)
    times[rows["run"].to_numpy()] = rows["value"].to_numpy()
    return times


def _paired(results: Results, chains: dict[Series, Chain]) -> Iterator[Found]:
    runs_of = defaultdict(list)
    for index, run in enumerate(results.runs):
        if not run.modified:
            runs_of[run.commit].append(index)

    def run_at(place: int, machine: str, benchmark: str) -> int:
        def fitness(index: int) -> tuple[bool, bool, int]:
            run = results.runs[index]
            is_linked = any(link.benchmark == benchmark for link in run.links)
            return run.machine == machine, is_linked, index

        return max(runs_of[results.timeline.commits[place]], key=fitness)

    for (machine, benchmark, case), chain in chains.items():
        for step in chain.steps:
            link, ratio = step.link, step.ratio
            before = link.before or 0.0
            least = results.benchmarks[benchmark].tolerance.amount
            yield Found(
                machine,
                benchmark,
                case,
                run_before=run_at(step.start, machine, benchmark),
                run_after=run_at(step.stop, machine, benchmark),
                before=before,
                after=max(before, least) * ratio.value if link.after is None else link.after,
                factor=ratio.value,
                cause=step.cause,
                low=ratio.low,
                high=ratio.high,
                growth=link.growth,
                draws=link.draws,
                was_busy=link.was_busy,
            )


def _unpaired(results: Results, chains: dict[Series, Chain]) -> Iterator[Found]:
    table = results.table
    measured = table[(table["status"] == "measured") & results.is_on_line[table["run"]]]
    measured = measured[(measured["benchmark"] != roles.DRAWS) & ~measured["busy"]]
    runs, values = measured["run"].to_numpy(), measured["value"].to_numpy()
    spread = ((measured["high"] - measured["low"]) / measured["value"]).to_numpy()
    reference = reference_times(results)
    groups = measured.groupby([*SERIES, "version", "sampling"], sort=False).indices
    for (machine, benchmark, case, *_), where in groups.items():
        about = results.benchmarks[benchmark]
        chain = chains.get((machine, benchmark, case))
        for step in find_steps(values[where], about.tolerance, spread[where]):
            before, after = step.levels(values[where])
            factor = about.tolerance.ratio(before, after).value
            pace = np.nan
            if about.unit == "seconds":
                pace_before, pace_after = step.levels(reference[runs[where]])
                pace = pace_after / pace_before
            first, second = runs[where[step.at - 1]], runs[where[step.at]]
            move = Found(machine, benchmark, case, first, second, before, after, factor, "", pace)
            if cause := _cause(move, results, chain):
                yield move._replace(cause=cause)


def _cause(move: Found, results: Results, chain: Chain | None) -> str | None:
    """None if pairs have settled the move: they have either found the step or refuted it."""
    before, after = results.runs[move.run_before], results.runs[move.run_after]
    about, timeline = results.benchmarks[move.benchmark], results.timeline
    unit = about.unit
    has_edits = before.modified or after.modified
    paired = None
    if chain and not has_edits:
        paired = chain.ratio(timeline.place[before.commit], timeline.place[after.commit])
    if paired and about.tolerance.is_explained(move.factor, paired):
        return None
    if roles.follows_round_off(move.benchmark, dict(move.case)):
        return "round-off"
    is_rerun = before.commit == after.commit or timeline.suspects(before.commit, after.commit) == []
    is_core = roles.runs_the_core(move.benchmark, dict(move.case))
    if after.has_other_processor(before):  # which hardly moves a test error
        is_open = unit in DRAWN_UNITS and is_core and not (paired or is_rerun)
        return "unverified" if is_open else "processor"
    # The first names each patch of the system, and within a history only a commit moves the second.
    if after.differences_from(before.environment).keys() - {"os", "path"}:
        return "dependency"
    if paired:
        return None
    is_pace = about.tolerance.is_explained(move.factor, move.reference_factor)
    if move.benchmark == suites.REFERENCE or is_pace:
        return "machine"
    if not is_core:
        return "baseline"
    if is_rerun and not has_edits:
        return "rerun"
    is_ours = not (before.matrix_entry or after.matrix_entry)  # we know that ours are seeded
    if not is_ours or unit not in SEEDED_UNITS or about.needs_draws:
        return "unverified"
    return "commit" if _names(timeline, before, after) else "range"


def _names(timeline: Timeline, before: Run, after: Run) -> bool:
    if after.modified:  # then only its edits can have done it, if both have one commit
        return before.commit == after.commit
    return timeline.names(before.commit, after.commit)
