"""Data as weighted rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg import Array, Backend, Implicit, Index, are_ones, backend_for, formed
from .sparse import SparseMatrix
from .splits import RowSet, labelled
from .statistics import Statistics

_SAMPLED_ROWS = 32  # enough that a Gaussian column is not mistaken for one with outliers


@dataclass
class Rows:
    backend: Backend
    X: Array  # (N, D)
    Y: Array  # (N, M)
    weights: np.ndarray  # (N,)
    has_intercept: bool
    per_weight: float = 0  # observations for each unit of weight, if rows stand for several

    @property
    def n_columns(self) -> int:
        return self.X.shape[1]

    @property
    def n_rows(self) -> int:
        return len(self.X)

    @property
    def n_counted(self) -> int:
        """The observations that the rows stand for, if they are more than the rows; else 0."""
        return round(self.per_weight * self.weights.sum())

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.X, Implicit)

    @cached_property
    def shares(self) -> Array:
        """The weights over their sum, on the back end."""
        return self.backend.asarray(self.weights / self.weights.sum())

    @cached_property
    def mean_squares(self) -> Array:
        if are_ones(self.weights):
            return self.backend.column_dots(self.X, self.X) / len(self.X)
        return self.backend.column_dots(self.X, self.X, self.shares)

    @cached_property
    def kurtosis(self) -> np.ndarray:
        """About zero, on the host. It is 0 for a column of zeros."""
        norms = np.sqrt(self.backend.to_numpy(self.mean_squares))
        squares = self.backend.to_numpy(self.X) * (1 / np.where(norms, norms, 1))
        squares *= squares
        host = backend_for(np.dtype(float))
        return host.column_dots(squares, squares, self.weights / self.weights.sum())

    @cached_property
    def total(self) -> Statistics:
        return self.statistics([RowSet.of(self.weights)])

    def reweighted(self, weights: np.ndarray) -> Rows:
        """These rows under other weights, less those that have none."""
        if weights.all() and np.array_equal(weights, self.weights):
            return self
        rows, weights = RowSet.of(weights)
        return replace(self, X=self.X[rows], Y=self.Y[rows], weights=weights)

    def in_float64(self) -> Rows:
        """These rows, which are dense, on the host in float64."""
        X, Y = (self.backend.to_numpy(values).astype(float) for values in (self.X, self.Y))
        return replace(self, backend=backend_for(np.dtype(float)), X=X, Y=Y)

    def centred(self, weights: np.ndarray) -> Rows:
        """These rows under other weights, less their weighted mean if there is an intercept."""
        rows, X = replace(self, weights=weights), self.X
        if self.has_intercept:
            mean = self.backend.matmul(rows.shares[None], X)
            mean[:, -1] = 0
            rows.X = replace(X, right=X.right - mean) if isinstance(X, SparseMatrix) else X - mean
        return rows

    def statistics(self, sets: Sequence[RowSet], averaged: bool = False) -> Statistics:
        """The sums over each set of rows."""
        return Statistics(*self.backend.sums(self.X, self.Y, sets, averaged))

    def block_sums(self, labels: np.ndarray, n_blocks: int) -> Statistics:
        """The statistics of the rows with each label."""
        return self.statistics(labelled(labels, n_blocks, self.weights))

    def entries(self, rows: Index, columns: Index) -> np.ndarray:
        """Those entries of X, on the host."""
        rows, columns = self.backend.place([rows, columns])
        return self.backend.to_numpy(formed(self.X[rows][:, columns]))

    @cached_property
    def has_repeats(self) -> bool:
        """Whether a feature has the same value on two rows that are at most two apart."""
        X = self.X[:, : self.n_columns - self.has_intercept]
        return bool((X[1:] == X[:-1]).any() or (X[2:] == X[:-2]).any())

    @cached_property
    def outlier_columns(self) -> np.ndarray:
        """The features that may have outliers: most sampled rows differ little for their size."""
        (rows,) = self.weights.nonzero()
        features = slice(self.n_columns - self.has_intercept)
        sample = self.entries(rows[:: len(rows) // _SAMPLED_ROWS + 1], features)
        squares = self.backend.to_numpy(self.mean_squares)[features]
        is_close = (sample[1:] - sample[:-1]) ** 2 < squares / 100
        return (is_close.sum(0) > len(is_close) // 2).nonzero()[0]
