"""The paper's three experiments, as cells that can be computed in any order and any process."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import multiridge
from multiridge.benchmarks import lpv
from multiridge.benchmarks.harness import measure
from multiridge.benchmarks.workloads import cases, peers, problems, recipes

Row = dict[str, Any]

DTYPES = ["float64", "float32"]


@dataclass(frozen=True)
class Experiment:
    """A table whose `part` column names blocks of rows that can be made one at a time."""

    columns: tuple[str, ...]
    part: str
    parts: tuple[str, ...]
    cell: Callable[..., list[Row]]  # (part, one value from each axis of a grid) -> rows
    grid: dict[str, list[Any]]  # the paper's size; the first axis is the repetition
    quick_grid: dict[str, list[Any]]
    is_timing: bool = False


GRADIENT_METHODS = ["analytic", "autograd", "autograd-same-form"]
FEATURES_METHODS = {
    "oracle": peers.oracle,
    "ridge": peers.standardised(peers.ridge_grid),
    "lasso": peers.PEERS["lasso"],
    "elastic-net": peers.PEERS["elastic-net"],
    "multiridge-paper": peers.standardised(recipes.features_recipe),
    "multiridge": peers.standardised(recipes.default),
}


def features_cell(method: str, seed: int, n_features: int, n_rows: int) -> list[Row]:
    problem = problems.gaussian(seed, n_rows, n_features)
    error, seconds = peers.fit_and_time(FEATURES_METHODS[method], problem)
    return [{"r2": max(0.0, 1 - error), "seconds": seconds}]


def gradients_cell(device: str, seed: int, n_features: int, dtype: str) -> list[Row]:
    """Every method's time, one after the other, and how far apart their gradients are."""
    from multiridge.benchmarks.workloads import baselines  # which runs every rival's file

    try:
        case = cases.second_example(n_features, dtype, device, seed)
    except NotImplementedError:  # mps has no float64
        return []
    gradients: dict[str, np.ndarray] = {}

    def call(method: str) -> None:
        gradients[method] = baselines.gradient(method, case)

    seconds = {m: min(measure.burst(partial(call, m), 0.02)) for m in GRADIENT_METHODS}
    exact = gradients["analytic"]
    if dtype != "float64":
        exact = baselines.gradient("analytic", cases.second_example(n_features, seed=seed))
    return [
        {
            "method": method,
            "seconds": seconds[method],
            "difference": math.dist(
                gradient, gradients["autograd" if method == "analytic" else "analytic"]
            ),
            "error": measure.relative_error(gradient, exact),
        }
        for method, gradient in gradients.items()
    ]


def _log_spaced(largest: int, count: int) -> list[int]:
    return np.geomspace(10, largest, count).round().astype(int).tolist()


LPV_FITS: dict[str, peers.Fit] = {
    "least-squares": peers.least_squares,
    "ridge": peers.ridge_grid,
    "lasso": peers.lasso,
    "elastic-net": peers.elastic_net,
    "multiridge-paper": recipes.lpv_recipe,
    "multiridge-gamma-only": partial(recipes.lpv_recipe, mu=0.0),
    "multiridge-mu-only": partial(recipes.lpv_recipe, gammas=(1.0,)),
    "multiridge-neither": partial(recipes.lpv_recipe, gammas=(1.0,), mu=0.0),
    "multiridge": recipes.default,
}


def lpv_cell(method: str, run: int, protocol: str) -> list[Row]:
    """The paper scores a refit; its authors' code, five fold models that have no intercept."""
    problem = problems.parameter_varying(run, protocol)
    scaler = StandardScaler().fit(problem.X)
    X, y = scaler.transform(problem.X), problem.y
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        tuned = LPV_FITS[method](X, y, fit_intercept=protocol == "paper")
        models = [tuned]
        if protocol == "authors":
            models = [_as_tuned(tuned).fit(X[rows], y[rows]) for rows, _ in peers.FOLDS.split(X)]
        errors = [problem.error(make_pipeline(scaler, model).predict) for model in models]
    return [{"r2": max(0.0, 1 - float(np.mean(errors)))}]


def _as_tuned(model: Any) -> Any:
    """An unfitted model with no intercept, whose penalties are those that `model` chose."""
    if isinstance(model, LinearRegression | Ridge):
        return clone(model)
    if hasattr(model, "lambdas_"):
        return multiridge.MultiRidge(model.lambdas_, fit_intercept=False, standardize=False)
    return ElasticNet(model.alpha_, l1_ratio=getattr(model, "l1_ratio_", 1.0), fit_intercept=False)


EXPERIMENTS = {
    "features": Experiment(
        columns=("method", "n_features", "seed", "r2", "seconds"),
        part="method",
        parts=tuple(FEATURES_METHODS),
        cell=features_cell,
        grid={"seed": [*range(10)], "n_features": [*range(100, 1401, 100)], "n_rows": [1000]},
        quick_grid={"seed": [0, 1], "n_features": [100, 400, 800, 1200], "n_rows": [1000]},
    ),
    "gradients": Experiment(
        columns=(
            "method",
            "n_features",
            "dtype",
            "device",
            "seed",
            "seconds",
            "difference",
            "error",
        ),
        part="device",
        parts=("cpu", "cuda", "mps"),
        cell=gradients_cell,
        grid={"seed": [*range(10)], "n_features": _log_spaced(10_000, 50), "dtype": DTYPES},
        quick_grid={"seed": [0, 1], "n_features": _log_spaced(3162, 11), "dtype": DTYPES},
        is_timing=True,
    ),
    "lpv": Experiment(
        columns=("protocol", "method", "run", "r2"),
        part="method",
        parts=tuple(LPV_FITS),
        cell=lpv_cell,
        grid={"run": [*range(200)], "protocol": [*lpv.PROTOCOLS]},
        quick_grid={"run": [*range(10)], "protocol": [*lpv.PROTOCOLS]},
    ),
}
