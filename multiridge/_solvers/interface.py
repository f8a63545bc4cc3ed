"""What the loss asks of a form: the primal, the dual or a downdate of either."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

from .._linalg import Array


class Solver(Protocol):
    """The ridge problems of K splits at Λ² = scale · Diag(penalties), factored."""

    scale: float
    coef: Array  # Θ_k', (K, M, D)
    mended: bool  # whether a matrix was singular, and got a tiny ridge

    def solve(self, vectors: Array) -> Array:
        """(X_T'X_T / n_T + Λ²)⁻¹ times each of the (K, M, D) vectors."""

    def validate(self) -> tuple[Array, Array]:
        """The validation losses' sum, and their slopes in Θ: X_V'R / n_V, (K, M, D)."""


class WholeSolver(Solver, Protocol):
    """A solver of one split that trains on every row. H maps targets to weighted residuals."""

    def fit(self, targets: Array) -> Array:
        """Θ' for other (M, N) targets."""

    def residuals(self) -> Array:
        """(HY)', (M, N)."""

    def residual_blocks(self, folds: Array) -> tuple[Array, Array]:
        """H_VV for each row of `folds`, as the matrices and diagonals that `Cholesky` takes."""

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        """dΘ/dy_i for each of `rows`, and H_ii as a gross term and the part to take from it."""


class Form(Protocol):
    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[Solver]:
        """Solvers that between them cover every split at every scale."""


class WholeForm(Protocol):
    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[WholeSolver]:
        """One solver at each scale."""
