"""What the solvers ask of a back end.

A leading axis runs over splits, and vectors lie along the last axis. A symmetric matrix need be
valid only in its upper triangle.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

# Or a tensor. The maths is checked as NumPy, and uses only the part of it that PyTorch shares.
Array: TypeAlias = np.ndarray
Index: TypeAlias = slice | np.ndarray
WeightedRows: TypeAlias = tuple[Index, np.ndarray]  # both on the host
Sums: TypeAlias = tuple[Array, Array, Array, Array]
ZERO = cast(Array, 0.0)  # starts a sum in any precision, on any device
# The weights of any number of unweighted rows are a slice of this, which takes no time or memory.
ONES = np.broadcast_to(1.0, sys.maxsize // 8)


class Implicit:
    """Stands for an `Array` on the CPU, and takes its own products: it is too large to form."""

    __array_ufunc__ = None  # so that NumPy's operators do not form it

    def after(self, a: Array) -> Array:
        """`a @ self`."""
        raise NotImplementedError

    def kernel(self, variances: Array) -> Array:
        """As the back end's, in both triangles."""
        raise NotImplementedError


def formed(matrix: Array) -> Array:
    return np.asarray(matrix) if isinstance(matrix, Implicit) else matrix


class Triangular(Protocol):
    """A factor L for each split. `forward` also takes one matrix of vectors for all splits."""

    mended: bool  # whether a matrix was singular, and got a tiny ridge. Reading it may wait.

    def forward(self, vectors: Array) -> Array:
        """L⁻¹ times each vector."""

    def backward(self, vectors: Array) -> Array:
        """L'⁻¹ times each vector."""


class Cholesky(Triangular, Protocol):
    def solve(self, vectors: Array) -> Array:
        """(L L')⁻¹ times each vector."""

    def inverse(self) -> Array:
        """`forward` of the identity, for the first factor."""


class Backend(Protocol):
    """Arrays of one precision on one device."""

    xp: ModuleType  # numpy or torch
    limits: np.finfo

    def asarray(self, values: ArrayLike) -> Array: ...

    def place(self, parts: Sequence[Index]) -> list[Array]:
        """Slices, indices and real numbers on the back end, in one copy from the host."""

    def to_numpy(self, values: Array) -> np.ndarray: ...

    def zeros(self, shape: tuple[int, ...]) -> Array: ...

    def arange(self, count: int) -> Array: ...

    def dot(self, a: Array, b: Array) -> Array:
        """The sum of a ⊙ b."""

    def column_dots(self, a: Array, b: Array, weights: Array | None = None) -> Array:
        """Σ_i weights_i a_ij b_ij."""

    def matmul(self, a: Array, b: Array) -> Array:
        """`a @ b`, where `b` is one matrix or one per split."""

    def symmetric_matmul(self, vectors: Array, matrices: Array) -> Array:
        """`vectors @ matrices`, for Grams from `sums`, which fills both triangles of small ones."""

    def subtract_row(self, values: Array, row: np.ndarray) -> None:
        """Take one row, which is on the host, from each row, in place."""

    def sums(self, X: Array, Y: Array, sets: Sequence[WeightedRows], averaged: bool) -> Sums:
        """Each set's weighted X'X, Y'X and ‖Y‖², over its weight if `averaged`; and that weight."""

    def grams(self, matrices: Array, columns: Array | None = None) -> Array:
        """`m' m` for each of the matrices, or for each set of one matrix's `columns`."""

    def kernel(self, X: Array, variances: Array) -> Array:
        """`X Diag(variances) X'`."""

    def cholesky(self, matrices: Array, diagonals: Array, regular: bool = False) -> Cholesky:
        """Factor `matrices[k] + Diag(diagonals[k])`, where one diagonal may serve all.

        `regular` says that the diagonals keep them far from singular, so pivots need no check.
        """

    def sub_cholesky(self, matrix: Array, diagonals: Array, keep: Array) -> Triangular:
        """The same for the part of one matrix that `keep[k]` marks. Solutions are 0 elsewhere."""

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        """Ascending eigenvalues, and eigenvectors as columns."""

    def outliers(self, values: Array, rank: int, factor: float) -> tuple[float, Array]:
        """A level (the `rank`-th largest value, or 1), and the indices `factor` times above it."""

    def pool(self, values: Array, labels: Array) -> Array:
        """Replace each value by the sum of all that share its label."""


def are_ones(weights: np.ndarray) -> bool:
    return weights.base is ONES or not np.count_nonzero(weights != 1)


def total_weight(weights: np.ndarray) -> float:
    return len(weights) if weights.base is ONES else float(weights.sum())


@cache
def pivot_limits(itemsize: int) -> tuple[float, float]:
    """The relative pivot below which a matrix is singular, and the relative ridge that mends it."""
    eps = float(np.finfo(f"f{itemsize}").eps)
    return eps ** (3 / 4), eps ** (2 / 3)
