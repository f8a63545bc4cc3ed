"""A set of rows as the default fit reads it: in float64, on the host, each row counted fairly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack

from ...._data import Data, Rows, RowSet
from ...._data.labels import numbered
from ...._linalg import Array, ScipyBackend

HOST = ScipyBackend(np.float64)
matmul = HOST.matmul

_WHOLE_ROW = 0.2  # of the typical weight. A lighter row counts as a fraction of an observation.
_FEWEST_TYPICAL, _HEAVIEST = 5, 10  # fewer rows than this cannot make all the others faint
_TALL = 10  # rows per column, above which a fold is reduced to a square root of its Gram matrix
_SAME_X = 1e-4  # standard deviations: well above float32's round-off, and below any real difference

# Rows with equal x turn from copies into ties between real observations over either range.
_WEIGHT_WITH_VARYING_Y = (0.1, 0.3)  # so that a few slips do not decide
_MEDIAN_REPEATS = (10, 20)  # more than resampling or integer weights are apt to give
_FEWEST_COPIED = 5  # distinct rows. Fewer could not fill the default folds if they were copies.
_VARYING_Y = (1e-3, 1e-2)  # the variance of y at one x, over that of all y
# Settings of a designed experiment recur by plan, so there any y beyond round-off is a new reading.
_MOST_LEVELS, _VARYING_Y_BY_DESIGN = 10, (1e-10, 1e-8)


def ramp(values: np.ndarray | float, ends: tuple[float, float]) -> np.ndarray:
    """0 up to the first end, 1 from the second: a threshold that no small change can flip."""
    return np.asarray(np.interp(values, ends, (0, 1)))


class Sample(NamedTuple):
    """Rows times the roots of their shares of the weight, so that a sum of squares is a mean."""

    X: np.ndarray  # (n, D)
    Y: np.ndarray  # (M, n)
    counts: np.ndarray  # (n,): how much of an observation each row is
    size: float  # all observations: more than the counts' sum if the rows are a square root

    @classmethod
    def of(cls, data: Data, weights: np.ndarray, copies: np.ndarray | None = None) -> Sample:
        """The rows that have weight. Those with one label in `copies` are merged."""
        assert isinstance(data, Rows)
        rows, shares = RowSet.of(weights / weights.sum())
        X, Y = data.backend.to_numpy(data.X)[rows], _host(data, data.Y)[rows]
        if copies is not None:
            _, firsts, labels = np.unique(copies[rows], return_index=True, return_inverse=True)
            X, (shares, Y) = X[firsts], _means(Y, shares, labels)
        capped = shares.clip(max=_HEAVIEST * np.sort(shares)[-_FEWEST_TYPICAL:][0])
        typical = np.exp(np.average(np.log(capped), weights=capped))
        counts, roots = (shares / (_WHOLE_ROW * typical)).clip(max=1), np.sqrt(shares)
        return cls(X * roots[:, None], Y.T * roots, counts, counts.sum())

    @classmethod
    def reduced(cls, data: Data, weights: np.ndarray, copies: np.ndarray | None = None) -> Sample:
        """As `of`, or for tall data at most D + M rows with the same sums of squares."""
        if isinstance(data, Rows):
            X, Y, _, size = sample = cls.of(data, weights, copies)
            if size < _TALL * (X.shape[1] + len(Y)):
                return sample
            X, Y = _square_root(HOST.grams(X[None])[0], matmul(Y, X), HOST.limits.eps)
            sizes, axes = eigh(matmul(sample.Y, sample.Y.T) - matmul(Y, Y.T))
        else:
            xx, yx, yy, total = (_host(data, s)[0] for s in data.statistics([RowSet.of(weights)]))
            X, Y = _square_root(xx / total, yx / total, data.backend.limits.eps)
            # Blocks keep only the targets' total sum of squares.
            sizes, axes = (yy / total - (Y**2).sum()) / len(Y), np.eye(len(Y))
            size = data.n_rows * weights.mean()
        X, Y = np.pad(X, ((0, len(Y)), (0, 0))), np.hstack([Y, axes * abs(sizes) ** 0.5])
        return cls(X, Y, np.ones(len(X)), size)

    def residuals(self, coef: np.ndarray) -> np.ndarray:
        return self.Y - matmul(coef, self.X.T)


def _host(data: Data, values: Array) -> np.ndarray:
    return data.backend.to_numpy(values).astype(float, copy=False)


def _means(Y: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each label's total weight, and its mean row of Y."""
    totals = np.bincount(labels, weights)
    return totals, np.array([np.bincount(labels, weights * y) / totals for y in Y.T]).T


def _square_root(xx: np.ndarray, yx: np.ndarray, eps: np.floating) -> tuple[np.ndarray, np.ndarray]:
    """X and Y with these products, by a pivoted Cholesky factor that stops at round-off."""
    norms = np.sqrt(xx.diagonal()) + (xx.diagonal() == 0)
    factor, order, rank, _ = lapack.dpstrf(xx / norms / norms[:, None], 10 * eps)
    factor, order = np.triu(factor[: max(rank, 1)]), order - 1
    Y, _ = lapack.dtrtrs(factor[:, : len(factor)], (yx / norms).T[order[: len(factor)]], trans=1)
    return factor[:, order.argsort()] * norms, Y.T


def find_copies(data: Data) -> tuple[np.ndarray | None, float]:
    """Labels that rows with equal x share, if any do, and how far to take those rows for copies.

    Copies are one observation, as a weight is. Ties, as in discrete data, are one each.
    """
    if not isinstance(data, Rows):
        return None, 0.0
    # Equal rows, and hardly any others, fall into one cell of a grid on three random projections.
    norms = np.sqrt(_host(data, data.mean_squares) * data.n_columns)
    axes = np.random.default_rng(0).normal(size=(3, len(norms))) / (norms + (norms == 0))
    rows = np.flatnonzero(data.weights)
    cells = np.einsum("ij,kj->ik", data.backend.to_numpy(data.X), axes / _SAME_X)[rows].round()
    keys = (cells.astype(np.int64) << [0, 21, 42]).sum(1)
    if not _FEWEST_COPIED <= len(np.unique(keys)) < len(keys):
        return None, 0.0
    labels, shares = numbered(keys.tolist()), data.weights[rows] / data.weights.sum()
    Y = _host(data, data.Y)[rows]
    totals, means = _means(Y, shares, labels)
    within = np.bincount(labels, shares * ((Y - means[labels]) ** 2).sum(1)) / totals
    overall = np.average((Y - np.average(Y, 0, shares)) ** 2, 0, shares).sum() or 1.0
    distinct = data.backend.to_numpy(data.X)[rows[np.unique(labels, return_index=True)[1]]]
    distinct.sort(0)
    designed = (distinct[1:] != distinct[:-1]).sum(0).max() < _MOST_LEVELS
    ends = _VARYING_Y_BY_DESIGN if designed else _VARYING_Y
    varying = (totals * ramp(within / overall, ends)).sum()
    repeats = np.median(totals**2 / np.bincount(labels, shares**2))  # Kish's effective count
    copies = np.zeros(len(data.weights), int)
    copies[rows] = labels
    as_ties = np.maximum(ramp(varying, _WEIGHT_WITH_VARYING_Y), ramp(repeats, _MEDIAN_REPEATS))
    return copies, 1 - float(as_ties)
