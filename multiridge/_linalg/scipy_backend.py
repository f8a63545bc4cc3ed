"""The primitives on the CPU.

Every product but the tiniest goes through SciPy's BLAS: NumPy's `@` would wake a second thread
pool, and the two would spin against each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.linalg import eigh

from .interface import ONES, Array, Implicit, Index, Sums, WeightedRows, are_ones
from .routines import AS_IS, LOWER, OVERWRITE, SMALL_ORDER, TRANSPOSED, Routines
from .scipy_cholesky import ScipyCholesky, SubCholesky

_PANEL_BYTES = 2**24  # of X, scaled at a time: wider panels were no faster
_NARROWEST_PANEL = 256  # columns; `syrk` loses speed on fewer
_UNTHREADED = 2**16  # multiplications: a product this small wakes no thread
_FEW_ENTRIES = 2**9  # up to here `einsum` takes longer to start than a strided product to run
_LONGEST_VECTOR = 2**31 - 1  # BLAS and LAPACK count in 32 bits
_LARGEST_DIVIDED_ORDER = 32_766  # beyond it, they cannot count the workspace of `syevd`


def eigh_upper(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues, and eigenvectors as columns, by the fastest driver that can count."""
    driver = "evd" if len(matrix) <= _LARGEST_DIVIDED_ORDER else "evr"
    return eigh(matrix.T, driver=driver)  # LAPACK reduces a lower triangle faster


class ScipyBackend:
    """NumPy arrays of one precision."""

    xp: ModuleType = np

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype: np.dtype = np.dtype(dtype)
        self.limits: np.finfo = np.finfo(self.dtype.char)
        self.blas = Routines(self.dtype)

    def __reduce__(self) -> tuple[type, tuple[np.dtype]]:
        return type(self), (self.dtype,)

    def asarray(self, values: ArrayLike) -> Array:
        return np.asarray(values, self.dtype, "C")

    def place(self, parts: Sequence[Index]) -> list[Array]:
        arrays = cast("list[Array]", parts)
        return [self.asarray(a) if getattr(a, "dtype", None) == "d" else a for a in arrays]

    def to_numpy(self, values: Array) -> np.ndarray:
        return values

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def arange(self, count: int) -> Array:
        return np.arange(count)

    def dot(self, a: Array, b: Array) -> Array:
        if not 0 < a.size <= _LONGEST_VECTOR:
            return np.einsum("i,i", a.ravel(), b.ravel())
        return self.dtype.type(self.blas.dot(a.ravel(), b.ravel()))

    def column_dots(self, a: Array, b: Array, weights: Array | None = None) -> Array:
        if isinstance(a, Implicit):
            return self.matmul(ONES[: len(a)] if weights is None else weights, a * b)
        if weights is not None:
            return np.einsum("i,ij,ij->j", weights, a, b)
        if a.size <= _FEW_ENTRIES:
            return np.vecdot(a.T, b.T)
        return np.einsum("ij,ij->j", a, b)

    def matmul(self, a: Array, b: Array) -> Array:
        if isinstance(b, Implicit):
            return b.after(a)
        if b.ndim == 3:
            products = [self.matmul(*pair) for pair in zip(a, b, strict=True)]
            return np.array(products) if len(b) > 1 else products[0][None]
        shape = a.shape[:-1] + b.shape[1:]
        if not b.size:
            return np.zeros(shape, b.dtype)
        rows = a.reshape(-1, len(b))
        left, transpose_left = _transposed(b)
        if len(rows) == 1:
            product = self.blas.gemv(1.0, left, rows[0], trans=transpose_left)
        else:
            right, transpose_right = _transposed(rows)
            product = self.blas.gemm(1.0, left, right, 0.0, None, transpose_left, transpose_right)
        return product.T.reshape(shape)

    def symmetric_matmul(self, vectors: Array, matrices: Array) -> Array:
        _, M, D = vectors.shape
        if D <= SMALL_ORDER and M * D * D <= _UNTHREADED:
            return vectors @ matrices
        pairs = zip(vectors, matrices, strict=True)
        if M == 1:  # `symm` would repack the matrix, which outweighs the work
            return np.array([[self.blas.symv(1.0, m.T, v[0], lower=1)] for v, m in pairs])
        return np.array([self.blas.symm(1.0, m.T, v.T, lower=1).T for v, m in pairs])

    def subtract_row(self, values: Array, row: np.ndarray) -> None:
        """By BLAS, since NumPy is slow over short rows."""
        columns, shift, ones = values.T, row[:, None], ONES[None, : len(values)]
        columns[...] = self.blas.gemm(-1.0, shift, ones, 1.0, columns, AS_IS, AS_IS, OVERWRITE)

    def sums(self, X: Array, Y: Array, sets: Sequence[WeightedRows], averaged: bool) -> Sums:
        K, D = len(sets), X.shape[1]
        # glibc keeps free memory up to twice the largest block that it has seen. With a block of
        # one Gram, a gradient's Gram and factor would be faulted in anew each time.
        xx = self._zero_matrices(max(K, 2), D)[:K]
        yx = np.zeros((K, Y.shape[1], D), self.dtype)
        yy = np.zeros(K, self.dtype)
        totals = np.zeros(K, self.dtype)
        for k, (rows, weights) in enumerate(sets):
            X_set, Y_set = X[rows], Y[rows]
            total = len(weights)
            if not are_ones(weights):
                roots = self.asarray(np.sqrt(weights))[:, None]
                X_set, Y_set = X_set * roots, Y_set * roots
                total = weights.sum()
            if total:
                scale = 1 / total if averaged else 1.0
                self._products(X_set.T, Y_set.T, scale, xx[k].T, yx[k].T)
                yy[k] = scale * self.dot(Y_set, Y_set)
                totals[k] = total
        return xx, yx, yy, totals

    def _products(self, Xt: Array, Yt: Array, scale: float, xx: Array, xy: Array) -> None:
        """From X' and Y', write scale · X'X and scale · X'Y. All are in Fortran's order."""
        if isinstance(Xt, Implicit):
            xx[...] = Xt.kernel(np.full(Xt.shape[1], scale))
            xy[...] = self.matmul(scale * Yt, Xt.T).T
            return
        gemm = self.blas.gemm
        if len(xx) <= SMALL_ORDER:
            xx[...] = gemm(scale, Xt, Xt, 0.0, xx, AS_IS, TRANSPOSED, OVERWRITE)
        else:
            xx[...] = self.blas.syrk(scale, Xt, 0.0, xx, AS_IS, LOWER, OVERWRITE)
        if len(Yt) == 1:
            xy[:, 0] = self.blas.gemv(scale, Xt, Yt[0])
        else:
            xy[...] = gemm(scale, Xt, Yt, 0.0, xy, AS_IS, TRANSPOSED, OVERWRITE)

    def grams(self, matrices: Array, columns: Array | None = None) -> Array:
        count, order = (len(matrices), matrices.shape[2]) if columns is None else columns.shape
        out = self._zero_matrices(count, order)
        for k in range(count):  # one gather at a time stays in the cache
            self._add_gram(matrices[k] if columns is None else matrices.T[columns[k]].T, out[k])
        return out

    def kernel(self, X: Array, variances: Array) -> Array:
        """A panel of columns at a time, so that X is never copied whole."""
        if isinstance(X, Implicit):
            return X.kernel(variances)
        out = self._zero_matrices(1, len(X))[0]
        width = max(_NARROWEST_PANEL, _PANEL_BYTES // (X.itemsize * len(X)))
        room = np.empty(X[:, :width].size, self.dtype)
        scales = np.sqrt(variances)
        for start in range(0, X.shape[1], width):
            columns = X[:, start : start + width]
            panel = room[: columns.size].reshape(columns.shape)
            np.multiply(columns, scales[start : start + width], out=panel, dtype=self.dtype)
            self._add_gram(panel.T, out)
        return out

    def _zero_matrices(self, count: int, order: int) -> Array:
        if order * order > _LONGEST_VECTOR:
            raise ValueError(
                f"X needs a matrix of order {order:,}, which has more entries than LAPACK can "
                "count. Use fewer columns or rows."
            )
        return np.zeros((count, order, order), self.dtype)

    def _add_gram(self, matrix: Array, out: Array) -> None:
        if matrix.size:
            operand, transpose = _transposed(matrix)
            out.T[...] = self.blas.syrk(1.0, operand, 1.0, out.T, transpose, LOWER, OVERWRITE)

    def cholesky(self, matrices: Array, diagonals: Array, regular: bool = False) -> ScipyCholesky:
        return ScipyCholesky(self.blas, matrices, diagonals, regular)

    def sub_cholesky(self, matrix: Array, diagonals: Array, keep: Array) -> SubCholesky:
        return SubCholesky(self.blas, matrix, diagonals, keep)

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        return eigh_upper(matrix)

    def outliers(self, values: Array, rank: int, factor: float) -> tuple[float, Array]:
        level = max(np.partition(values, -rank)[-rank], 1) if rank <= len(values) else 1
        return level, np.flatnonzero(values > factor * level)

    def pool(self, values: Array, labels: Array) -> Array:
        return self.asarray(np.bincount(labels, values)[labels])


def _transposed(matrix: Array) -> tuple[Array, int]:
    """An operand that BLAS reads without a copy, and the flag that makes it `matrix'`."""
    return (matrix, TRANSPOSED) if matrix.flags.f_contiguous else (matrix.T, AS_IS)


class NumpyBackend(ScipyBackend):
    """For sums of rows in worker threads: NumPy's products release the GIL, and SciPy's do not."""

    def _products(self, Xt: Array, Yt: Array, scale: float, xx: Array, xy: Array) -> None:
        xx[...] = scale * (Xt @ Xt.T)
        xy[...] = scale * (Xt @ Yt.T)
