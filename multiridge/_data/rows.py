"""Data as weighted rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg import Array, Backend
from .statistics import Statistics


def take_rows(matrix: Array, rows: np.ndarray) -> Array:
    """The given sorted rows: a view if they are consecutive."""
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return matrix[rows[0] : rows[-1] + 1]
    return matrix[rows]


@dataclass
class Rows:
    backend: Backend
    X: Array  # (N, D)
    Y: Array  # (N, M)
    weights: np.ndarray  # (N,)
    has_intercept: bool

    @property
    def n_columns(self) -> int:
        return self.X.shape[1]

    @cached_property
    def mean_squares(self) -> Array:
        einsum, X = self.backend.xp.einsum, self.X
        if (self.weights == 1).all():
            return einsum("ij,ij->j", X, X) / len(X)
        return einsum("i,ij,ij->j", self.backend.asarray(self.weights / self.weights.sum()), X, X)

    @cached_property
    def total(self) -> Statistics:
        return self.statistics(self.weights[None])

    def rescaled(self, factors: Array) -> Rows:
        return replace(self, X=self.X * factors)

    def reweighted(self, weights: np.ndarray) -> Rows:
        """These rows under other weights, less those that have none."""
        if weights.all() and np.array_equal(weights, self.weights):
            return self
        rows = np.flatnonzero(weights)
        X, Y = take_rows(self.X, rows), take_rows(self.Y, rows)
        return Rows(self.backend, X, Y, weights[rows], self.has_intercept)

    def statistics(self, weights: np.ndarray) -> Statistics:
        """One set of statistics for each row of `weights`, which is (K, N)."""
        backend = self.backend
        parts = [self._weighted(row) for row in weights]
        return Statistics(
            backend.grams([X for X, _ in parts]),
            backend.stack([backend.matmul(Y.T, X) for X, Y in parts]),
            backend.stack([backend.sum_squares(Y) for _, Y in parts]),
            backend.asarray(weights.sum(1)),
        )

    def block_sums(self, labels: np.ndarray, n_blocks: int) -> Statistics:
        """The statistics of the rows with each label, gathering one block at a time."""
        parts = [self.statistics((labels == b)[None] * self.weights) for b in range(n_blocks)]
        return Statistics(*map(self.backend.xp.concatenate, zip(*parts, strict=True)))

    def _weighted(self, weights: np.ndarray) -> tuple[Array, Array]:
        (rows,) = (weights > 0).nonzero()
        X, Y = take_rows(self.X, rows), take_rows(self.Y, rows)
        if np.count_nonzero(weights == 1) == len(rows):
            return X, Y
        roots = self.backend.asarray(np.sqrt(weights[rows]))[:, None]
        return X * roots, Y * roots
