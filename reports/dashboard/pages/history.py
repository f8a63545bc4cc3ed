"""The History page. Each benchmark's series have their own file, loaded when it is shown."""

from collections import defaultdict
from itertools import groupby

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.levels import Levels
from multiridge.benchmarks.harness.store.runs import Run
from multiridge.benchmarks.harness.store.saved import Link
from multiridge.benchmarks.harness.verdict import Tolerance

from .. import suites
from ..moves.paired import Series
from ..moves.steps import Step, reference_times
from ..render import Page, data_script, slug
from ..table import SERIES, Results
from . import compare
from .trends import Entry, Fitted, Line, Marked, trend

DIGITS = 5  # as many as asv keeps of the quartiles


def page(results: Results, steps: list[Step], levels: dict[Series, Levels]) -> Page:
    steps_of = defaultdict(list)
    for step in sorted(steps, key=lambda step: step.until.index):
        steps_of[step.series].append(step)
    files, machines = {}, []
    reference = reference_times(results)
    for machine, table in results.table.groupby("machine"):
        runs = list(results.runs_on(machine).values())
        position = {run.index: at for at, run in enumerate(runs)}
        places = [results.place_of(run) for run in runs]
        columns = {name: table[name].to_numpy() for name in table}
        columns["at"] = np.searchsorted([*position], columns["run"])
        lines_of = defaultdict(list)
        for series, where in sorted(
            table.groupby(SERIES).indices.items(), key=lambda item: item[1][0]
        ):
            rows = {name: column[where] for name, column in columns.items()}
            line = _line(series, rows, runs, results.benchmarks[series[1]].tolerance)
            line["steps"] = [_step(step, position) for step in steps_of[series]]
            if series in levels and all(map(_has_factor, levels[series].links.values())):
                line["levels"] = _fitted(levels[series], places)
            else:
                line["settled"] = compare.settled(steps_of[series])
            lines_of[series[1]].append(line)
        benchmarks = []
        for name, lines in sorted(lines_of.items()):
            about = results.benchmarks[name]
            key = f"history/{slug(f'{name} {machine}')}"
            files[f"data/{key}.js"] = data_script(key, {"lines": lines})
            entry = {"name": name, "title": about.title, "unit": about.unit, "key": key}
            higher = {"higherIsBetter": about.tolerance.higher_is_better}
            benchmarks.append(entry | higher | trend(lines, runs))
        environments = pd.Series([tuple(run.environment.items()) for run in runs])
        environment_of, distinct = pd.factorize(environments)
        paces = steps_of[machine, suites.REFERENCE, suites.REFERENCE_CASE]
        machines.append(
            {
                "name": machine,
                "benchmarks": sorted(benchmarks, key=lambda b: b["name"] != suites.GRADIENT_TIME),
                "runs": [
                    [run.label, f"{run.date:%Y-%m-%d}", run.subject, run.commit] for run in runs
                ],
                "releases": [
                    [position[run.index], results.releases[run.commit]]
                    for run in runs
                    if run.commit in results.releases and not run.modified
                ],
                "hasCommits": any(run.has_commit for run in runs),
                "isOurs": results.is_ours,
                "places": places,
                "environments": list(distinct),
                "environmentOf": environment_of.tolist(),
                "offLine": [position[run.index] for run in runs if not run.on_line],
                "reference": _rounded(reference[[*position]]),
                "paces": [_step(step, position) for step in paces],
            }
        )
    machines.sort(key=lambda entry: results.machines.index(entry["name"]))
    files["data/history.js"] = data_script("history", machines)
    return Page("history", "History", "history.html", files=files)


def _line(series: Series, rows: dict[str, np.ndarray], runs: list[Run], least: Tolerance) -> Line:
    """One case. Its lists of numbers have an entry for each of the machine's runs."""
    _, name, case = series
    at, version, sampling = rows["at"], rows["version"], rows["sampling"]
    numbers = np.full((3, len(runs)), np.nan)
    numbers[:, at] = rows["value"], rows["low"], rows["high"]
    value, low, high = map(_rounded, numbers)
    for row in np.flatnonzero(rows["status"] != "measured"):
        value[at[row]] = rows["status"][row]
    room = np.maximum(abs(numbers[0]) * (least.factor - 1), least.amount)
    # Each definition, with the first run that has it after another.
    definitions = groupby(zip(at.tolist(), version, sampling, strict=True), lambda row: row[1:])
    return {
        "case": case,
        "blames": roles.blames(name, case),
        "value": value,
        "low": low,
        "high": high,
        "ceiling": _rounded(numbers[0] + room),
        "busy": at[rows["busy"]].tolist(),
        "definitions": [next(own) for _, own in definitions],
        "extra": {
            at: run.extra_info[name, case]
            for at, run in enumerate(runs)
            if (name, case) in run.extra_info
        },
        "steps": [],
    }


def _step(step: Step, position: dict[int, int]) -> Marked:
    """An end of a step may be a commit that only another machine has a run of."""
    return {
        "since": position.get(step.since.index, 0),
        "at": position.get(step.until.index, 0),
        "factor": step.factor,
        "loss": step.loss,
        "words": step.words,
        "cause": step.cause,
        "kind": step.kind,
        "state": step.state,
        "paired": step.low > 0,
    }


def _fitted(levels: Levels, places: list[int]) -> Fitted:
    """A level's interval is that of its ratio to the level before it."""
    before = [levels.entry[levels.previous.get(place, place)] for place in levels.places]
    margins = levels.margins[before, range(len(before))]
    value, low, high = np.exp([levels.logs, levels.logs - margins, levels.logs + margins]).tolist()
    return {
        "entryOf": [levels.entry.get(place) for place in places],
        "value": value,
        "low": low,
        "high": high,
        "stretch": levels.stretch_of.tolist(),
        "lookup": compare.lookup(levels),
    }


def _has_factor(link: Link) -> bool:
    """A value that reaches zero has no level that could be drawn."""
    return all(value is None or value > 0 for value in (link.before, link.after))


def _rounded(values: np.ndarray) -> list[Entry]:
    return [float(f"{value:.{DIGITS}g}") if value == value else None for value in values.tolist()]
