"""Invented asv results for the dashboard's tests. Nothing here was measured."""

import hashlib
import itertools
import json

import numpy as np

from multiridge.benchmarks.harness.store.roles import CATALOGUE_ERROR, CLASS_ERROR, DRAWS, ERROR
from multiridge.reports.dashboard import suites

SKIPPED, FAILED = float("nan"), None
SIZES = [10, 32, 100, 316, 1000, 3162, 10000]
DTYPES, DEVICES = ["float64", "float32"], ["cpu", "cuda", "mps"]
METHODS = ["analytic", "autograd", "autograd-same-form"]
MODELS = ["multiridge-paper", "multiridge", "oracle", "least-squares", "ridge", "lasso"]
MODELS += ["elastic-net", "ard", "himalaya"]
PROBLEMS = ["diabetes", "Hitters", "College", "chem_proc_yield", "meats", "permeability_qsar"]
PROBLEMS += ["features", "sparse", "dense", "correlated", "noise", "lpv"]
COLUMNS = ["result", "params", "version", "started_at", "stats_q_25", "stats_q_75", "samples"]


def commit(index):
    return hashlib.sha1(str(index).encode()).hexdigest()


def write_run(folder, index, results, machine="box", subject=None, version="1", **fields):
    """One results file. `results` maps a benchmark to its (unit, parameters, values)."""
    date = 1_700_000_000_000 + index * 3_600_000
    stored, catalogue = {}, {"version": 2}
    for name, (unit, parameters, values) in results.items():
        grid = [list(map(repr, axis)) for axis in parameters.values()]
        catalogue[name] = {"unit": unit, "param_names": list(parameters), "params": grid}
        stored[name] = [values, grid, version, date]
        if name in (DRAWS, ERROR, CLASS_ERROR, CATALOGUE_ERROR) and isinstance(values[0], list):
            stored[name] = [
                [float(np.exp(np.log(v).mean())) for v in values],
                grid,
                version,
                date,
                None,
                None,
                values,
            ]
        if unit == "seconds":
            stored[name] += [[v and v * share for v in values] for share in (0.97, 1.04)]
            stored[name] += [[v and [round(v, 7)] * 5 for v in values]]
    content = {
        "version": 2,
        "commit_hash": commit(index),
        "date": date,
        "env_name": "env",
        "python": "3.11",
        "params": {"machine": machine, "cpu": "Imaginary 9000", "ram": str(2**34)},
        "requirements": {"numpy": "2.0"},
        "result_columns": COLUMNS,
        "results": stored,
        "multiridge": {"format": 1, "subject": subject or f"Change number {index}"},
    } | fields
    if notes := content["multiridge"]:
        ancestors = [commit(earlier)[:10] for earlier in range(index)[::-1][:200]]
        content["multiridge"] = {"ancestors": ancestors} | notes
    place = folder / hashlib.sha1(machine.encode()).hexdigest()[:6]
    place.mkdir(parents=True, exist_ok=True)
    listing = folder / "benchmarks.json"
    listing.write_text(
        json.dumps(catalogue | json.loads(listing.read_text() if listing.exists() else "{}"))
    )
    path = place / f"{commit(index)[:8]}-{content['env_name']}.json"
    path.write_text(json.dumps(content))
    return path


def link(base, ratio, benchmark=suites.GRADIENT_TIME, case=(), checks_creep=False):
    numbers = {"before": 1.0, "ratio": ratio, "low": 0.99 * ratio, "high": 1.01 * ratio}
    names = {"benchmark": benchmark, "case": case, "base": commit(base)}
    if ratio > 1.05:
        numbers["growth"] = [["Solver.factor", "multiridge/_solvers/dual.py", 0.5, ratio - 0.5]]
    return names | numbers | {"checks_creep": checks_creep}


def over(unit, function, **parameters):
    return unit, parameters, [function(*case) for case in itertools.product(*parameters.values())]


def catalogue_run(tables, over_ridge, over_lasso):
    """Results of the catalogue, in which our error over each peer's is as given."""
    ours = np.linspace(0.2, 0.9, len(over_ridge))
    cases = {"method": ["multiridge", "ridge", "lasso"], "tables": [tables]}
    errors = [list(ours / ratios) for ratios in (1, over_ridge, over_lasso)]
    return {CATALOGUE_ERROR: ("1 - R²", cases, errors)}


def project_run(rng, ours=1.0, pace=1.0, noise=0.03):
    """Results shaped like a full run: our code costs `ours` and the machine `pace` times usual."""

    def timed(seconds):
        return seconds * pace * float(np.exp(rng.normal(0, noise)))

    def floor(size, dtype):
        return (2e-5 + 1.6e-8 * min(size, 1000) * size) / (1.8 if dtype == "float32" else 1)

    def cost(method, size, dtype):
        base = floor(size, dtype) + 1e-4
        slow = 3 * base + 2e-11 * size**3
        return {"analytic": 1.2 * ours * base, "autograd": slow}.get(method, 5 * base)

    def on_cpu(function):
        return lambda *case: function(*case[:-1]) if case[-1] == "cpu" else SKIPPED

    def ratio(baseline, size):
        return timed(cost("analytic", size, "float64")) / timed(cost(baseline, size, "float64"))

    def error(method, problem):
        if method == "oracle":
            return SKIPPED if PROBLEMS.index(problem) < 6 else 0.01
        return (
            0.05 * (1 + PROBLEMS.index(problem)) * (1 + int(commit(method + problem), 16) % 9 / 9)
        )

    def draws(method, problem, count=5):
        scatter = np.random.default_rng([len(method), len(problem)]).normal(0, 0.1, count)
        return list(error(method, problem) * np.exp(scatter))

    gradients = {"method": METHODS, "n_features": SIZES, "dtype": DTYPES, "device": DEVICES}
    accuracy = {"method": MODELS, "problem": PROBLEMS}
    results = {
        suites.GRADIENT_TIME: over("seconds", on_cpu(lambda *c: timed(cost(*c))), **gradients),
        "gradient.Gradient.track_memory": over(
            "bytes", on_cpu(lambda *case: cost(*case) * 1e8 // 1e5 * 1e5), **gradients
        ),
        suites.FLOOR_TIME: over(
            "seconds", lambda *case: timed(floor(*case)), n_features=SIZES, dtype=DTYPES
        ),
        suites.DIFFERENCE: over(
            "relative error",
            on_cpu(lambda size, dtype: 1e-13 if dtype == "float64" else 2e-8 * size),
            n_features=SIZES,
            dtype=DTYPES,
            device=DEVICES,
        ),
        suites.FLOAT32_ERROR: over(
            "relative error",
            on_cpu(
                lambda method, size: 4e-6 if method == "analytic" else len(method) * 1e-9 * size
            ),
            method=METHODS,
            n_features=SIZES,
            device=DEVICES,
        ),
        suites.FLOOR_RATIO: over(
            "ratio",
            lambda *case: timed(cost("analytic", *case)) / timed(floor(*case)),
            n_features=SIZES,
            dtype=DTYPES,
        ),
        suites.AUTOGRAD_RATIO: over("ratio", ratio, baseline=METHODS[1:], n_features=SIZES),
        suites.JAX_RATIO: over(
            "ratio",
            lambda work, size, dtype: ours * (1.5 if size == 10 else 0.4),
            work=list(dict.fromkeys(work for work, *_ in suites.SETTINGS)),
            n_features=SIZES,
            dtype=DTYPES,
        ),
        suites.REFERENCE: over("seconds", lambda _: timed(0.02), workload=["blas", "python"]),
        ERROR: over("1 - R²", draws, **accuracy),
        "accuracy.Accuracy.track_seconds": over(
            "seconds", lambda method, _: timed(1e-3 * 2 ** MODELS.index(method)), **accuracy
        ),
    }
    for axis in ("features", "rows", "targets", "folds", "gammas", "threads"):
        results[f"scaling.Fit{axis.title()}.time_fit"] = over(
            "seconds",
            lambda method, size: timed(1e-4 * len(method) * size * ours ** ("-" in method)),
            method=["multiridge-adam", "multiridge-auto", "RidgeCV", "LassoCV", "himalaya"],
            **{f"n_{axis}": [1, 10, 100, 1000]},
        )
    return results


def write_history(folder, length, machine="box"):
    """Our code halves its time at a quarter and loses 40% at a half, and every 200 commits after.

    At three quarters the machine slows by half; the last two runs have a newer NumPy.
    """
    rng = np.random.default_rng(0)
    before = None
    for index in range(length):
        slowed = index >= length // 2 and (index - length // 2) // 200 % 2 == 0
        ours = 2.0 if index < length // 4 else 1.4 if slowed else 1.0
        results = project_run(rng, ours, pace=1.5 if index >= 3 * length // 4 else 1.0)
        numpy = "2.1" if index >= length - 2 else "2.0"
        notes = {"format": 2, "subject": f"Change number {index}"}
        if index:
            cases = itertools.product(["'analytic'"], map(str, SIZES), map(repr, DTYPES), ["'cpu'"])
            notes["links"] = [link(index - 1, ours / before, case=list(case)) for case in cases]
        write_run(folder, index, results, machine, requirements={"numpy": numpy}, multiridge=notes)
        before = ours
    return folder
