"""The regression problems that accuracy is measured on, each drawn from a seed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from .. import lpv
from . import datasets

Predictor = Callable[[np.ndarray], Any]  # as a `predict` method

OUTER_FOLDS = 5
FOLD_OVERLAP = 1 / (OUTER_FOLDS - 1)  # a fold's test rows over its training rows
N_DRAWS = 3 * OUTER_FOLDS  # a problem's figure is the geometric mean of these draws' errors

_RARE = 0.02  # the chance that an indicator is 1: three times in its training rows
_LOGNORMAL_MEAN = np.exp(0.5)
_LOGNORMAL_VARIANCE = (np.e - 1) * np.e


@dataclass(frozen=True)
class Problem:
    """Training rows in their own units, and a test that no fit has seen."""

    X: np.ndarray
    y: np.ndarray
    error: Callable[[Predictor], float]  # of a `predict` function: 1 − R², or log loss
    true_coef: np.ndarray | None = None


def gaussian(
    seed: int,
    n_rows: int,
    n_features: int,
    informative: float = 0.5,
    snr_db: float = 20.0,
    correlation: float = 0.0,
    n_targets: int = 1,
) -> Problem:
    """The paper's first example, and its variants.

    A fraction `informative` of the coefficients is uniform on ±50 and the rest are zero.
    Columns i and j have correlation `correlation` to the power |i − j|. Many targets
    share their informative columns.
    """
    rng = np.random.default_rng([seed, n_rows, n_features])
    targets = () if n_targets == 1 else (n_targets,)
    coef = rng.uniform(-50, 50, (n_features, *targets))
    coef[rng.permutation(n_features)[int(informative * n_features) :]] = 0
    X = rng.standard_normal((n_rows, n_features))
    mixing = None
    if correlation:
        mixing = np.linalg.cholesky(toeplitz(correlation ** np.arange(n_features))).T
        X = X @ mixing

    def power(coef: np.ndarray) -> float:
        """The expected square of x'coef, averaged over the targets."""
        return float(np.sum((coef if mixing is None else mixing @ coef) ** 2) / n_targets)

    signal = power(coef)
    noise = signal / 10 ** (snr_db / 10) if signal else 1.0
    y = X @ coef + np.sqrt(noise) * rng.standard_normal((n_rows, *targets))

    def error(predict: Predictor) -> float:
        # Exact for a linear model: what a test set tends to as it grows, at none of its cost.
        intercept = predict(np.zeros((1, n_features)))
        miss = (predict(np.eye(n_features)) - intercept).reshape(coef.shape) - coef
        return float((power(miss) + np.mean(intercept**2) + noise) / (signal + noise))

    return Problem(X, y, error, coef)


def parameter_varying(seed: int, protocol: str = "paper") -> Problem:
    """The paper's third example: 50 training rows and 3,000 test rows of 480 regressors."""
    rng = np.random.default_rng(seed)
    X, y = lpv.simulate(50, rng, protocol)
    X_test, y_test = lpv.simulate(3000, rng, protocol)
    return Problem(X, y, _error_on(X_test, y_test, y_test.var()), lpv.true_coef().ravel())


def rare_indicators(seed: int) -> Problem:
    """As with mutations and a cost: 150 rows of 1,000 rare 0/1 columns, and lognormal noise."""
    rng = np.random.default_rng(seed)
    X = (rng.random((150, 1000)) < _RARE).astype(float)
    coef = rng.normal(0, 0.3, size=1000)
    y = X @ coef + rng.lognormal(size=len(X)) - _LOGNORMAL_MEAN

    def error(predict: Predictor) -> float:
        # Exact for a linear model. A test set would need very many rows for such noise.
        intercept = predict(np.zeros((1, len(coef)))).item()
        miss = predict(np.eye(len(coef))) - intercept - coef
        bias = intercept + _RARE * miss.sum()
        spread = _RARE * (1 - _RARE)
        total = spread * coef @ coef + _LOGNORMAL_VARIANCE
        return float((spread * miss @ miss + bias**2 + _LOGNORMAL_VARIANCE) / total)

    return Problem(X, y, error, coef)


def outer_fold(seed: int, name: str) -> Problem:
    return fold_of(*datasets.load(name), seed)


def fold_of(X: np.ndarray, y: np.ndarray, seed: int) -> Problem:
    """One outer fold of a real set. Seeds 0 to 4 are the folds of one shuffle, 5 to 9 of the next.

    The error is divided by the whole set's variance, not the fold's, so that a ratio of two
    errors is a ratio of squared errors on any folds.
    """
    test = is_held_out(seed, len(X))
    return Problem(X[~test], y[~test], _error_on(X[test], y[test], y.var(axis=0).mean()))


def is_held_out(seed: int, n_rows: int) -> np.ndarray:
    shuffle, fold = divmod(seed, OUTER_FOLDS)
    return np.random.default_rng(shuffle).permutation(n_rows) % OUTER_FOLDS == fold


def _error_on(X: np.ndarray, y: np.ndarray, variance: float) -> Callable[[Predictor], float]:
    return lambda predict: float(np.mean((predict(X).reshape(y.shape) - y) ** 2) / variance)


SYNTHETIC: dict[str, Callable[[int], Problem]] = {
    "features": partial(gaussian, n_rows=200, n_features=240),
    "sparse": partial(gaussian, n_rows=200, n_features=1000, informative=0.02, snr_db=10),
    "dense": partial(gaussian, n_rows=200, n_features=200, informative=1, snr_db=5),
    "correlated": partial(
        gaussian, n_rows=200, n_features=300, informative=0.1, snr_db=10, correlation=0.9
    ),
    "noise": partial(gaussian, n_rows=200, n_features=200, informative=0),
    "lpv": parameter_varying,
    "rare": rare_indicators,
}
REAL: dict[str, Callable[[int], Problem]] = {
    name: partial(outer_fold, name=name) for name in datasets.NAMES
}
PROBLEMS = SYNTHETIC | REAL


def overlap(name: str) -> float:
    """How far a problem's draws depend on each other: only folds do."""
    return FOLD_OVERLAP if name in REAL else 0.0
