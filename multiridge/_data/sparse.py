"""Matrices that are never formed: a sparse X that has been centred, and its rotations.

They have the part of an array's interface that the solvers use, in float64 on the CPU.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.sparse import diags_array, sparray

from .._core import Array, Implicit, Index, ScipyBackend
from .memory import check_fits

Panels: TypeAlias = Iterator[tuple[slice, np.ndarray]]

_PANEL_ENTRIES = 2**17  # a few panels stay in the cache together
_ALL = slice(None)
_matmul = ScipyBackend(np.float64).matmul


@dataclass
class SparseMatrix(Implicit):
    """`entries + left @ right`. Centring, or regressing out a column, only adds to the rank."""

    entries: sparray  # (N, D)
    left: np.ndarray  # (N, rank)
    right: np.ndarray  # (rank, D)

    itemsize = 8

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape

    @property
    def nbytes(self) -> int:
        return self.entries.data.nbytes

    @property
    def T(self) -> SparseMatrix:
        return SparseMatrix(self.entries.T, self.right.T, self.left.T)

    def __len__(self) -> int:
        return len(self.left)

    def __getitem__(self, index: Index | tuple[Index, Index]) -> SparseMatrix:
        rows, columns = index if isinstance(index, tuple) else (index, _ALL)
        return SparseMatrix(self.entries[rows, columns], self.left[rows], self.right[:, columns])

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        what = f"A dense copy of X, of shape {self.shape},"
        check_fits(2 * self.itemsize * math.prod(self.shape), what, "Use the default options.")
        return self.entries.toarray() + _matmul(self.left, self.right)

    def __mul__(self, factors: np.ndarray | SparseMatrix) -> SparseMatrix:
        """By a factor for each column, (D,), or for each row, (N, 1); or at rank one, by itself."""
        if isinstance(factors, SparseMatrix):
            assert factors is self
            cross = diags_array(self.left.ravel()) @ self.entries @ diags_array(self.right.ravel())
            return SparseMatrix(self.entries**2 + 2 * cross, self.left**2, self.right**2)
        diagonal = diags_array(factors.ravel(), dtype=float)
        if factors.ndim == 1:
            return SparseMatrix(self.entries @ diagonal, self.left, self.right * factors)
        return SparseMatrix(diagonal @ self.entries, self.left * factors, self.right)

    __rmul__ = __mul__

    def __sub__(self, other: SparseMatrix) -> SparseMatrix:
        """Both must be mixtures of the rows of one matrix, so that they share `right`."""
        return SparseMatrix(self.entries - other.entries, self.left - other.left, self.right)

    def less_row(self, row: np.ndarray) -> Array:
        """At rank one, where `left` is 1 on each row that has weight."""
        return cast(Array, SparseMatrix(self.entries, self.left, self.right - row))

    def after(self, a: Array) -> np.ndarray:
        if isinstance(a, SparseMatrix):
            left = np.hstack([a.left, a.entries @ self.left])
            right = np.vstack([self.after(a.right), self.right])
            return plus_product((a.entries @ self.entries).toarray(), left, right)
        rows = a.reshape(-1, len(self))
        product = plus_product(rows @ self.entries, _matmul(rows, self.left), self.right)
        return product.reshape(*a.shape[:-1], self.shape[1])

    def gram(self, weights: np.ndarray) -> np.ndarray:
        return self.T.after(cast(Array, self * weights))

    def panels(self, mix: np.ndarray | None) -> Panels:
        """Dense runs of the columns of this matrix, or of `mix` times it."""
        by_column = self.entries.T.tocsr()
        left, factor = self.left, None
        if mix is not None:
            left, factor = _matmul(mix, left), np.ascontiguousarray(mix.T)
        width = _PANEL_ENTRIES // len(self) + 1
        for start in range(0, self.shape[1], width):
            columns = slice(start, start + width)
            panel = by_column[columns].toarray() if factor is None else by_column[columns] @ factor
            yield columns, dgemm(1, left, self.right[:, columns], 1, panel.T, overwrite_c=True)


@dataclass
class Product(Implicit):
    """`first @ second`."""

    first: Array
    second: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.first), self.second.shape[1]

    @property
    def T(self) -> Product:
        return Product(self.second.T, self.first.T)

    def __getitem__(self, index: tuple[Index, Index]) -> Product:
        rows, columns = index
        return Product(self.first[rows], self.second[:, columns])

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return _matmul(self.first, np.asarray(self.second))

    def after(self, a: Array) -> np.ndarray:
        return _matmul(_matmul(a, self.first), self.second)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        inner = cast(Implicit, self.second).gram(weights)
        return _matmul(_matmul(self.first, inner), self.first.T)


def plus_product(X: Array, left: np.ndarray, right: np.ndarray) -> Array:
    """`X + left @ right`, of the same kind as X."""
    if isinstance(X, SparseMatrix):
        left = np.hstack([X.left, left])
        return cast(Array, SparseMatrix(X.entries, left, np.vstack([X.right, right])))
    total = _matmul(left, right)
    total += X
    return total


def rows_mixed(X: Array, mix: sparray) -> Array:
    """`mix @ X`, of the same kind as X."""
    if isinstance(X, SparseMatrix):
        return cast(Array, SparseMatrix(mix @ X.entries, mix @ X.left, X.right))
    return mix @ X


def panels(X: Array, mix: np.ndarray | None = None) -> Panels:
    """Runs of the columns of X, or of `mix @ X`, as arrays. An array is all one run."""
    if isinstance(X, Product):
        return panels(X.second, X.first if mix is None else _matmul(mix, X.first))
    if isinstance(X, SparseMatrix):
        return X.panels(mix)
    return iter([(_ALL, X if mix is None else _matmul(mix, X))])
