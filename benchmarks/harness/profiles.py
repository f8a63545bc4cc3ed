"""Which cases each kind of run measures."""

import itertools
import re
from typing import Any

from .worker import Benchmark, Job

# A pattern of benchmark names, and the values that are kept. Other parameters keep them all.
Rule = tuple[str, dict[str, list[Any]]]

_OURS = {"method": ["analytic"], "device": ["cpu"]}
_OUR_FITS = ["multiridge-adam", "multiridge-auto"]

# What fits in ten minutes, even when no peer is cached yet.
STANDARD: list[Rule] = [
    (r"ratios\.TallFit", {"n_rows": [10_000]}),
    (r"ratios\.RecipeStep", {"n_features": [500]}),
    (r"(?!ratios\.(TallFit|RecipeStep)|ablation|cluster)", {}),
]

# One rule for each benchmark at most: asv stores a benchmark as a single grid.
QUICK: list[Rule] = [
    (r"reference\.", {}),
    (r"gradient\.", {"n_features": [10, 100, 1000]}),
    (r"ratios\.Floor", {"n_features": [1000, 10000], "dtype": ["float64"]}),
    (r"ratios\.Autograd", {"n_features": [1000]}),
    (r"ratios\.Float32", {"n_features": [1000]}),
    (r"ratios\.LeaveOneOut", {}),
    (r"scaling\.StepFeatures", {"method": ["analytic"], "n_features": [100, 1000, 10000]}),
    (r"scaling\.FitRows", {"method": [*_OUR_FITS, "RidgeCV"], "n_rows": [1000, 100_000]}),
    (
        r"accuracy\.",
        {
            "method": ["multiridge-paper", "multiridge", "ridge", "lasso"],
            "problem": ["diabetes", "Hitters", "features"],
        },
    ),
]

GATE: list[Rule] = [
    (r"gradient\.Gradient\.time", _OURS | {"n_features": [10, 316, 3162], "dtype": ["float64"]}),
    (r"gradient\.Gradient\.time", _OURS | {"n_features": [1000], "dtype": ["float32"]}),
    (r"gradient\.Gradient\.track_memory", _OURS | {"n_features": [1000, 10000]}),
    (r"gradient\.Agreement", {"n_features": [100, 1000], "dtype": ["float64"], "device": ["cpu"]}),
    (r"gradient\.Precision", _OURS | {"n_features": [100, 1000, 10000]}),
    (r"scaling\.StepFolds", {"method": ["analytic"], "n_folds": [500]}),
    (r"scaling\.FitFolds", {"method": _OUR_FITS, "n_folds": [5]}),
    (r"scaling\.FitRows", {"method": ["multiridge-adam"], "n_rows": [100_000]}),
    # Not the first example's recipe: on small data its step turns round-off into 10% of error.
    (r"accuracy\..*track_error", {"method": ["multiridge-paper"], "problem": ["lpv"]}),
    (r"accuracy\..*track_error", {"method": ["multiridge"], "problem": ["diabetes", "features"]}),
]


def select(benchmarks: list[Benchmark], profile: str, pattern: str = "") -> list[Job]:
    """The jobs of a full, standard, quick, gate or smoke run, in benchmarks that match."""
    jobs = [
        Job(benchmark, values)
        for benchmark in sorted(benchmarks, key=lambda b: not b["name"].startswith("reference."))
        if re.search(pattern, benchmark["name"])
        for values in _grid(benchmark, profile)
    ]
    if not jobs:
        raise ValueError(f"No benchmark of the {profile} run matches {pattern!r}.")
    return jobs


def _grid(benchmark: Benchmark, profile: str) -> list[tuple[str, ...]]:
    grid = list(itertools.product(*benchmark["params"]))
    if profile in ("full", "smoke"):
        return grid if profile == "full" else grid[:1]
    axes = list(zip(benchmark["param_names"], benchmark["params"], strict=True))
    return [
        values
        for names, kept in {"standard": STANDARD, "quick": QUICK, "gate": GATE}[profile]
        if re.match(names, benchmark["name"])
        for values in itertools.product(*(_keep(axis, kept.get(name)) for name, axis in axes))
    ]


def _keep(values: list[str], kept: list[Any] | None) -> list[str]:
    return values if kept is None else [value for value in values if value in map(repr, kept)]
