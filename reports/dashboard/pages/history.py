"""The History page. Each benchmark's series have their own file, loaded when it is shown."""

from typing import Any

import numpy as np
import pandas as pd

from .. import suites
from ..render import Page, data_script, slug
from ..steps import reference_times
from ..table import Results, Run

DIGITS = 5  # as many as asv keeps of the quartiles


def page(results: Results, steps: pd.DataFrame) -> Page:
    files, machines = {}, []
    reference = reference_times(results)
    for machine in results.machines:
        runs = results.runs_on(machine)
        indices = np.array(list(runs))
        own_steps = steps[steps["machine"] == machine]
        benchmarks = []
        for name, rows in results.table[results.table["machine"] == machine].groupby("benchmark"):
            key = f"history/{slug(f'{name} {machine}')}"
            content = _series(rows, indices, own_steps[own_steps["benchmark"] == name])
            files[f"data/{key}.js"] = data_script(key, content)
            about = results.benchmarks[name]
            benchmarks.append({"name": name, "title": about.title, "unit": about.unit, "key": key})
        benchmarks.sort(key=lambda entry: entry["name"] != suites.GRADIENT_TIME)
        machines.append(
            {
                "name": machine,
                "benchmarks": benchmarks,
                "runs": [[r.label, f"{r.date:%Y-%m-%d}", r.subject] for r in runs.values()],
                "reference": _rounded(reference[indices]),
                "marks": _environment_marks(list(runs.values())) + _pace_marks(own_steps, indices),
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
        {"case": case, "steps": []}
        | {key: _rounded(numbers[part, code]) for part, key in enumerate(["value", "low", "high"])}
        for code, case in enumerate(cases)
    ]
    missing = (rows["status"] != "measured").to_numpy()
    for code, at, status in zip(
        codes[missing], positions[missing], rows["status"][missing].tolist(), strict=True
    ):
        lines[code]["value"][at] = status
    line_of = dict(zip(cases, lines, strict=True))
    for step in steps.itertuples():
        at = int(np.searchsorted(indices, step.run_after))
        line_of[step.case]["steps"].append({"at": at, "factor": step.factor, "cause": step.cause})

    versions = rows["version"].to_numpy()
    redefined = positions[1:][versions[1:] != versions[:-1]]
    text = "The benchmark was redefined: earlier values are not comparable"
    return {"lines": lines, "marks": [{"at": int(at), "text": text} for at in redefined]}


def _environment_marks(runs: list[Run]) -> list[dict[str, Any]]:
    marks, known = [], runs[0].environment
    for at, run in enumerate(runs):
        if changes := run.differences_from(known):
            marks.append({"at": at, "text": "; ".join(changes)})
        known = known | run.environment
    return marks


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
