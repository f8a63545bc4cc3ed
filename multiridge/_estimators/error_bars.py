"""The standard deviation of a new observation about its prediction.

Read the penalties as a Gaussian prior. With S = (X'X / N + Λ²)⁻¹, a new row x then has the variance

    σ² (1 + x'S x / N)

Real residuals are seldom normal, so each target's σ is set by a quantile: the 95% intervals hold
that share of the left-out residuals, as in conformal prediction. Under 19 residuals have no such
quantile, and Student's t takes over.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypedDict

import numpy as np
from scipy.special import ndtri, stdtrit
from sklearn.utils import gen_batches

from .._core import Blocks, Data, Rows, Sums
from .._core.whole import Whole, is_wide
from .._data.labels import means_by_label
from .._data.sparse import SparseMatrix
from .._input.scaling import Scaling
from .._solvers.refit import alike_targets, whole_fit
from .._tuning.spectral.copies import find_copies
from .._tuning.spectral.sample import HOST, TINY, Sample
from .._tuning.task import kurtosis_of

_BATCH = 200  # rows that are whitened at a time, since those of a sparse X become dense
_COVERAGE = 0.95
_NORMAL_QUANTILE = ndtri((1 + _COVERAGE) / 2)
_LONE = 1.5  # N over a column's kurtosis is about the number of rows that it rests on
_LEAST_LEFT = 0.4  # of a few units' freedom: held out, they measure the noise whatever was fitted
_LEAST_FREEDOM = 0.5  # of the residuals. With less, they say nothing of the noise.
_LEAST_UNFITTED = 1e-14  # round-off, for a row that alone decides a free coefficient


def leave_one_out(rows: Rows, lambdas: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Each row's residual under a fit without it, (M, N), with the penalties held fixed."""
    residuals = np.empty(rows.Y.T.shape)
    for targets, fit, unfitted in _fits(rows, lambdas, models):
        residuals[targets] = fit.residuals() / (unfitted * rows.shares)
    return residuals


def _fits(
    rows: Rows, lambdas: np.ndarray, models: np.ndarray
) -> Iterator[tuple[np.ndarray, Whole, np.ndarray]]:
    """Some targets, their fit, and one less each row's leverage in it."""
    for targets, own in alike_targets(lambdas, models):
        fit = whole_fit(replace(rows, Y=rows.Y[:, targets]), own)
        gross, explained = np.hstack([fit.residual_diagonal(some) for some in _batches(rows.X)])
        yield targets, fit, ((gross - explained) / rows.shares).clip(_LEAST_UNFITTED, 1)


def _of_lone_columns(rows: Rows, is_lone: np.ndarray, lambdas: np.ndarray) -> np.ndarray:
    """Each row's prior variance from the penalised columns that rest on one row."""
    variances = np.where(is_lone & (lambdas > 0), lambdas, np.inf) ** -2.0
    squares = rows.backend.matmul(variances, (rows.X * rows.X).T)
    return squares / (1 - rows.has_intercept * rows.shares) ** 2  # about the other rows' mean


def _bound(
    misses: np.ndarray, weights: np.ndarray, units: np.ndarray, used: float, size: float
) -> np.ndarray:
    """For each target, the size that a new row's miss stays under in 95% of cases.

    Uneven weights and related rows make the misses worth fewer independent ones: their mean square
    over the variance of their mean. The fit has `used` some degrees of freedom of its `size` rows.
    """
    shares = weights / weights.sum()
    squares = misses**2 @ shares + TINY
    sums = means_by_label(misses.T, shares, units).T * np.bincount(units, shares)
    count = min(1 / np.mean((sums**2).sum(1) / squares + TINY), len(shares))
    level = _COVERAGE * (count + 1) / count  # the new row is one more
    bound = np.quantile(abs(misses), min(level, 1), 1, method="inverted_cdf", weights=weights)
    if level <= 1:
        return bound
    freedom = max(count - used, count * (1 - used / size) * _LEAST_LEFT)
    if freedom < _LEAST_FREEDOM:
        return np.full(len(misses), np.nan)
    return np.maximum(bound, stdtrit(freedom, (1 + _COVERAGE) / 2) * np.sqrt(squares))


class Spread(TypedDict):
    """What a fit keeps, as plain values. It has no factor, since each target may need its own."""

    scaling: dict  # the fields of a `Scaling`
    data: dict  # the table of `sums`, or else `X` and `weights` if those are smaller
    lambdas: np.ndarray
    models: np.ndarray  # each target's row of `lambdas`
    sigma: np.ndarray  # σ / √N, in the units of y
    noise: np.ndarray  # on the scale of x'S x


def fit_spread(
    scaling: Scaling,
    rows: Rows,
    lambdas: np.ndarray,
    models: np.ndarray,
    residuals: np.ndarray,
    units: np.ndarray | None,
) -> Spread:
    """`units` labels the rows whose residuals may be related."""
    copies = find_copies(rows)
    size = Sample.of(rows, rows.weights, copies).size
    scored = ~np.isnan(residuals).any(0)
    weights = rows.weights[scored]
    if copies is None:
        copies = np.arange(rows.n_rows)
    _, units = np.unique((copies if units is None else units)[scored], return_inverse=True)
    # Copies were left out together, so the first of them takes their weight.
    _, firsts = np.unique(copies, return_index=True)
    rows = rows.reweighted(np.bincount(firsts[copies], rows.weights, rows.n_rows))

    is_lone = rows.n_rows < _LONE * kurtosis_of(rows)
    sigma = np.empty(len(models))
    noises = np.empty(len(models))
    for targets, _, unfitted in _fits(rows, lambdas, models):
        # By Sherman-Morrison, x'S x without the row itself is its leverage over one less it.
        variances = (1 / unfitted - 1) / rows.shares
        # A new row's own words or categories have no column, so they count as noise.
        lone = _of_lone_columns(rows, is_lone, lambdas[models[targets[0]]])
        noises[targets] = noise = size + lone @ rows.shares
        variances = noise + (variances - lone).clip(min=0)
        misses = (residuals[targets] / np.sqrt(variances[copies]))[:, scored]
        # Near interpolation, wide data still leave each row a residual of its own.
        used = (
            rows.has_intercept
            if rows.n_rows < rows.n_columns
            else size * (1 - unfitted @ rows.shares)
        )
        sigma[targets] = _bound(misses, weights, units, used, size)
    sigma *= scaling.y_scale / _NORMAL_QUANTILE

    data = {"X": vars(rows.X) if rows.is_sparse else rows.X, "weights": rows.weights}
    if not is_wide(rows):
        data = {"sums": rows.total.of_targets(np.arange(1)).table[None]}
    return Spread(
        scaling=vars(scaling), data=data, lambdas=lambdas, models=models, sigma=sigma, noise=noises
    )


def standard_deviations(spread: Spread, X: np.ndarray) -> np.ndarray:
    """(rows of X, M)."""
    if np.isnan(spread["sigma"]).any():
        raise ValueError(
            "There are no error bars: the fit leaves too few rows to measure the noise on. "
            "Give it more rows or fewer unpenalized columns, or let cv hold out more rows."
        )
    scaling = Scaling(**spread["scaling"])
    design = scaling.design(X.astype(float, copy=False))
    data = _training_data(spread["data"], scaling.fit_intercept)
    variances = np.empty((len(design), len(spread["sigma"])))
    for targets, own in alike_targets(spread["lambdas"], spread["models"]):
        fit = whole_fit(data, own)
        each = [fit.variances(design[some]) for some in _batches(design)]
        variances[:, targets] = np.concatenate(each)[:, None]
    return spread["sigma"] * np.sqrt(spread["noise"] + variances.clip(min=0))


def _training_data(kept: dict, has_intercept: bool) -> Data:
    """Its targets do not matter to x'S x."""
    if "sums" in kept:
        return Blocks(HOST, Sums(kept["sums"]), 1, has_intercept)
    X, weights = kept["X"], kept["weights"]
    if isinstance(X, dict):
        X = SparseMatrix(**X)
    return Rows(HOST, X, weights[:, None], weights, has_intercept)


def _batches(X: np.ndarray) -> Iterator[slice]:
    return gen_batches(len(X), _BATCH)
