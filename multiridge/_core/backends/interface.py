"""What the method asks of a back end.

Vectors are the rows of a matrix. A symmetric matrix is valid only in its upper triangle. Whatever
has one number for each row or column, such as the weights and the penalties, stays on the host.
"""

from __future__ import annotations

from types import ModuleType
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# Or a tensor. The maths is checked as NumPy, and uses only the part of it that PyTorch shares.
Array: TypeAlias = np.ndarray


class Implicit:
    """Stands for an `Array` on the CPU, and takes its own products: it is too large to form."""

    __array_ufunc__ = None  # so that NumPy's operators do not form it

    def after(self, a: Array) -> Array:
        """`a @ self`."""
        raise NotImplementedError

    def less_row(self, row: Array) -> Array:
        """`self - row`."""
        raise NotImplementedError

    def gram(self, weights: Array) -> Array:
        """As the back end's, in both triangles."""
        raise NotImplementedError


def formed(matrix: Array) -> Array:
    return np.asarray(matrix) if isinstance(matrix, Implicit) else matrix


class Backend(Protocol):
    """Arrays of one precision on one device."""

    xp: ModuleType  # numpy or torch
    limits: np.finfo

    def asarray(self, values: ArrayLike) -> Array: ...

    def to_numpy(self, values: Array) -> np.ndarray: ...

    def zeros(self, shape: tuple[int, ...]) -> Array: ...

    def matmul(self, a: Array, b: Array) -> Array:
        """`a @ b`, for a matrix `b`."""

    def column_dots(self, a: Array, b: Array, weights: Array | None = None) -> Array:
        """Σ_i weights_i a_ij b_ij for each column j."""

    def gram(self, X: Array, weights: np.ndarray | None = None) -> Array:
        """X Diag(weights) X'."""

    def cholesky(self, matrix: Array, diagonal: Array) -> tuple[Array, int]:
        """The L with L L' = matrix + Diag(diagonal), and 0 unless that failed.

        Only L's lower triangle is valid.
        """

    def solve_triangular(self, lower: Array, vectors: Array, transposed: bool) -> Array:
        """L⁻¹ times each vector, or L'⁻¹."""

    def invert_triangular(self, lower: Array) -> Array:
        """L⁻¹, with its zeros."""

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        """Ascending eigenvalues, and eigenvectors as columns."""
