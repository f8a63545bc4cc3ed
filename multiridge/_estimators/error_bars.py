"""The standard deviation of a new observation about its prediction.

Read the penalties as a Gaussian prior. With S = (X'X / N + Λ²)⁻¹, a new row x then has the variance

    σ² (1 + x'S x / N)

Real residuals are seldom normal, so each target's σ is set by a quantile: the 95% intervals hold
that share of the left-out residuals, as in conformal prediction. Under 19 residuals have no such
quantile, and Student's t takes over.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from .._data import Data, Rows
from .._data.labels import means_by_label
from .._input.scaling import Scaling
from .._solvers.refit import alike_targets, of_targets, whole_fit
from .._solvers.whole import WholeFit, is_wide
from .._tuning.spectral.copies import find_copies
from .._tuning.spectral.sample import TINY, Sample

_COVERAGE = 0.95
_NORMAL_QUANTILE = ndtri((1 + _COVERAGE) / 2)
_LONE = 1.5  # N over a column's kurtosis is about the number of rows that it rests on
_LEAST_LEFT = 0.4  # of a few units' freedom: held out, they measure the noise whatever was fitted
_LEAST_FREEDOM = 0.5  # of the residuals. With less, they say nothing of the noise.
_LEAST_SLACK = 1e-14  # round-off, for a row that alone decides a free coefficient


def leave_one_out(rows: Rows, lambdas: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Each row's residual under a fit without it, (M, N), with the penalties held fixed."""
    residuals = np.empty(rows.Y.T.shape)
    for targets, fit, slack in _fits(rows, lambdas, models):
        residuals[targets] = fit.residuals() / (slack * rows.shares)
    return residuals


def _fits(
    rows: Rows, lambdas: np.ndarray, models: np.ndarray
) -> Iterator[tuple[np.ndarray, WholeFit, np.ndarray]]:
    for targets, own in alike_targets(lambdas, models):
        fit = whole_fit(replace(rows, Y=rows.Y[:, targets]), own)
        yield targets, fit, fit.slack().clip(_LEAST_SLACK, 1)


def _of_lone_columns(rows: Rows, lambdas: np.ndarray) -> np.ndarray:
    """Each row's prior variance from the penalised columns that rest on one row."""
    is_lone = (rows.n_rows < _LONE * rows.kurtosis) & (lambdas > 0)
    variances = np.where(is_lone, lambdas, np.inf) ** -2.0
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


class ErrorBars:
    """It keeps X'X, or X itself if that is smaller, and no factor: there may be one per target."""

    def __init__(
        self,
        scaling: Scaling,
        rows: Rows,
        lambdas: np.ndarray,
        models: np.ndarray,
        residuals: np.ndarray,
        units: np.ndarray | None,
    ) -> None:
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
        self._scaling = scaling
        self._lambdas = lambdas
        self._models = models
        self._data: Data = of_targets(rows, np.arange(1))

        self._sigma = np.empty(len(models))  # σ / √N, in the units of y
        self._noise = np.empty(len(models))  # on the scale of x'S x
        for targets, _, slack in _fits(rows, lambdas, models):
            # By Sherman-Morrison, x'S x without the row itself is its leverage over its slack.
            variances = (1 / slack - 1) / rows.shares
            # A new row's own words or categories have no column, so they count as noise.
            lone = _of_lone_columns(rows, lambdas[models[targets[0]]])
            self._noise[targets] = noise = size + lone @ rows.shares
            variances = noise + (variances - lone).clip(min=0)
            misses = (residuals[targets] / np.sqrt(variances[copies]))[:, scored]
            # Near interpolation, wide data still leave each row a residual of its own.
            used = rows.has_intercept if is_wide(rows) else size * (1 - slack @ rows.shares)
            self._sigma[targets] = _bound(misses, weights, units, used, size)
        self._sigma *= scaling.y_scale / _NORMAL_QUANTILE

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """(rows of X, M)."""
        if np.isnan(self._sigma).any():
            raise ValueError(
                "There are no error bars: the fit leaves too few rows to measure the noise on. "
                "Give it more rows or fewer unpenalized columns, or let cv hold out more rows."
            )
        design = self._scaling.design(X.astype(float, copy=False))
        variances = np.empty((len(design), len(self._sigma)))
        for targets, own in alike_targets(self._lambdas, self._models):
            variances[:, targets] = whole_fit(self._data, own).variances(design)[:, None]
        return self._sigma * np.sqrt(self._noise + variances.clip(min=0))
