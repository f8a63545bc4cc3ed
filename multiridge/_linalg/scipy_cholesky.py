"""Cholesky factors on the CPU, one LAPACK call for each split."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .interface import Array, pivot_limits
from .routines import AS_IS, LOWER, OVERWRITE, SMALL_ORDER, TRANSPOSED, Routines

_ROWS_PER_VECTOR = 3  # with more vectors, inverting L pays: a product is twice a solve's speed
_MENDING_ATTEMPTS = 7  # each with 100 times the ridge of the last, which ends far above the matrix


class ScipyCholesky:
    """L L' = matrix + Diag(diagonal). What LAPACK leaves above L's diagonal is never read."""

    mended = False
    _is_inverted = False  # whether each L has given way to its inverse

    def __init__(self, blas: Routines, matrices: Array, diagonals: Array, regular: bool) -> None:
        self._blas = blas
        self._lowers: list[Array] = []
        K, self._order, _ = matrices.shape
        work = matrices.copy()
        diagonal = work.reshape(K, -1)[:, :: self._order + 1]
        diagonal += diagonals
        sizes = None if regular else abs(matrices.diagonal(0, 1, 2)) + diagonals
        for k in range(K):
            lower, failed = blas.potrf(work[k].T, LOWER, AS_IS, OVERWRITE)
            if failed or (sizes is not None and _is_singular(lower, sizes[k])):
                lower = self._mend(matrices[k], np.broadcast_to(diagonals, diagonal.shape)[k])
            self._lowers.append(lower)

    def _mend(self, matrix: Array, diagonal: Array) -> Array:
        """The factor with the least ridge that makes it sound."""
        self.mended = True
        sizes = abs(matrix.diagonal()) + diagonal
        _, ridge = pivot_limits(matrix.itemsize)
        for attempt in range(_MENDING_ATTEMPTS):
            work = matrix + np.diag(diagonal + sizes * (ridge * 100**attempt))
            lower, failed = self._blas.potrf(work.T, LOWER, AS_IS, OVERWRITE)
            if not failed and not _is_singular(lower, sizes):
                return lower
        raise np.linalg.LinAlgError("X or lambdas overflows this precision. Rescale X.")

    def forward(self, vectors: Array) -> Array:
        return self._substitute(vectors, AS_IS)

    def backward(self, vectors: Array) -> Array:
        return self._substitute(vectors, TRANSPOSED)

    def solve(self, vectors: Array) -> Array:
        is_few = 1 < vectors.shape[-2] < self._order / _ROWS_PER_VECTOR
        suits_potrs = is_few or self._order <= SMALL_ORDER
        if not suits_potrs or self._is_inverted or vectors.ndim == 2:
            return self._substitute(vectors, AS_IS, TRANSPOSED)
        out = vectors.astype(self._lowers[0].dtype, "C")
        for k, lower in enumerate(self._lowers):
            columns = out[k].T
            columns[...], _ = self._blas.potrs(lower, columns, LOWER, OVERWRITE)
        return out

    def inverse(self) -> Array:
        self._invert()
        inverse = self._lowers[0].T
        np.copyto(inverse, 0, where=np.tri(self._order, k=-1, dtype=bool))
        return inverse

    def _invert(self) -> None:
        if not self._is_inverted:
            trtri = self._blas.trtri
            self._lowers = [trtri(lower, lower=1, overwrite_c=1)[0] for lower in self._lowers]
            self._is_inverted = True

    def _substitute(self, vectors: Array, *transposes: int) -> Array:
        """L⁻¹ or L'⁻¹, in turn, times each split's own vectors or those that all share."""
        if _ROWS_PER_VECTOR * vectors.shape[-2] >= self._order > SMALL_ORDER:
            self._invert()
        blas = self._blas
        on_vector = blas.trmv if self._is_inverted else blas.trsv
        on_matrix = blas.trmm if self._is_inverted else blas.trsm
        out = np.empty((len(self._lowers), *vectors.shape[-2:]), self._lowers[0].dtype)
        out[...] = vectors
        for k, lower in enumerate(self._lowers):
            columns = out[k].T
            for trans in transposes:
                if len(out[k]) == 1:  # a matrix routine would repack L, which outweighs the work
                    columns[:, 0] = on_vector(lower, columns[:, 0], lower=1, trans=trans)
                else:
                    columns[...] = on_matrix(
                        1.0, lower, columns, lower=1, trans_a=trans, overwrite_b=1
                    )
        return out


def _is_singular(lower: Array, sizes: Array) -> bool:
    smallest_pivot, _ = pivot_limits(lower.itemsize)
    return int(np.count_nonzero(lower.diagonal() ** 2 > smallest_pivot * sizes)) < len(sizes)


class SubCholesky:
    """For each split, the factor of some rows and columns of one matrix."""

    def __init__(self, blas: Routines, matrix: Array, diagonals: Array, keep: Array) -> None:
        self._dtype = matrix.dtype
        self._kept = [np.flatnonzero(marks) for marks in keep]
        self._factors = [
            ScipyCholesky(blas, matrix.take(kept, 0).take(kept, 1)[None], diagonal[kept], False)
            for kept, diagonal in zip(self._kept, diagonals, strict=True)
        ]
        self.mended = any(factor.mended for factor in self._factors)

    def forward(self, vectors: Array) -> Array:
        return self._apply(ScipyCholesky.forward, vectors)

    def backward(self, vectors: Array) -> Array:
        return self._apply(ScipyCholesky.backward, vectors)

    def _apply(self, solve: Callable[[ScipyCholesky, Array], Array], vectors: Array) -> Array:
        out = np.zeros((len(self._kept), *vectors.shape[-2:]), self._dtype)
        for k, kept in enumerate(self._kept):
            own = vectors if vectors.ndim == 2 else vectors[k]
            out[k][:, kept] = solve(self._factors[k], own.take(kept, 1))[0]
        return out
