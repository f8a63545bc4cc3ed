"""The primitives on the CPU.

Every product but the smallest goes through SciPy's BLAS: NumPy's `@` would wake a second thread
pool, and the two would spin against each other. Our arrays are in C order, so BLAS reads their
transposes without a copy, and our upper triangle is its lower one.
"""

from __future__ import annotations

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.linalg import eigh, get_blas_funcs, get_lapack_funcs

from .. import compiled
from .interface import Array, Implicit

_UNTHREADED = 2**13  # multiplications: a product this small wakes no thread
_FEW_VECTORS = 64
_LARGEST_ORDER = 46_340  # of a matrix whose entries BLAS and LAPACK can count in 32 bits
_LARGEST_DIVIDED_ORDER = 32_766  # beyond it, they cannot count the workspace of `syevd`


class ScipyBackend:
    """NumPy arrays of one precision."""

    xp: ModuleType = np

    def __init__(self, dtype: DTypeLike) -> None:
        self.limits: np.finfo = np.finfo(dtype)  # type: ignore[arg-type]
        self._dtype = self.limits.dtype
        names = "gemv", "gemm", "syrk", "trsm"
        self._gemv, self._gemm, self._syrk, self._trsm = get_blas_funcs(names, dtype=dtype)
        self._potrf, self._trtri = get_lapack_funcs(("potrf", "trtri"), dtype=dtype)

    def asarray(self, values: ArrayLike) -> Array:
        return np.asarray(values, self._dtype, "C")

    def to_numpy(self, values: Array) -> np.ndarray:
        return values

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.zeros(shape, self._dtype)

    def matmul(self, a: Array, b: Array) -> Array:
        if isinstance(b, Implicit):
            return b.after(a)
        if a.size * b.shape[1] <= _UNTHREADED:
            return np.matmul(a, b, dtype=self._dtype)
        shape = a.shape[:-1] + b.shape[1:]
        rows = a.reshape(-1, len(b))
        left, transpose_left = _transposed(b)
        if len(rows) == 1:
            return self._gemv(1.0, left, rows[0], trans=transpose_left).reshape(shape)
        right, transpose_right = _transposed(rows)
        if transpose_left and len(rows) <= _FEW_VECTORS:  # BLAS then repacks b at less cost
            return self._gemm(1.0, right, b, trans_a=not transpose_right).reshape(shape)
        product = self._gemm(1.0, left, right, trans_a=transpose_left, trans_b=transpose_right)
        return product.T.reshape(shape)

    def column_dots(self, a: Array, b: Array, weights: Array | None = None) -> Array:
        if isinstance(a, Implicit):
            return self.matmul(np.ones(len(a)) if weights is None else weights, a * b)
        if weights is not None:
            return np.einsum("i,ij,ij->j", weights, a, b)
        return np.einsum("ij,ij->j", a, b)

    def gram(self, X: Array, weights: np.ndarray | None = None) -> Array:
        N, D = X.shape
        if N > _LARGEST_ORDER:
            raise ValueError(
                f"X needs a matrix of order {N:,}, which has more entries than LAPACK can count. "
                "Use fewer columns or rows."
            )
        if isinstance(X, Implicit):
            return X.gram(np.ones(D) if weights is None else weights)
        if not X.size:
            return self.zeros((N, N))
        if weights is not None:
            scales = np.sqrt(weights).astype(self._dtype)
            if compiled.kernel:
                return compiled.kernel.scaled_gram(np.require(X, self._dtype, ["C", "A"]), scales)
            X = X * scales
        operand, transpose = _transposed(X.T)
        return self._syrk(1.0, operand, trans=transpose, lower=True).T

    def cholesky(self, matrix: Array, diagonal: Array) -> tuple[Array, int]:
        work = matrix.astype(self._dtype, "C")
        np.fill_diagonal(work, matrix.diagonal() + diagonal)
        return self._potrf(work.T, lower=True, clean=False, overwrite_a=True)

    def solve_triangular(self, lower: Array, vectors: Array, transposed: bool) -> Array:
        vectors = np.asarray(vectors)
        if not vectors.size:
            return vectors
        return self._trsm(1.0, lower, vectors.T, lower=True, trans_a=transposed).T

    def invert_triangular(self, lower: Array) -> Array:
        inverse, _ = self._trtri(lower, lower=True)
        np.copyto(inverse.T, 0, where=np.tri(len(lower), k=-1, dtype=bool))
        return inverse

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        driver = "evd" if len(matrix) <= _LARGEST_DIVIDED_ORDER else "evr"
        return eigh(matrix.T, driver=driver)  # LAPACK reduces a lower triangle faster


def _transposed(matrix: Array) -> tuple[Array, bool]:
    """An operand that BLAS reads without a copy, and the flag that makes it `matrix'`."""
    return (matrix, True) if matrix.flags.f_contiguous else (matrix.T, False)
