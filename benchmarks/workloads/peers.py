"""The peers: other ways to tune a linear model. Each takes standardised X and returns it fitted.

ridge        `RidgeCV`, by leave-one-out over 49 strengths from 1e-6 to 1e6.
lasso        `LassoCV` on its default path, with 5 shuffled folds.
elastic-net  `ElasticNetCV` at ratios of 0.1, 0.5, 0.9 and 1, with ten strengths per decade over two
             decades, or three if the best is near the weak end.
himalaya     `GroupRidgeCV` with one group per feature, and 25 strengths for each of 5 to 50 random
             weightings (1,500 / D). The first weighting is plain ridge.

If the best strength of the LASSO or the Elastic Net is still near the weak end of its path on tall
data, the exact `LassoLarsCV` takes over, since coordinate descent stalls there. These two and `ard`
fit each target on its own, and run their folds side by side, for which they are charged the sum.
"""

import time
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from scipy.linalg import eigh
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import (
    ARDRegression,
    ElasticNetCV,
    LassoCV,
    LassoLarsCV,
    LinearRegression,
    Ridge,
    RidgeCV,
)
from sklearn.model_selection import KFold
from sklearn.multioutput import MultiOutputRegressor
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from . import rivals
from .problems import Predictor, Problem

Fit = Callable[..., Any]  # (X, y, **options) -> a fitted estimator
Method = Callable[[Problem], Predictor]

FOLDS = KFold(5, shuffle=True, random_state=0)


def least_squares(X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    return LinearRegression(**options).fit(X, y)


def ridge(X: np.ndarray, y: np.ndarray) -> Any:
    """Leave-one-out `RidgeCV`, on a grid far wider than its default of three strengths."""
    return RidgeCV(alphas=np.logspace(-6, 6, 49)).fit(X, y)


def ridge_grid(X: np.ndarray, y: np.ndarray, fit_intercept: bool = True) -> Any:
    """The paper's search of 1,000 strengths on 5 folds, with one decomposition per fold."""
    strengths = np.logspace(-3, 6, 1000)
    loss = np.zeros_like(strengths)
    for train, held_out in FOLDS.split(X):
        Xc = X - fit_intercept * X[train].mean(axis=0)
        yc = y - fit_intercept * y[train].mean()
        values, vectors = eigh(Xc[train] @ Xc[train].T, driver="evd")
        dual = (vectors.T @ yc[train])[:, None] / (values[:, None] + strengths)
        predictions = Xc[held_out] @ Xc[train].T @ vectors @ dual
        loss += np.mean((predictions - yc[held_out, None]) ** 2, axis=0)
    return Ridge(alpha=strengths[loss.argmin()], fit_intercept=fit_intercept).fit(X, y)


def lasso(X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    """`LassoCV` on its default path."""
    return _fit_path(LassoCV(cv=FOLDS, **options), X, y, [(1e-3, 100)])


def elastic_net(X: np.ndarray, y: np.ndarray, **options: Any) -> Any:
    """`ElasticNetCV` over four ratios, the LASSO among them, with ten strengths per decade."""
    search = ElasticNetCV(l1_ratio=[0.1, 0.5, 0.9, 1.0], cv=FOLDS, **options)
    return _fit_path(search, X, y, [(1e-2, 21), (1e-3, 31)])


def _fit_path(search: Any, X: np.ndarray, y: np.ndarray, paths: list[tuple[float, int]]) -> Any:
    """Try ever longer paths of (eps, length) until the best strength is not near the weak end."""
    if y.ndim == 2:
        model = MultiOutputRegressor(search)
        model.estimators_ = [_fit_path(clone(search), X, column, paths) for column in y.T]
        return model
    search.set_params(precompute=bool(X.shape[1] < 2 * len(X)))
    for eps, length in paths:
        search.set_params(eps=eps, alphas=length).fit(X, y)
        best = search.mse_path_.mean(axis=-1).argmin() % length
        if best < 0.9 * (length - 1):
            return search
    # Wide data is all but interpolated by now. Tall data wants weaker penalties still, where
    # coordinate descent stalls on collinear columns, so the exact LASSO path takes over.
    if X.shape[1] >= len(X):
        return search
    return LassoLarsCV(cv=FOLDS, fit_intercept=search.fit_intercept, max_iter=5000).fit(X, y)


def ard(X: np.ndarray, y: np.ndarray) -> Any:
    return (ARDRegression() if y.ndim == 1 else MultiOutputRegressor(ARDRegression())).fit(X, y)


def himalaya(X: np.ndarray, y: np.ndarray) -> Any:
    """Random search over one penalty per feature. Its first candidate is one shared penalty."""
    from himalaya.ridge import GroupRidgeCV

    n_features = X.shape[1]
    search = {
        "n_iter": int(np.clip(1500 // n_features, 5, 50)),  # a candidate's cost grows with D
        "alphas": np.logspace(-6, 6, 25) / n_features,  # its feature weights sum to 1
        "progress_bar": False,
        "warn": False,
    }
    return GroupRidgeCV(
        np.arange(n_features), solver_params=search, fit_intercept=True, cv=FOLDS, random_state=0
    ).fit(X, y)


def oracle(problem: Problem) -> Predictor:
    return lambda X: X @ problem.true_coef


def standardised(fit: Fit, scale_y: bool = True) -> Method:
    """The method that fits on unit-variance training columns, and predicts in the data's units."""

    def method(problem: Problem) -> Predictor:
        scaler = StandardScaler().fit(problem.X)
        scale = np.sqrt(problem.y.var(axis=0).mean()) if scale_y else 1.0
        model = fit(scaler.transform(problem.X), problem.y / scale)
        return lambda X: scale * model.predict(scaler.transform(X))

    return method


def fit_and_time(method: Method, problem: Problem) -> tuple[float, float]:
    """The test error, and the CPU time with one BLAS thread, which other jobs disturb little."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        start = time.process_time()
        predict = method(problem)
        seconds = time.process_time() - start
        return problem.error(predict), seconds


def _registered(fit: Fit) -> Method:
    """A column of predictions for a vector y would broadcast against it, and give a wrong error."""

    def method(problem: Problem) -> Predictor:
        predict = standardised(fit)(problem)
        return lambda X: np.reshape(predict(X), (len(X), *problem.y.shape[1:]))

    return method


PEERS: dict[str, Method] = {
    "oracle": oracle,
    "least-squares": standardised(least_squares),
    "ridge": standardised(ridge),
    "lasso": standardised(lasso),
    "elastic-net": standardised(elastic_net),
    "ard": standardised(ard),
    "himalaya": standardised(himalaya),
}
REGISTERED: dict[str, ModuleType] = {}


def register() -> None:
    """Add the peers of `rivals/`. It is not done on import, since a report runs no rival's code."""
    for name, peer in rivals.having("fit").items():
        if name in PEERS and name not in REGISTERED:
            raise rivals.Refusal(f"Rename {peer.__file__}: the name {name!r} is taken.")
        REGISTERED[name], PEERS[name] = peer, _registered(peer.fit)
