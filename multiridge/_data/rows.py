"""Data as weighted rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg import Array, Backend
from .splits import RowSet, labelled
from .statistics import Statistics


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
    def shares(self) -> Array:
        """The weights over their sum, on the back end."""
        return self.backend.asarray(self.weights / self.weights.sum())

    @cached_property
    def mean_squares(self) -> Array:
        if not np.count_nonzero(self.weights != 1):
            return self.backend.column_dots(self.X, self.X) / len(self.X)
        return self.backend.column_dots(self.X, self.X, self.shares)

    @cached_property
    def total(self) -> Statistics:
        return self.statistics([RowSet.of(self.weights)])

    def reweighted(self, weights: np.ndarray) -> Rows:
        """These rows under other weights, less those that have none."""
        if weights.all() and np.array_equal(weights, self.weights):
            return self
        rows, weights = RowSet.of(weights)
        return Rows(self.backend, self.X[rows], self.Y[rows], weights, self.has_intercept)

    def statistics(self, sets: Sequence[RowSet]) -> Statistics:
        """The sums over each set of rows, gathering one set at a time."""
        backend, K, (_, D), M = self.backend, len(sets), self.X.shape, self.Y.shape[1]
        totals = np.array([weights.sum() for _, weights in sets])
        *placed, totals = backend.place([*(part for rows in sets for part in rows), totals])
        xx, yx, yy = backend.zeros((K, D, D)), backend.zeros((K, M, D)), backend.zeros((K,))
        for k, (rows, weights) in enumerate(zip(placed[::2], placed[1::2], strict=True)):
            X, Y = self.X[rows], self.Y[rows]
            if np.count_nonzero(sets[k].weights != 1):
                roots = weights[:, None] ** 0.5
                X, Y = X * roots, Y * roots
            backend.gram(X, out=xx[k])
            yx[k], yy[k] = backend.matmul(Y.T, X), backend.sum_squares(Y)
        return Statistics(xx, yx, yy, totals)

    def block_sums(self, labels: np.ndarray, n_blocks: int) -> Statistics:
        """The statistics of the rows with each label."""
        return self.statistics(labelled(labels, n_blocks, self.weights))
