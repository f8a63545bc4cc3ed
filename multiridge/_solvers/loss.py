"""The cross-validation loss and its analytic gradient, written once for every form and device.

With S_k = (X_T'X_T / n_T + γ²Λ²)⁻¹, and summing over splits, targets and γ:

    U_k = S_k (γ² X_V'R_k / (n_V K |Γ|)  +  μ Λ²Θ_k)        (the μ terms at γ = 1 only)
    ∇   = λ ⊙ Σ (μ Θ_k − 2 U_k) ⊙ Θ_k
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._data import Data, Splits
from .._linalg import ZERO, Array
from .choice import cheaper_form
from .penalties import bounded, penalties_of


def loss_terms(
    gammas: Sequence[float], mu: float, n_splits: int
) -> dict[float, tuple[float, float]]:
    """For each γ²: the weight of a split's validation loss, and μ."""
    squares = [gamma * gamma for gamma in gammas]
    scales = [*squares, 1.0] if mu else squares
    return {s: (squares.count(s) / (len(gammas) * n_splits), mu * (s == 1)) for s in scales}


class SplitLoss:
    def __init__(
        self, data: Data, splits: Splits, gammas: Sequence[float], mu: float, once: bool = False
    ) -> None:
        self.data = data
        self._form = cheaper_form(data, splits, once)
        self._terms = loss_terms(gammas, mu, len(splits))

    def _pieces(self, lambdas: Array) -> Iterator[tuple[Array, Array, Array, float]]:
        """The loss, Θ, U and μ of each batch of splits at each γ."""
        for solver in self._form.solvers(penalties_of(self.data, lambdas), list(self._terms)):
            weight, mu = self._terms[solver.scale]
            decay = mu * lambdas * lambdas if mu else None
            loss, coef, adjoint = solver.differentiate(weight * solver.scale, decay)
            loss = loss / solver.scale
            yield loss + mu / 2 * ((coef * lambdas) ** 2).sum() if mu else loss, coef, adjoint, mu

    def value_and_grad(self, lambdas: Array) -> tuple[Array, Array]:
        lambdas = bounded(self.data, lambdas)
        D, column_dots = len(lambdas), self.data.backend.column_dots
        total = slope = ZERO
        for loss, coef, adjoint, mu in self._pieces(lambdas):
            if mu:
                adjoint -= mu / 2 * coef
            total = total + loss
            slope = slope + column_dots(adjoint.reshape(-1, D), coef.reshape(-1, D))
        return total, -2 * lambdas * slope

    def matrix_grad(self, lambdas: Array) -> Array:
        lambdas = bounded(self.data, lambdas)
        D, matmul = len(lambdas), self.data.backend.matmul
        total = ZERO
        for _, coef, adjoint, mu in self._pieces(lambdas):
            coef, adjoint = coef.reshape(-1, D), adjoint.reshape(-1, D)
            total = total - matmul(adjoint.T, coef) * (lambdas[:, None] + lambdas)
            if mu:
                total = total + mu * matmul((coef * lambdas).T, coef)
        return total
