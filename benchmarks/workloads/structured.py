"""Problems with many targets, or whose columns come with what a user knows of them.

`FITS` holds our fits and the peers' on such a problem. Each returns its `predict`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from . import recipes
from .datasets import r_table
from .peers import FOLDS
from .problems import Predictor, is_held_out

BAND_WIDTHS = (20, 80, 300, 600)
_TEST_ROWS = 1000

# How the names of pd_speech's columns start. The first match counts; the rest are wavelet features.
_SPEECH_FAMILIES = {
    "gender": "gender",
    "baseline": "PPE|DFA|RPDE|.*(Pulses|Jitter|Shimmer|Harmonicity)",
    "intensity": ".*Intensity",
    "formant": r"[fb]\d",
    "vocal fold": "GQ|GNE|VFER|IMF",
    "cepstrum": "mean_|std_",
    "tunable-Q wavelet": "tqwt",
}


@dataclass(frozen=True)
class Structured:
    """Training rows, test rows, and a description of the columns."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    feature_groups: np.ndarray | None = None
    feature_covariates: np.ndarray | None = None


def error(problem: Structured, method: Callable[[Structured], Predictor]) -> float:
    """1 − R² on the test rows, averaged over the targets."""
    return 1 - float(r2_score(problem.y_test, method(problem)(problem.X_test)))


def banded(seed: int, n_targets: int = 600, n_rows: int = 600) -> Structured:
    """An encoding model: bands of correlated columns, which each target mixes in its own shares.

    A band is half noise and half a tenth as many common factors. The shares are Dirichlet(0.3),
    and the share of a target's variance that X explains is Beta(1.2, 2.5).
    """
    rng, n_all = np.random.default_rng(seed), n_rows + _TEST_ROWS
    shares = rng.dirichlet(np.full(len(BAND_WIDTHS), 0.3), n_targets)
    explained = rng.beta(1.2, 2.5, n_targets)
    bands, Y = [], rng.standard_normal((n_all, n_targets)) * np.sqrt(1 - explained)
    for width, share in zip(BAND_WIDTHS, shares.T, strict=True):
        loadings = rng.standard_normal((width // 10, width)) / np.sqrt(width // 10)
        factors = rng.standard_normal((n_all, len(loadings)))
        bands.append(factors @ loadings + rng.standard_normal((n_all, width)))
        signal = bands[-1] @ rng.standard_normal((width, n_targets))
        Y += signal * np.sqrt(share * explained / signal.var(axis=0))
    groups = np.repeat(np.arange(len(bands)), BAND_WIDTHS)
    return replace(_split(np.hstack(bands), Y, np.arange(n_all) >= n_rows), feature_groups=groups)


def with_covariates(seed: int, informed: bool) -> Structured:
    """130 rows of 900 columns with three covariates, and noise at 8 dB.

    The log of a coefficient's scale is 1.2 times a normal variable. If `informed`, that variable is
    the first covariate. The data are the same either way.
    """
    rng, n_rows, n_features = np.random.default_rng(seed), 130, 900
    covariates = rng.standard_normal((n_features, 4))
    coef = rng.standard_normal(n_features) * np.exp(1.2 * covariates[:, 0])
    X = rng.standard_normal((n_rows + _TEST_ROWS, n_features))
    y = X @ coef / np.linalg.norm(coef) + 0.4 * rng.standard_normal(len(X))
    known = covariates[:, :3] if informed else covariates[:, 1:]
    return replace(_split(X, y, np.arange(len(X)) >= n_rows), feature_covariates=known)


def genes(seed: int) -> Structured:
    """A fold of NCI60's 64 cell lines: 100 random genes from the 1,000 most variable others."""
    expression = r_table("ISLR", "NCI60").drop(columns="labs").to_numpy(float)
    order = np.random.default_rng(0).permutation(expression.shape[1])
    Y, others = expression[:, order[:100]], expression[:, order[100:]]
    return _split(others[:, others.var(axis=0).argsort()[-1000:]], Y, is_held_out(seed, len(Y)))


def speech(seed: int) -> Structured:
    """A fold of pd_speech: Parkinson's disease, as 0 or 1, from eight families of features."""
    table = r_table("modeldata", "pd_speech")
    X, y = table.drop(columns="class"), (table["class"] == "PD").to_numpy(float)
    matches = [X.columns.str.match(start) for start in _SPEECH_FAMILIES.values()]
    families = np.select(matches, list(_SPEECH_FAMILIES), "wavelet")
    fold = _split(X.to_numpy(float), y, is_held_out(seed, len(y)))
    return replace(fold, feature_groups=families, feature_covariates=families)


def _split(X: np.ndarray, y: np.ndarray, test: np.ndarray) -> Structured:
    return Structured(X[~test], y[~test], X[test], y[test])


def plain(problem: Structured) -> Predictor:
    return recipes.default(problem.X, problem.y).predict


def grouped(problem: Structured, **options: bool | int | KFold) -> Predictor:
    groups = problem.feature_groups
    return recipes.default(problem.X, problem.y, feature_groups=groups, **options).predict


def informed(problem: Structured) -> Predictor:
    covariates = problem.feature_covariates
    return recipes.default(problem.X, problem.y, feature_covariates=covariates).predict


def ridge(problem: Structured) -> Predictor:
    """Leave-one-out `RidgeCV`, with a strength for each target."""
    scaler = StandardScaler().fit(problem.X)
    model = RidgeCV(alphas=np.logspace(-2, 7, 28), alpha_per_target=True)
    model.fit(scaler.transform(problem.X), problem.y)
    return lambda X: model.predict(scaler.transform(X))


def himalaya(problem: Structured) -> Predictor:
    """Random search over 50 mixes of the groups' kernels, on five folds.

    The kernels are formed once and have one size. Its time grows with the number of strengths, so
    it gets only those that the banded problem needs. It runs faster on one thread than on two.
    """
    from himalaya.kernel_ridge import MultipleKernelRidgeCV

    scaler, mean = StandardScaler().fit(problem.X), problem.y.mean(axis=0)
    groups, train = np.asarray(problem.feature_groups), scaler.transform(problem.X)
    bands = [groups == group for group in np.unique(groups)]

    def kernels(X: np.ndarray) -> np.ndarray:
        return np.array([scaler.transform(X)[:, b] @ train[:, b].T / b.sum() for b in bands])

    search = {"n_iter": 50, "alphas": np.logspace(-1, 3, 9), "progress_bar": False}
    model = MultipleKernelRidgeCV("precomputed", solver_params=search, cv=FOLDS, random_state=0)
    with threadpool_limits(1):
        model.fit(kernels(problem.X), problem.y - mean)
    return lambda X: model.predict(kernels(X)) + mean


FITS: dict[str, Callable[[Structured], Predictor]] = {
    "multiridge": plain,
    "multiridge-groups": grouped,
    "multiridge-covariates": informed,
    "multiridge-per-target": partial(grouped, per_target=True),
    "multiridge-per-target-folds": partial(grouped, per_target=True, cv=FOLDS),
    "ridge": ridge,
    "himalaya": himalaya,
}
