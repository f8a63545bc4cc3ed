"""A Cholesky factor that survives a singular matrix."""

import numpy as np

from .interface import Array, Backend

# By the bits of a number. A squared pivot under this share of its diagonal entry is round-off.
LEAST_PIVOT = {32: 6.4e-6, 64: 1.8e-12}  # eps^(3/4)
JITTER = {32: 2.4e-5, 64: 3.7e-11}  # eps^(2/3): the share of its diagonal that is then added
_ATTEMPTS = 0, 1, 1e2, 1e4, 1e6, 1e8, 1e10, 1e12  # multiples of that


class Cholesky:
    """L L' = matrix + Diag(diagonal), with the least jitter that leaves every pivot sound."""

    def __init__(self, backend: Backend, matrix: Array, diagonal: Array) -> None:
        self._backend, bits = backend, backend.limits.bits
        diagonal = backend.asarray(diagonal)
        sizes = abs(matrix.diagonal()) + diagonal
        for multiple in _ATTEMPTS:
            self._lower, failed = backend.cholesky(
                matrix, diagonal + multiple * JITTER[bits] * sizes
            )
            self.has_jitter = multiple > 0
            if not failed and (self._lower.diagonal() ** 2 > LEAST_PIVOT[bits] * sizes).all():
                return
        raise np.linalg.LinAlgError("X or lambdas overflows this precision. Rescale X.")

    def forward(self, vectors: Array) -> Array:
        """L⁻¹ times each vector."""
        return self._backend.solve_triangular(self._lower, vectors, transposed=False)

    def backward(self, vectors: Array) -> Array:
        """L'⁻¹ times each vector."""
        return self._backend.solve_triangular(self._lower, vectors, transposed=True)

    def solve(self, vectors: Array) -> Array:
        """(L L')⁻¹ times each vector."""
        return self.backward(self.forward(vectors))

    def inverse(self) -> Array:
        """`forward` of the identity, in a third of the operations."""
        return self._backend.invert_triangular(self._lower).T
