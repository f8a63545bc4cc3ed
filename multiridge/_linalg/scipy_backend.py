"""The primitives on the CPU.

Every product goes through SciPy's BLAS: NumPy's `@` would wake a second thread pool, and the two
would spin against each other. Arrays are C-ordered, so BLAS reads their transposes without a copy.
SciPy overwrites an operand only if its type and order suit, so only returned values are used.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from types import ModuleType
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.linalg import blas, eigh, lapack

from .interface import Array, Index, pivot_limits

_PANEL_BYTES = 2**24  # of X, scaled at a time: wider panels were no faster
_NARROWEST_PANEL = 256  # columns; `syrk` loses speed on fewer
_SMALLEST_INVERTED = 32  # order. From here, a product with L⁻¹ is twice as fast as a substitution
_MENDING_ATTEMPTS = 8  # each with 100 times the ridge of the last, which ends far above the matrix
_LONGEST_VECTOR = 2**31 - 1  # BLAS and LAPACK count in 32 bits
_LARGEST_DIVIDED_ORDER = 32_766  # beyond it, they cannot count the workspace of `syevd`


@cache
def _routine(name: str, dtype: np.dtype) -> Callable[..., Array]:
    name = ("s" if dtype == np.float32 else "d") + name
    return getattr(blas, name, None) or getattr(lapack, name)


def _check_order(order: int) -> None:
    if order * order > _LONGEST_VECTOR:
        raise ValueError(
            f"X needs a matrix of order {order:,}, which has more entries than LAPACK can count. "
            "Use fewer columns or rows."
        )


def eigh_upper(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues, and eigenvectors as columns, by the fastest driver that can count."""
    driver = "evd" if len(matrix) <= _LARGEST_DIVIDED_ORDER else "evr"
    return eigh(matrix, lower=False, driver=driver)


class _Factor:
    """L L' = matrix + Diag(diagonal)."""

    def __init__(self, matrix: Array, diagonal: Array, room: Array) -> None:
        """The factor takes the start of `room`, and its inverse the rest, if that is enough."""
        work, self._spare = room[: matrix.size].reshape(matrix.shape), room[matrix.size :]
        own, self._inverse = matrix.diagonal(), None
        smallest_pivot, ridge = pivot_limits(matrix.itemsize)
        size, diagonal = abs(own) + diagonal, own + diagonal
        least = smallest_pivot * size
        for attempt in range(_MENDING_ATTEMPTS):
            work[...] = matrix
            work.flat[:: len(work) + 1] = diagonal
            lower, failed = _routine("potrf", work.dtype)(work.T, lower=1, clean=0, overwrite_a=1)
            if not failed and np.count_nonzero(lower.diagonal() ** 2 > least) == len(work):
                self.lower, self.mended = lower, attempt > 0
                return
            diagonal += size * (ridge * 100**attempt)
        raise np.linalg.LinAlgError("X or lambdas overflows this precision. Rescale X.")

    def inverse(self) -> Array:
        if self._inverse is None:
            size = self.lower.size
            room = (
                self._spare[:size] if len(self._spare) >= size else np.empty(size, self.lower.dtype)
            )
            work = room.reshape(self.lower.shape).T
            work[...] = self.lower
            self._inverse = _routine("trtri", work.dtype)(work, lower=1, overwrite_c=1)[0]
        return self._inverse

    def substitute(self, vectors: Array, transposes: tuple[int, ...]) -> Array:
        dtype, matrix, columns = self.lower.dtype, self.lower, vectors.T
        if len(vectors) == 1:  # matrix routines repack their operand, which here outweighs the work
            vector = vectors[0]
            for transpose in transposes:
                vector = _routine("trsv", dtype)(matrix, vector, lower=1, trans=transpose)
            return vector[None]
        apply = _routine("trsm", dtype)
        if self._inverse is not None or 3 * len(vectors) >= len(matrix) > _SMALLEST_INVERTED:
            apply, matrix = _routine("trmm", dtype), self.inverse()
        elif len(transposes) == 2:
            return _routine("potrs", dtype)(matrix, columns, 1)[0].T
        for is_copy, transpose in enumerate(transposes):
            columns = apply(1.0, matrix, columns, lower=1, trans_a=transpose, overwrite_b=is_copy)
        return columns.T


class ScipyCholesky:
    def __init__(
        self, matrices: Array, diagonals: Array, keep: Array | None = None, in_place: bool = False
    ) -> None:
        self._kept: list[np.ndarray | None] = [None] * len(diagonals)
        self._factors, self.mended = [], False
        # One block for all, and for a lone factor's inverse: an allocator hands many smaller blocks
        # back to the system after each step, and they must then be faulted in anew.
        K, order = diagonals.shape
        shape = K, (1 + (K == 1)) * order**2
        rooms = matrices.reshape(K, -1) if in_place else np.empty(shape, matrices.dtype)
        for k in range(K):
            matrix, diagonal = matrices[k] if keep is None else matrices, diagonals[k]
            if keep is not None and not keep[k].all():
                self._kept[k] = kept = np.flatnonzero(keep[k])
                matrix, diagonal = matrix.take(kept, 0).take(kept, 1), diagonal[kept]
            self._factors.append(_Factor(matrix, diagonal, rooms[k]))
            self.mended |= self._factors[k].mended

    def _substitute(self, vectors: Array, *transposes: int) -> Array:
        first = self._factors[0]
        if len(self._factors) == 1 and self._kept[0] is None:
            return first.substitute(vectors.reshape(-1, vectors.shape[-1]), transposes)[None]
        out = np.zeros((len(self._factors), *vectors.shape[-2:]), first.lower.dtype)
        for k, (factor, kept) in enumerate(zip(self._factors, self._kept, strict=True)):
            given = vectors if vectors.ndim == 2 else vectors[k]
            if kept is None:
                out[k] = factor.substitute(given, transposes)
            else:
                out[k][:, kept] = factor.substitute(given.take(kept, 1), transposes)
        return out

    def forward(self, vectors: Array) -> Array:
        return self._substitute(vectors, 0)

    def backward(self, vectors: Array) -> Array:
        return self._substitute(vectors, 1)

    def solve(self, vectors: Array) -> Array:
        return self._substitute(vectors, 0, 1)

    def inverse(self) -> Array:
        return self._factors[0].inverse().T


class ScipyBackend:
    """NumPy arrays of one precision."""

    xp: ModuleType = np
    cholesky = ScipyCholesky

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype: np.dtype = np.dtype(dtype)
        self.limits: np.finfo = np.finfo(self.dtype.char)

    def __reduce__(self) -> tuple[type, tuple[np.dtype]]:
        return type(self), (self.dtype,)

    def asarray(self, values: ArrayLike) -> Array:
        return np.asarray(values, self.dtype)

    def place(self, parts: Sequence[Index]) -> list[Array]:
        arrays = cast("list[Array]", parts)
        if self.dtype.char == "d":
            return arrays
        return [self.asarray(a) if getattr(a, "dtype", None) == "d" else a for a in arrays]

    def to_numpy(self, values: Array) -> np.ndarray:
        return values

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def arange(self, count: int) -> Array:
        return np.arange(count)

    def sum_squares(self, values: Array) -> Array:
        flat = values.ravel("K")
        if flat.size > _LONGEST_VECTOR:
            return self.sum_squares(flat[:_LONGEST_VECTOR]) + self.sum_squares(
                flat[_LONGEST_VECTOR:]
            )
        return self.dtype.type(_routine("dot", self.dtype)(flat, flat) if flat.size else 0)

    def column_dots(self, a: Array, b: Array, weights: Array | None = None) -> Array:
        if weights is None:
            return np.einsum("ij,ij->j", a, b)
        return np.einsum("i,ij,ij->j", weights, a, b)

    def matmul(self, a: Array, b: Array) -> Array:
        if b.ndim == 3:
            products = [self.matmul(*pair) for pair in zip(a, b, strict=True)]
            return np.array(products) if len(b) > 1 else products[0][None]
        if not b.size:
            return np.zeros((*a.shape[:-1], b.shape[1]), b.dtype)
        flat = a.reshape(-1, a.shape[-1])
        left, transpose_left = (b, 1) if b.flags.f_contiguous else (b.T, 0)
        if len(flat) == 1:
            product = _routine("gemv", b.dtype)(1.0, left, flat[0], trans=transpose_left)
        else:
            right, transpose = (flat, 1) if flat.flags.f_contiguous else (flat.T, 0)
            product = _routine("gemm", b.dtype)(
                1.0, left, right, 0.0, None, transpose_left, transpose
            )
        return product.T.reshape(a.shape[:-1] + b.shape[1:])

    def symmetric_matmul(self, vectors: Array, matrices: Array) -> Array:
        symv, symm = _routine("symv", self.dtype), _routine("symm", self.dtype)
        pairs = zip(vectors, matrices, strict=True)
        if vectors.shape[1] == 1:
            return np.array([[symv(1.0, matrix.T, one, lower=1)] for (one,), matrix in pairs])
        return np.array([symm(1.0, matrix.T, some.T, lower=1).T for some, matrix in pairs])

    def gram(self, matrix: Array, out: Array, beta: float = 0.0) -> None:
        _check_order(len(out))
        operand, transpose = (matrix, 1) if matrix.flags.f_contiguous else (matrix.T, 0)
        if matrix.size:
            syrk, target = _routine("syrk", out.dtype), out.T
            result = syrk(1.0, operand, beta, target, trans=transpose, lower=1, overwrite_c=1)
            if result is not target:
                target[...] = result

    def grams(self, matrices: Array, columns: Array | None = None) -> Array:
        count, size = (len(matrices), matrices.shape[2]) if columns is None else columns.shape
        out = self.zeros((count, size, size))
        for k in range(count):  # one gather at a time stays in the cache
            self.gram(matrices[k] if columns is None else matrices.T[columns[k]].T, out[k])
        return out

    def kernel(self, X: Array, variances: Array) -> Array:
        """A panel of columns at a time, so that X is never copied whole."""
        _check_order(len(X))
        width = max(_NARROWEST_PANEL, _PANEL_BYTES // (X.itemsize * len(X)))
        (out, buffer), scales = self._kernel_room(len(X), X[:, :width].size), np.sqrt(variances)
        for start in range(0, X.shape[1], width):
            columns = X[:, start : start + width]
            panel = buffer[: columns.size].reshape(columns.shape)
            np.multiply(columns, scales[start : start + width], out=panel, dtype=self.dtype)
            self.gram(panel.T, out, beta=1.0)
        return out

    def _kernel_room(self, order: int, panel_size: int) -> tuple[Array, Array]:
        return self.zeros((order, order)), np.empty(panel_size, self.dtype)

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        return eigh_upper(matrix)

    def outliers(self, values: Array, rank: int, factor: float) -> tuple[float, Array]:
        level = max(np.partition(values, -rank)[-rank], 1) if rank <= len(values) else 1
        return level, np.flatnonzero(values > factor * level)

    def pool(self, values: Array, labels: Array) -> Array:
        return self.asarray(np.bincount(labels, values)[labels])


class InPlaceBackend(ScipyBackend):
    """Spends each matrix on its own factor, so a factor that was `mended` means nothing."""

    cholesky = staticmethod(partial(ScipyCholesky, in_place=True))  # type: ignore[assignment]

    def _kernel_room(self, order: int, panel_size: int) -> tuple[Array, Array]:
        """In one block, for the reason that `ScipyCholesky` gives."""
        panel, kernel = np.split(np.empty(panel_size + order**2, self.dtype), [panel_size])
        kernel.fill(0)
        return kernel.reshape(order, order), panel


class NumpyBackend(ScipyBackend):
    """For sums of rows in worker threads: NumPy's products release the GIL, and SciPy's do not."""

    def matmul(self, a: Array, b: Array) -> Array:
        return a @ b

    def gram(self, matrix: Array, out: Array, beta: float = 0.0) -> None:
        out += np.triu(matrix.T @ matrix)
