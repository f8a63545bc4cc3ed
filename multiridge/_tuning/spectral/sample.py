"""A set of rows as this engine reads it: in float64, on the host, each row counted fairly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._core import Array, Data, Rows, ScipyBackend, Sums, as_index
from ..._core.whole import is_wide
from ..._data.labels import means_by_label
from ..._data.memory import check_fits

HOST = ScipyBackend(np.float64)
matmul = HOST.matmul

TINY = 1e-100  # keeps logarithms and ratios finite where y is all zero

_WHOLE_ROW = 0.2  # of the typical weight. A lighter row counts as a fraction of an observation.
_FEWEST_TYPICAL = 5  # rows: fewer cannot make all the others faint
_HEAVIEST = 10  # times the weight of the lightest of those: the most that a row is taken to have
_TALL = 10  # rows per column, above which a fold is reduced to a square root of its Gram matrix
_TALL_IF_SPARSE = 1.1  # or its dense copy would be the larger
# What a fit holds at once: copies of X, and matrices of order min(N, D).
_COPIES = {"tall": 8.5, "wide": 5.5, "reduced": 3.5}
_MATRICES = 5
_MATRICES_IF_SPARSE = 20


class Sample(NamedTuple):
    """Rows times the roots of their shares of the weight, so that a sum of squares is a mean."""

    X: np.ndarray  # (n, D)
    Y: np.ndarray  # (..., M, n)
    counts: np.ndarray  # (n,): how much of an observation each row is
    size: float  # all observations: more than the counts' sum if the rows are a square root
    share: float  # of the whole data's weight
    weights: np.ndarray | float = 1.0  # (n,): of each row, over the typical one

    @classmethod
    def of(cls, data: Data, weights: np.ndarray, copies: np.ndarray | None = None) -> Sample:
        """The rows that have weight. Those with one label in `copies` are merged."""
        assert isinstance(data, Rows)
        total = weights.sum()
        rows = as_index(np.flatnonzero(weights))
        shares = weights[rows] / total
        X = data.backend.to_numpy(data.X)[rows]
        Y = on_host(data, data.Y)[rows]
        if copies is not None:
            _, firsts, labels = np.unique(copies[rows], return_index=True, return_inverse=True)
            X = X[firsts]
            Y = means_by_label(Y, shares, labels)
            shares = np.bincount(labels, shares)
        capped = shares.clip(max=_HEAVIEST * np.sort(shares)[-_FEWEST_TYPICAL:][0])
        typical = np.exp(np.average(np.log(capped), weights=capped))
        counts = (shares / (_WHOLE_ROW * typical)).clip(max=1)
        roots = np.sqrt(shares)
        share = total / data.weights.sum()
        size = max(counts.sum(), data.per_weight * total)
        return cls(X * roots[:, None], Y.T * roots, counts, size, share, shares / typical)

    @classmethod
    def reduced(cls, data: Data, weights: np.ndarray, copies: np.ndarray | None = None) -> Sample:
        """As `of`, or for tall data at most D + M rows with the same sums of squares."""
        if isinstance(data, Rows):
            X, Y, _, size, share, _ = sample = cls.of(data, weights, copies)
            if size < (_TALL_IF_SPARSE if data.is_sparse else _TALL) * (X.shape[1] + len(Y)):
                return sample
            gram = matmul(X.T, X) if data.is_sparse else HOST.gram(X.T)
            X, Y = _square_root(gram, matmul(Y, X), HOST.limits.eps)
            sizes, axes = HOST.eigh(matmul(sample.Y, sample.Y.T) - matmul(Y, Y.T))
        else:
            sums = Sums(on_host(data, data.sums.table[weights > 0].sum(0)))
            total = sums.weight
            X, Y = _square_root(sums.xx / total, sums.yx / total, data.backend.limits.eps)
            # Blocks keep no products of two targets, so their residuals are taken as unrelated.
            sizes = sums.yy / total - (Y * Y).sum(1)
            axes = np.eye(len(Y))
            size = data.n_rows * weights.mean()
            share = total / float(data.total.weight)
        X = np.pad(X, ((0, len(Y)), (0, 0)))
        Y = np.hstack([Y, axes * np.sqrt(abs(sizes))])
        return cls(X, Y, np.ones(len(X)), size, share)

    def residuals(self, coef: np.ndarray) -> np.ndarray:
        return self.Y - matmul(coef, self.X.T)


def needs_sums(data: Data) -> bool:
    """Whether X is tall and sparse, so that its singular vectors would be as large as a dense X."""
    return isinstance(data, Rows) and data.is_sparse and not is_wide(data)


def check_room(data: Data, on_folds: bool) -> None:
    """Refuse at once a fit that would run out of memory. Folds of tall data are reduced."""
    N, D = data.n_rows, data.n_columns
    copies, matrices = 0.0, _MATRICES_IF_SPARSE
    if isinstance(data, Rows) and not data.is_sparse:
        kind = "wide" if N < D else "reduced" if on_folds and N > _TALL * D else "tall"
        copies, matrices = _COPIES[kind], _MATRICES
    n_numbers = copies * N * D + matrices * min(N, D) ** 2
    check_fits(8 * n_numbers, "The default fit", "Name an optimizer and an init.")


def on_host(data: Data, values: Array) -> np.ndarray:
    return data.backend.to_numpy(values).astype(float, copy=False)


def features_on_host(rows: Rows) -> np.ndarray:
    return rows.X if rows.is_sparse else on_host(rows, rows.X)


def _square_root(xx: np.ndarray, yx: np.ndarray, eps: np.floating) -> tuple[np.ndarray, np.ndarray]:
    """X and Y with these products, by a pivoted Cholesky factor that stops at round-off."""
    norms = np.sqrt(xx.diagonal()) + (xx.diagonal() == 0)
    factor, order, rank, _ = lapack.dpstrf(xx / norms / norms[:, None], 10 * eps)
    order -= 1  # LAPACK counts from 1
    rank = max(rank, 1)
    factor = np.triu(factor[:rank])
    Y, _ = lapack.dtrtrs(factor[:, :rank], (yx / norms).T[order[:rank]], trans=1)
    return factor[:, order.argsort()] * norms, Y.T
