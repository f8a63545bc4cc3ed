"""A training set in the basis of its singular vectors, where any shared penalty is cheap.

Rows' weights sum to 1, so a coefficient's prior variance over the noise's is w = 1/λ².
Everything here is float64 on the host.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, pinv

from ..._data import Data, Rows, RowSet
from ..._linalg import Array, ScipyBackend, eigh_upper

_HOST = ScipyBackend(np.float64)
matmul = _HOST.matmul


def row_products(rows: np.ndarray) -> np.ndarray:
    return matmul(rows, rows.T)


class Root(NamedTuple):
    """At most D rows whose squared error, plus `leftover`, is a set's mean squared error."""

    X: np.ndarray  # (rows, D)
    Y: np.ndarray  # (M, rows)
    leftover: float

    @classmethod
    def of(cls, data: Data, weights: np.ndarray) -> Root:
        def host(values: Array) -> np.ndarray:
            return data.backend.to_numpy(values).astype(float, copy=False)

        rows = np.flatnonzero(weights)
        if isinstance(data, Rows) and len(rows) <= data.n_columns:
            roots = np.sqrt(weights[rows] / weights.sum())
            return cls(host(data.X[rows]) * roots[:, None], host(data.Y[rows]).T * roots, 0.0)
        xx, yx, yy, total = (host(sums)[0] for sums in data.statistics([RowSet.of(weights)]))
        sizes = np.sqrt(xx.diagonal()) + (xx.diagonal() == 0)
        factor, order, rank, _ = lapack.dpstrf(xx / sizes / sizes[:, None], _round_off(data))
        factor, order = np.triu(factor[: max(rank, 1)]), order - 1
        Y, _ = lapack.dtrtrs(
            factor[:, : len(factor)], (yx / sizes).T[order[: len(factor)]], trans=1
        )
        X, Y = factor[:, order.argsort()] * sizes / total**0.5, Y.T / total**0.5
        return cls(X, Y, max(float(yy / total - (Y * Y).sum()), 0.0))

    def residuals(self, coef: np.ndarray) -> np.ndarray:
        return matmul(coef, self.X.T) - self.Y

    def error(self, coef: np.ndarray) -> np.ndarray:
        """The mean squared error of each (M, D) model, summed over targets."""
        return (self.residuals(coef) ** 2).sum((-2, -1)) + self.leftover


def _round_off(data: Data) -> float:
    """The share of a sum of squares that may be noise, in the data's precision."""
    return float(data.backend.limits.eps) ** 0.85


class Spectrum:
    """The `live` columns and the targets, once the unpenalised columns are regressed out."""

    def __init__(self, data: Data, weights: np.ndarray, penalized: np.ndarray, n_rows: float):
        root, noise = Root.of(data, weights), _round_off(data)
        squares = np.einsum("ij,ij->j", root.X, root.X)
        self._free = ~penalized & (squares > 0)
        sizes = np.sqrt(squares[self._free])
        inverse, rank = pinv(root.X[:, self._free] / sizes, rtol=noise**0.5, return_rank=True)
        self._slopes = [
            np.einsum("fi,ij->fj", inverse, A) / sizes[:, None] for A in (root.X, root.Y.T)
        ]
        self.live = np.ones_like(penalized)
        X, Y, leftover = self.reduce(root)
        self.live = penalized & (np.einsum("ij,ij->j", X, X) > noise * squares)

        values, vectors = eigh_upper(_HOST.kernel(X, 1.0 * self.live))
        seen = values > 1e-13 * values[-1]
        self.values, vectors = values[seen], vectors[:, seen]  # (R,)
        self.n_rows, self.n_spare = n_rows, max(n_rows - rank, len(self.values), 1)
        self.X, self.Y = np.zeros((0, 0)), Y[:, :0]
        if self.live.any():
            self.X = matmul(vectors.T, X[:, self.live])  # X X' is Diag(values)
            self.Y = matmul(Y, vectors)
        floor = noise * (root.Y**2).sum() + 1e-100  # no fit is exact, so that logarithms are finite
        self.leftover = max(leftover + (Y**2).sum() - (self.Y**2).sum(), floor)
        # The leftover's products between targets. Blocks keep only their trace.
        self.leftover_products = np.eye(len(Y)) * self.leftover / len(Y)
        if isinstance(data, Rows) and len(Y) > 1 and self.live.any():
            targets = data.backend.to_numpy(data.Y).T * np.sqrt(weights / weights.sum())
            whole, rooted, unexplained, rotated = map(row_products, (targets, root.Y, Y, self.Y))
            self.leftover_products = whole - rooted + unexplained - rotated

    def reduce(self, root: Root) -> Root:
        """Other rows' live columns and targets, less what the unpenalised columns predict."""
        of_X, of_Y = (np.einsum("if,fj->ij", root.X[:, self._free], s) for s in self._slopes)
        return Root((root.X - of_X)[:, self.live], root.Y - of_Y.T, root.leftover)

    def ridge_errors(self, alphas: np.ndarray, held_out: Root) -> np.ndarray:
        """The error on reduced rows of each shared penalty α = N λ²."""
        if not self.live.any():
            return np.full_like(alphas, (held_out.Y**2).sum() + held_out.leftover)
        rotated = held_out._replace(X=matmul(held_out.X, self.X.T))
        shrunk = 1 / (self.values + alphas[:, None, None] / self.n_rows)
        batches = np.array_split(shrunk, min(len(self.Y), len(alphas)))
        return np.concatenate([rotated.error(batch * self.Y) for batch in batches])

    def deviances(self, alphas: np.ndarray) -> np.ndarray:
        """−2 log marginal likelihood of each α, with a slight price on α → 0 to break ties."""
        gains = 1 + self.values * self.n_rows / alphas[:, None]
        misfit = ((self.Y**2).sum(0) / gains).sum(1) + self.leftover
        price = 0.25 * np.log(gains.max(1, initial=1))
        return self.n_spare * np.log(misfit) + np.log(gains).sum(1) + price
