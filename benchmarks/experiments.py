"""The paper's three experiments, as cells that can be computed in any order and any process."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, LinearRegression, Ridge
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import multiridge

from . import lpv, peers, problems, recipes

Row = dict[str, Any]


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


def fit_and_time(method: peers.Method, problem: problems.Problem) -> tuple[float, float]:
    """The test error, and the fit's CPU time on one thread, which other jobs disturb little."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        start = time.process_time()
        predict = method(problem)
        seconds = time.process_time() - start
        return problem.error(predict), seconds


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
    error, seconds = fit_and_time(FEATURES_METHODS[method], problem)
    return [{"r2": max(0.0, 1 - error), "seconds": seconds}]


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
    scale = StandardScaler().fit(problem.X).transform
    X, y = scale(problem.X), problem.y
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        tuned = LPV_FITS[method](X, y, fit_intercept=protocol == "paper")
        models = [tuned]
        if protocol == "authors":
            models = [_as_tuned(tuned).fit(X[rows], y[rows]) for rows, _ in peers.FOLDS.split(X)]
        errors = [problem.error(lambda X, m=m: m.predict(scale(X))) for m in models]  # type: ignore[misc]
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
    "lpv": Experiment(
        columns=("protocol", "method", "run", "r2"),
        part="method",
        parts=tuple(LPV_FITS),
        cell=lpv_cell,
        grid={"run": [*range(200)], "protocol": [*lpv.PROTOCOLS]},
        quick_grid={"run": [*range(10)], "protocol": [*lpv.PROTOCOLS]},
    ),
}
