"""The primitives on the CPU.

Every product goes through SciPy's BLAS: NumPy's `@` would wake a second thread pool, and the two
would spin against each other. Arrays are C-ordered, so BLAS reads their transposes without a copy.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.linalg import blas, lapack

from .interface import Array, pivot_limits

_PANEL_BYTES = 2**24  # of scaled columns at a time: wider panels were no faster
_NARROWEST_PANEL = 256  # columns; `syrk` loses speed on fewer
_MENDING_ATTEMPTS = 8  # each with 100 times the ridge of the last, which ends far above the matrix

# glibc hands freed memory back to the system until it has seen a larger block freed. Showing it
# one, untouched, saves each step from faulting its work matrices in anew.
np.empty(31 * 2**20, np.uint8)


@cache
def _routine(name: str, dtype: np.dtype) -> Callable[..., Array]:
    name = ("s" if dtype == np.float32 else "d") + name
    return getattr(blas, name, None) or getattr(lapack, name)


def _substitute_in_place(factor: Array, vectors: Array, transposes: tuple[int, ...]) -> Array:
    dtype = factor.dtype
    if len(vectors) == 1:  # matrix routines repack their operand, which here outweighs the work
        for transpose in transposes:
            _routine("trsv", dtype)(factor, vectors[0], lower=1, trans=transpose, overwrite_x=1)
        return vectors
    apply = _routine("trsm", dtype)
    if len(vectors) >= len(factor):  # a product runs at twice the speed of a substitution
        apply, factor = _routine("trmm", dtype), _routine("trtri", dtype)(factor, lower=1)[0]
    for transpose in transposes:
        apply(1.0, factor, vectors.T, lower=1, trans_a=transpose, overwrite_b=1)
    return vectors


class ScipyCholesky:
    def __init__(self, matrices: Array, diagonals: Array, keep: np.ndarray | None = None) -> None:
        self.mended = False
        self._kept = [
            None if keep is None or keep[k].all() else np.flatnonzero(keep[k])
            for k in range(len(diagonals))
        ]
        self._factors = [
            self._factor(matrices[k] if keep is None else matrices, diagonals[k], kept)
            for k, kept in enumerate(self._kept)
        ]

    def _factor(self, matrix: Array, diagonal: Array, kept: np.ndarray | None) -> Array:
        own = matrix.diagonal()
        if kept is not None:
            own, diagonal = own[kept], diagonal[kept]
        smallest_pivot, ridge = pivot_limits(matrix.itemsize)
        size, diagonal = abs(own) + diagonal, own + diagonal
        for attempt in range(_MENDING_ATTEMPTS):
            work = matrix.copy() if kept is None else matrix.take(kept, 0).take(kept, 1)
            work.ravel()[:: len(work) + 1] = diagonal
            factor, failed = _routine("potrf", work.dtype)(work.T, lower=1, clean=0, overwrite_a=1)
            if not failed and (factor.diagonal() ** 2 > smallest_pivot * size).all():
                return factor
            self.mended = True
            diagonal += size * (ridge * 100**attempt)
        raise np.linalg.LinAlgError("X or lambdas overflows this precision. Rescale X.")

    def _substitute(self, vectors: Array, *transposes: int) -> Array:
        out = np.zeros((len(self._factors), *vectors.shape[-2:]), vectors.dtype)
        for k, (factor, kept) in enumerate(zip(self._factors, self._kept, strict=True)):
            given = vectors if vectors.ndim == 2 else vectors[k]
            if kept is None:
                out[k] = given
                _substitute_in_place(factor, out[k], transposes)
            else:
                out[k][:, kept] = _substitute_in_place(factor, given.take(kept, 1), transposes)
        return out

    def forward(self, vectors: Array) -> Array:
        return self._substitute(vectors, 0)

    def backward(self, vectors: Array) -> Array:
        return self._substitute(vectors, 1)

    def solve(self, vectors: Array) -> Array:
        return self._substitute(vectors, 0, 1)

    def inverse(self) -> Array:
        factor = self._factors[0]
        return _routine("trtri", factor.dtype)(factor, lower=1)[0].T


class ScipyBackend:
    """NumPy arrays of one precision."""

    xp: ModuleType = np

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype: np.dtype = np.dtype(dtype)
        self.limits: np.finfo = np.finfo(self.dtype.name)

    def cholesky(
        self, matrices: Array, diagonals: Array, keep: np.ndarray | None = None
    ) -> ScipyCholesky:
        return ScipyCholesky(matrices, diagonals, keep)

    def asarray(self, values: ArrayLike) -> Array:
        return np.asarray(values, self.dtype)

    def to_numpy(self, values: Array) -> np.ndarray:
        return values

    def stack(self, arrays: Sequence[Array]) -> Array:
        return np.array(arrays)

    def sum_squares(self, values: Array) -> Array:
        flat = values.ravel("K")
        return self.dtype.type(_routine("dot", flat.dtype)(flat, flat) if flat.size else 0)

    def matmul(self, a: Array, b: Array) -> Array:
        if b.ndim == 3:
            return np.array([self.matmul(*pair) for pair in zip(a, b, strict=True)])
        if not b.size:
            return np.zeros((*a.shape[:-1], b.shape[1]), b.dtype)
        gemm, flat = _routine("gemm", b.dtype), a.reshape(-1, a.shape[-1])
        left, transpose_left = (b, 1) if b.flags.f_contiguous else (b.T, 0)
        if len(flat) == 1:
            product = _routine("gemv", b.dtype)(1.0, left, flat[0], trans=transpose_left)
            return product.reshape(*a.shape[:-1], -1)
        right, transpose_right = (flat, 1) if flat.flags.f_contiguous else (flat.T, 0)
        product = gemm(1.0, left, right, trans_a=transpose_left, trans_b=transpose_right)
        return product.T.reshape(*a.shape[:-1], b.shape[1])

    def symmetric_matmul(self, vectors: Array, matrices: Array) -> Array:
        symv, symm = _routine("symv", vectors.dtype), _routine("symm", vectors.dtype)
        pairs = zip(vectors, matrices, strict=True)
        if vectors.shape[1] == 1:
            return np.array([[symv(1.0, matrix.T, one, lower=1)] for (one,), matrix in pairs])
        return np.array([symm(1.0, matrix.T, some.T, lower=1).T for some, matrix in pairs])

    def grams(self, matrices: Sequence[Array] | Array) -> Array:
        size = matrices[0].shape[1]
        out = np.zeros((len(matrices), size, size), self.dtype)
        syrk = _routine("syrk", out.dtype)
        for matrix, gram in zip(matrices, out, strict=True):
            operand, transpose = (matrix, 1) if matrix.flags.f_contiguous else (matrix.T, 0)
            if matrix.size:
                syrk(1.0, operand, c=gram.T, trans=transpose, lower=1, overwrite_c=1)
        return out

    def kernel(self, X: Array, variances: Array) -> Array:
        """A panel of columns at a time, so that X is never copied whole."""
        out = np.zeros((len(X), len(X)), X.dtype)
        syrk, scales = _routine("syrk", X.dtype), np.sqrt(variances)
        width = max(_NARROWEST_PANEL, _PANEL_BYTES // (X.itemsize * len(X)))
        buffer = np.empty(X[:, :width].size, X.dtype)
        for start in range(0, X.shape[1], width):
            columns = X[:, start : start + width]
            panel = buffer[: columns.size].reshape(columns.shape)
            np.multiply(columns, scales[start : start + width], out=panel)
            syrk(1.0, panel.T, beta=1.0, c=out.T, trans=1, lower=1, overwrite_c=1)
        return out

    def outliers(self, values: Array, rank: int, factor: float) -> tuple[float, Array]:
        level = max(np.partition(values, -rank)[-rank], 1) if rank <= len(values) else 1
        return level, np.flatnonzero(values > factor * level)

    def pool(self, values: Array, labels: np.ndarray) -> Array:
        return self.asarray(np.bincount(labels, values)[labels])
