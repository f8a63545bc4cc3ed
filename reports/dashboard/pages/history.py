"""The History page. Each benchmark's series have their own file, loaded when it is shown."""

from collections import defaultdict
from dataclasses import asdict, astuple
from typing import Any

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store import roles
from multiridge.benchmarks.harness.store.chain import Chain

from .. import suites
from ..moves.chain import Series
from ..moves.index import QUANTITIES
from ..moves.steps import reference_times
from ..render import Page, data_script, slug
from ..stored import Case
from ..table import Results
from .trends import trend

DIGITS = 5  # as many as asv keeps of the quartiles
DEFINITION = ["version", "sampling"]  # values compare only while both stay


def page(results: Results, steps: pd.DataFrame, chains: dict[Series, Chain]) -> Page:
    files, machines = {}, []
    reference = reference_times(results)
    for machine in results.machines:
        runs = results.runs_on(machine)
        indices = np.array(list(runs))
        places = list(map(results.place_of, runs.values()))
        own_steps = steps[steps["machine"] == machine]
        extra_info: dict[tuple[str, Case], dict[int, str]] = defaultdict(dict)
        for at, run in enumerate(runs.values()):
            for about_case, text in run.extra_info.items():
                extra_info[about_case][at] = text
        benchmarks = []
        for name, rows in results.table[results.table["machine"] == machine].groupby("benchmark"):
            key = f"history/{slug(f'{name} {machine}')}"
            about, moves = results.benchmarks[name], own_steps[own_steps["benchmark"] == name]
            content = _series(rows, indices, moves)
            for line in content["lines"]:
                case = dict(line["case"])
                is_ours = roles.runs_the_core(name, case)
                line["blames"] = is_ours and not roles.follows_round_off(name, case)
                line["extra"] = extra_info.get((name, line["case"]), {})
                chain = chains.get((machine, name, line["case"]))
                if chain and chain.ratios and about.unit in QUANTITIES:
                    line["chain"] = _chained(chain, places)
            files[f"data/{key}.js"] = data_script(key, content)
            benchmarks.append(
                {"name": name, "title": about.title, "unit": about.unit, "key": key}
                | {
                    "tolerance": asdict(about.tolerance),
                    "needsDraws": about.needs_draws,
                }
                | trend(content["lines"], moves, results.is_on_line[indices])
            )
        environments = pd.Series([tuple(run.environment.items()) for run in runs.values()])
        environment_of, distinct = pd.factorize(environments)
        benchmarks.sort(key=lambda entry: entry["name"] != suites.GRADIENT_TIME)
        machines.append(
            {
                "name": machine,
                "benchmarks": benchmarks,
                "runs": [
                    [r.label, f"{r.date:%Y-%m-%d}", r.subject, r.commit] for r in runs.values()
                ],
                "releases": [
                    [at, results.releases[run.commit]]
                    for at, run in enumerate(runs.values())
                    if run.commit in results.releases and not run.modified
                ],
                "hasCommits": any(run.has_commit for run in runs.values()),
                "places": places,
                "environments": list(distinct),
                "environmentOf": environment_of.tolist(),
                "offLine": [at for at, run in enumerate(runs.values()) if not run.on_line],
                "reference": _rounded(reference[indices]),
                "marks": _pace_marks(own_steps, indices),
            }
        )
    files["data/history.js"] = data_script("history", machines)
    return Page("history", "History", "history.html", files=files)


def _series(rows: pd.DataFrame, indices: np.ndarray, steps: pd.DataFrame) -> dict[str, Any]:
    """For each case, one entry a run: a number, "skipped", "failed", or null if it was not run."""
    positions = np.searchsorted(indices, rows["run"])
    codes, cases = pd.factorize(rows["case"])
    numbers = np.full((3, len(cases), len(indices)), np.nan)
    numbers[:, codes, positions] = rows[["value", "low", "high"]].to_numpy().T
    lines = [
        {"case": case, "steps": [], "busy": [], "definitions": []}
        | {key: _rounded(numbers[part, code]) for part, key in enumerate(["value", "low", "high"])}
        for code, case in enumerate(cases)
    ]
    missing = (rows["status"] != "measured").to_numpy()
    for code, at, status in zip(
        codes[missing], positions[missing], rows["status"][missing].tolist(), strict=True
    ):
        lines[code]["value"][at] = status
    is_busy = rows["busy"].to_numpy()
    for code, at in zip(codes[is_busy], positions[is_busy].tolist(), strict=True):
        lines[code]["busy"].append(at)
    line_of = dict(zip(cases, lines, strict=True))
    for step in steps.itertuples():
        at = int(np.searchsorted(indices, step.run_after))
        line_of[step.case]["steps"].append(
            {"at": at, "factor": step.factor, "cause": step.cause, "paired": step.low > 0}
            | {"isWorse": step.loss > 1, "words": step.words}
            | {"since": int(np.searchsorted(indices, step.run_before))}
        )

    kinds = rows[DEFINITION]
    is_new = kinds.ne(kinds.groupby(codes).shift()).any(axis=1).to_numpy()
    for code, at, kind in zip(
        codes[is_new], positions[is_new].tolist(), kinds[is_new].to_dict("records"), strict=True
    ):
        lines[code]["definitions"].append(kind | {"at": at})
    return {"lines": lines}


def _chained(chain: Chain, places: list[int]) -> dict[str, list[Any]]:
    """Each run's level, null where no pair reaches it, and the runs where the chain is broken.

    `shortcuts` are the links that no level rests on, between places.
    """
    levels = list(map(chain.levels.get, places))
    numbers = np.array([level[:3] if level else [np.nan] * 3 for level in levels], float).T
    starts = pd.Series([level and level.stretch for level in levels]).dropna().drop_duplicates()
    parts = dict(zip(["value", "low", "high"], map(_rounded, numbers), strict=True))
    run_at = {place: at for at, place in enumerate(places)}
    bases = [
        None if not level or level.base is None else run_at.get(level.base) for level in levels
    ]
    shortcuts = [
        [start, stop, *astuple(ratio)]
        for (start, stop), ratio in chain.ratios.items()
        if chain.levels[stop].base != start and chain.levels[start].base != stop
    ]
    return parts | {"breaks": starts.index[1:].tolist(), "base": bases, "shortcuts": shortcuts}


def _pace_marks(steps: pd.DataFrame, indices: np.ndarray) -> list[dict[str, Any]]:
    return [
        {
            "at": int(np.searchsorted(indices, step.run_after)),
            "text": f"The machine's speed changed: the reference workload took {step.factor:.2f}× "
            "as long as before",
        }
        for step in steps.itertuples()
        if (step.benchmark, step.case) == (suites.REFERENCE, suites.REFERENCE_CASE)
    ]


def _rounded(values: np.ndarray) -> list[Any]:
    return [float(f"{value:.{DIGITS}g}") if value == value else None for value in values.tolist()]
