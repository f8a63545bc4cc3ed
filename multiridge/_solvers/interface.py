"""What the loss asks of a form: the primal, the dual or a downdate of either."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

from .._linalg import Array

Derivative = tuple[Array, Array, Array]  # a loss, Θ' and U'; both are (K, M, D)


class Solver(Protocol):
    """The ridge problems of K splits at Λ² = scale · Diag(penalties)."""

    scale: float

    def differentiate(self, weight: float, decay: Array | None) -> Derivative:
        """`weight` times the validation losses' sum; Θ; and U = S (its slope in Θ + decay ⊙ Θ)."""


class WholeSolver(Protocol):
    """A solver of one split that trains on every row. H maps targets to weighted residuals."""

    scale: float
    mended: bool  # whether a matrix was singular, and got a tiny ridge

    @property
    def coef(self) -> Array:
        """Θ', (1, M, D)."""

    def solve(self, vectors: Array) -> Array:
        """S = (X'X / n + Λ²)⁻¹ times each of the (1, any, D) vectors."""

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
