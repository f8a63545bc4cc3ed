"""The Scaling page: each benchmark against its size, with the fitted exponent."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd

from multiridge.benchmarks.harness.store.roles import DRAWS
from multiridge.benchmarks.harness.store.runs import Case

from .. import gradient, suites
from ..render import Page, data_script
from ..table import Results

MIN_POINTS = 3


def page(results: Results) -> Page | None:
    panels = {machine: _panels(results, machine) for machine in results.machines}
    if not (results.is_ours or any(panels.values())):
        return None
    files = {"data/scaling.js": data_script("scaling", list(panels.items()))}
    return Page("scaling", "Scaling", "scaling.html", files=files)


def exponent(sizes: np.ndarray, values: np.ndarray) -> dict[str, float] | None:
    """The log-log slope over the last tenfold of size, where fixed costs matter least."""
    usable = values > 0
    sizes, values = sizes[usable], values[usable]
    if len(sizes) < 2:
        return None
    is_fitted = sizes >= sizes.max() / 10
    is_fitted[-MIN_POINTS:] = True
    sizes, values = sizes[is_fitted], values[is_fitted]
    slope, _ = np.polyfit(np.log(sizes), np.log(values), 1)
    return {"slope": round(slope, 2), "from": sizes[0], "to": sizes.max()}


def _panels(results: Results, machine: str) -> list[dict[str, object]]:
    latest = results.latest[results.latest["machine"] == machine]
    rows_of = dict(list(latest.groupby("benchmark")))
    rows_of.pop(DRAWS, None)  # its count of draws is no size
    if suites.GRADIENT_TIME in rows_of:
        rows_of.pop(suites.FLOOR_TIME, None)
        current = results.current[results.current["machine"] == machine]
        rows_of[suites.GRADIENT_TIME] = gradient.times(current, latest)
    for name in [name for name in rows_of if _in_float32(name) in rows_of]:
        both = {"float64": rows_of[name], "float32": rows_of.pop(_in_float32(name))}
        rows_of[name] = pd.concat(
            rows.assign(case=[(*case, ("dtype", dtype)) for case in rows["case"]])
            for dtype, rows in both.items()
        )
    order = sorted(rows_of, key=lambda name: (name != suites.GRADIENT_TIME, name))
    return [panel for name in order if (panel := _panel(results, name, rows_of[name]))]


def _in_float32(name: str) -> str:
    suite, _, method = name.rpartition(".")
    return f"{suite}{suites.IN_FLOAT32}.{method}"


def _panel(results: Results, name: str, rows: pd.DataFrame) -> dict[str, object] | None:
    benchmark = results.benchmarks[name]
    found = {row["case"]: row for row in rows.to_dict("records")}
    newest = dict(rows["case"].iloc[-1]).keys()
    cases = [c for c in dict.fromkeys([*benchmark.cases, *found]) if dict(c).keys() == newest]
    axis = _size_axis(cases)
    if axis is None:
        return None
    points: dict[Case, dict[float, dict[str, object]]] = defaultdict(dict)
    for case in cases:
        row = found.get(case, {"status": "not run"})
        point = {key: row.get(key) for key in ("value", "low", "high", "status", "commit", "ratio")}
        points[tuple(pair for pair in case if pair[0] != axis)][float(dict(case)[axis])] = point
    lines = []
    for case, by_size in points.items():
        sizes = sorted(by_size)
        values = np.array([by_size[size]["value"] for size in sizes], dtype=float)
        line = [{"size": size, **by_size[size]} for size in sizes]
        lines.append({"case": case, "points": line, "fit": exponent(np.array(sizes), values)})
    module, _, _ = name.partition(".")
    return {
        "name": name,
        "suite": name.rpartition(".")[0] or name,
        "group": suites.GROUPS.get(module, module),
        "title": benchmark.title,
        "unit": benchmark.unit,
        "axis": axis,
        "heldFixed": benchmark.held_fixed,
        "lines": lines,
    }


def _size_axis(cases: list[Case]) -> str | None:
    """The parameter with the most values, among those whose values are all positive numbers."""
    values = {name: {dict(case)[name] for case in cases} for name, _ in cases[0]}
    sizes = [name for name in values if len(values[name]) > 1 and all(map(_is_size, values[name]))]
    return max(sizes, key=lambda name: len(values[name]), default=None)


def _is_size(text: str) -> bool:
    try:
        return 0 < float(text) < math.inf
    except ValueError:
        return False
