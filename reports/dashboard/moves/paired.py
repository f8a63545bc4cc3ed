"""The levels of every case that has pairs, on each machine."""

from collections import defaultdict

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.levels import Levels, Reading
from multiridge.benchmarks.harness.store.runs import Case, case_of
from multiridge.benchmarks.harness.store.saved import Link
from multiridge.benchmarks.harness.verdict import DRAWN_UNITS

from ..table import Results

Series = tuple[str, str, Case]  # machine, benchmark and case

SEEDED_UNITS = (*DRAWN_UNITS, "relative error")  # ours repeat exactly under the same conditions


def fit(results: Results) -> dict[Series, Levels]:
    links: dict[Series, list[tuple[str, Link]]] = defaultdict(list)
    for run in results.runs:
        for link in run.links if run.on_line else ():
            if about := results.benchmarks.get(link.benchmark):
                links[run.machine, link.benchmark, case_of(about, link.case)].append(
                    (run.commit, link)
                )
    readings = _readings(results)
    fitted = {}
    for series in links | readings:
        least, own = results.benchmarks[series[1]].tolerance, readings[series]
        if links[series] or any(least.has_moved(own[0].value, other.value) for other in own):
            fitted[series] = Levels(results.timeline, least, links[series], own)
    return {series: levels for series, levels in fitted.items() if levels.places}


def _readings(results: Results) -> dict[Series, list[Reading]]:
    """The stored values of those of our own cases that repeat."""
    names = [n for n, b in results.benchmarks.items() if b.tolerance.repeats and not b.needs_draws]
    readings = defaultdict(list)
    for row in results.measured[results.measured["benchmark"].isin(names)].itertuples():
        run = results.runs[row.run]
        place = results.place_of(run)
        if run.tool == "multiridge" and place >= 0 and roles.blames(row.benchmark, row.case):
            is_seeded = results.benchmarks[row.benchmark].unit in SEEDED_UNITS
            setting = (row.version, run.conditions) if is_seeded else None
            readings[row.machine, row.benchmark, row.case].append(
                Reading(place, row.value, setting)
            )
    return readings
