"""The linear algebra that the solvers need, on the CPU. `_linalg_torch` is its twin for devices.

Every product goes through SciPy's BLAS: NumPy's `@` would wake a second thread pool, and the two
would spin against each other. Arrays are C-ordered, so BLAS reads their transposes without a copy.
A leading axis runs over splits, and vectors lie along the last axis. A symmetric matrix is valid
only in its upper triangle, and zero below it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

Array = Any  # a NumPy array or a tensor, whichever the back end in use holds

_PANEL_BYTES = 2**24

# glibc hands freed memory back to the system until it has seen a larger block freed. Showing it
# one, untouched, saves each step from faulting its work matrices in anew.
np.empty(31 * 2**20, np.uint8)


@cache
def _routine(name: str, dtype: np.dtype) -> Any:
    name = ("s" if dtype == np.float32 else "d") + name
    return getattr(blas, name, None) or getattr(lapack, name)


@cache
def pivot_limits(dtype: Any) -> tuple[float, float]:
    """The relative pivot below which a matrix is singular, and the relative ridge that mends it."""
    eps = 2.0**-23 if dtype.itemsize == 4 else 2.0**-52
    return eps ** (3 / 4), eps ** (2 / 3)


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


class Cholesky:
    """Factors L L' of `matrices[k] + Diag(diagonals[k])`.

    With `keep`, all splits share one matrix, and split k keeps only the rows and columns that
    `keep[k]` marks. Solutions are zero elsewhere.
    """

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
        smallest_pivot, ridge = pivot_limits(matrix.dtype)
        size, diagonal = abs(own) + diagonal, own + diagonal
        for attempt in range(8):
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
        """L⁻¹ times each vector."""
        return self._substitute(vectors, 0)

    def backward(self, vectors: Array) -> Array:
        """L'⁻¹ times each vector."""
        return self._substitute(vectors, 1)

    def solve(self, vectors: Array) -> Array:
        return self._substitute(vectors, 0, 1)

    def inverse(self) -> Array:
        """`forward` of the identity for the first factor, at a third of the cost."""
        factor = self._factors[0]
        return _routine("trtri", factor.dtype)(factor, lower=1)[0].T


class Backend:
    """NumPy arrays of one precision."""

    xp: Any = np
    cholesky: Any = Cholesky

    def __init__(self, dtype: Any) -> None:
        self.dtype: Any = np.dtype(dtype)
        self.limits = np.finfo(self.dtype)

    def asarray(self, values: Any) -> Array:
        return np.asarray(values, self.dtype)

    def to_numpy(self, values: Array) -> np.ndarray:
        return values

    def stack(self, arrays: Sequence[Array]) -> Array:
        return np.array(arrays)

    def sum_squares(self, values: Array) -> Array:
        flat = values.ravel("K")
        return self.dtype.type(_routine("dot", flat.dtype)(flat, flat) if flat.size else 0)

    def matmul(self, a: Array, b: Array) -> Array:
        """`a @ b`, where `b` is one matrix or one per split."""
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

    def grams(self, matrices: Sequence[Array]) -> Array:
        """`m' m` for each matrix, stacked."""
        size = matrices[0].shape[1]
        out = np.zeros((len(matrices), size, size), self.dtype)
        syrk = _routine("syrk", out.dtype)
        for matrix, gram in zip(matrices, out, strict=True):
            operand, transpose = (matrix, 1) if matrix.flags.f_contiguous else (matrix.T, 0)
            if matrix.size:
                syrk(1.0, operand, c=gram.T, trans=transpose, lower=1, overwrite_c=1)
        return out

    def kernel(self, X: Array, variances: Array) -> Array:
        """`X Diag(variances) X'`, a panel of columns at a time, so that X is never copied whole."""
        out = np.zeros((len(X), len(X)), X.dtype)
        syrk, scales = _routine("syrk", X.dtype), np.sqrt(variances)
        width = max(256, _PANEL_BYTES // (X.itemsize * len(X)))
        buffer = np.empty(X[:, :width].size, X.dtype)
        for start in range(0, X.shape[1], width):
            columns = X[:, start : start + width]
            panel = buffer[: columns.size].reshape(columns.shape)
            np.multiply(columns, scales[start : start + width], out=panel)
            syrk(1.0, panel.T, beta=1.0, c=out.T, trans=1, lower=1, overwrite_c=1)
        return out

    def outliers(self, values: Array, rank: int, factor: float) -> tuple[Array, Array]:
        """A level (the `rank`-th largest value, or 1), and the indices `factor` times above it."""
        level = max(np.partition(values, -rank)[-rank], 1) if rank <= len(values) else 1
        return level, np.flatnonzero(values > factor * level)

    def pool(self, values: Array, labels: np.ndarray) -> Array:
        """Replace each value by the sum of all that share its label."""
        return self.asarray(np.bincount(labels, values)[labels])


def backend_for(dtype: np.dtype, device: Any = None) -> Backend:
    """SciPy on the CPU, PyTorch anywhere else."""
    if device is None or str(device) == "cpu":
        return Backend(dtype)
    from ._linalg_torch import TorchBackend, usable_device

    device = usable_device(device, dtype)
    return Backend(dtype) if device.type == "cpu" else TorchBackend(dtype, device)
