"""The data, as weighted rows or as their sums of products.

X is (N, D) and Y is (N, M). An intercept is a last column of ones, whose λ is zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import compiled
from .backends import Array, Backend, Implicit, ScipyBackend, formed
from .splits import Index, as_index, labelled

Moments = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class Sums:
    """All that least squares needs of some weighted rows, in one table of shape (D + 1, D + M):

        X'X                X'Y
        n, 0, ..., 0       each target's sum of squares

    n is the rows' total weight, and X'X is valid only in its upper triangle. The table of a union
    of rows is the sum of its parts' tables. A leading axis may run over sets of rows.
    """

    table: Array

    def __getitem__(self, sets: Index | int | None) -> Sums:
        return Sums(self.table[sets])

    @property
    def xx(self) -> Array:
        return self.table[..., :-1, : self.n_columns]

    @property
    def yx(self) -> Array:
        return self.table[..., :-1, self.n_columns :].mT

    @property
    def yy(self) -> Array:
        return self.table[..., -1, self.n_columns :]

    @property
    def weight(self) -> Array:
        return self.table[..., -1, 0]

    @property
    def n_columns(self) -> int:
        return self.table.shape[-2] - 1

    def of_targets(self, targets: np.ndarray) -> Sums:
        return Sums(self.table[..., np.r_[: self.n_columns, self.n_columns + targets]])

    def products_of_errors(self, backend: Backend, coef: Array) -> Array:
        """(X'(XΘ − Y))', (M, D), for one set."""
        xx = backend.xp.triu(self.xx) + backend.xp.triu(self.xx, 1).T
        return backend.matmul(coef, xx) - self.yx

    def of_others(self, backend: Backend) -> Sums:
        """For each set, the sums of all the other sets.

        They are added up, since the total less a set's own would lose its digits to a wild row.
        """
        if compiled.kernel and backend.xp is np:
            return Sums(compiled.kernel.of_others(np.ascontiguousarray(self.table)))
        others, sets = backend.zeros(self.table.shape), range(len(self.table))
        for order in (sets, reversed(sets)):
            passed = backend.zeros(self.table.shape[1:])
            for k in order:
                others[k] += passed
                passed += self.table[k]
        return Sums(others)


@dataclass
class Rows:
    backend: Backend
    X: Array
    Y: Array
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
    def mean_squares(self) -> np.ndarray:
        """Each column's weighted mean square, (D,)."""
        backend, X = self.backend, self.X
        if np.ptp(self.weights):
            return backend.to_numpy(backend.column_dots(X, X, self.shares))
        return backend.to_numpy(backend.column_dots(X, X)) / self.n_rows

    @cached_property
    def total(self) -> Sums:
        return self.sums_of([np.flatnonzero(self.weights)], self.weights)[0]

    def sums_of(self, sets: list[np.ndarray], weights: np.ndarray) -> Sums:
        """For each set of row numbers, under these (N,) weights."""
        if compiled.kernel and isinstance(self.X, np.ndarray):
            return Sums(compiled.kernel.sums(self.X, self.Y, weights, sets))
        backend, D = self.backend, self.n_columns
        sums = Sums(backend.zeros((len(sets), D + 1, D + self.Y.shape[1])))
        for k, rows in enumerate(sets):
            roots = backend.asarray(np.sqrt(weights[rows]))[:, None]
            X, Y = self.X[rows] * roots, self.Y[rows] * roots
            sums.xx[k] = backend.gram(X.T)
            sums.yx[k] = backend.matmul(Y.T, X)
            sums.yy[k] = backend.column_dots(Y, Y)
            sums.weight[k] = weights[rows].sum()
        return sums

    def block_sums(self, labels: np.ndarray, n_blocks: int) -> Sums:
        """For the rows with each label."""
        return self.sums_of(labelled(labels, self.weights, n_blocks), self.weights)

    def moments(self, columns: np.ndarray) -> Moments:
        """Each row's count, (N, 1), and its mean and mean square in these columns, in float64."""
        values = self.backend.to_numpy(formed(self.X[:, columns])).astype(float)
        return np.ones((self.n_rows, 1)), values, values**2

    def reweighted(self, weights: np.ndarray) -> Rows:
        """These rows under other weights, less those that have none."""
        if weights.all() and np.array_equal(weights, self.weights):
            return self
        rows = as_index(np.flatnonzero(weights))
        return replace(self, X=self.X[rows], Y=self.Y[rows], weights=weights[rows])

    def in_float64(self) -> Rows:
        """These rows, which are dense, on the host in float64."""
        X, Y = (self.backend.to_numpy(values).astype(float) for values in (self.X, self.Y))
        return replace(self, backend=ScipyBackend(float), X=X, Y=Y)

    def centred(self, weights: np.ndarray) -> Rows:
        """These rows under other weights, less their weighted mean if there is an intercept."""
        rows = replace(self, weights=weights)
        if self.has_intercept:
            mean = self.backend.matmul(rows.shares[None], self.X)
            mean[:, -1] = 0
            rows.X = self.X.less_row(mean) if isinstance(self.X, Implicit) else self.X - mean
        return rows


@dataclass
class Blocks:
    """Tall data as the sums of blocks of rows. Splits deal out whole blocks, so N costs nothing."""

    backend: Backend
    sums: Sums  # with a leading axis of blocks
    n_rows: int
    has_intercept: bool

    @property
    def n_columns(self) -> int:
        return self.sums.n_columns

    @property
    def weights(self) -> np.ndarray:
        """Each block counts once, since its rows' weights are inside its sums."""
        return np.ones(len(self.sums.table))

    @cached_property
    def mean_squares(self) -> np.ndarray:
        return self.backend.to_numpy(self.total.xx.diagonal() / self.total.weight)

    @cached_property
    def total(self) -> Sums:
        return Sums(self.sums.table.sum(0))

    def sums_of(self, sets: list[np.ndarray], weights: np.ndarray) -> Sums:
        """For each set of block numbers."""
        return Sums(self.backend.xp.stack([self.sums.table[blocks].sum(0) for blocks in sets]))

    def moments(self, columns: np.ndarray) -> Moments:
        """As for rows. The means are the products with the intercept, so it takes one."""
        sums = Sums(self.backend.to_numpy(self.sums.table))
        counts = sums.weight.astype(float)[:, None]
        return counts, sums.xx[:, columns, -1] / counts, sums.xx[:, columns, columns] / counts


Data = Rows | Blocks
