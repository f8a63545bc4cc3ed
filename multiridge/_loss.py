"""The cross-validation loss and its analytic gradient, written once for every form and device.

With S_k = (X_T'X_T / n_T + γ²Λ²)⁻¹, and summing over splits, targets and γ:

    U_k = S_k (γ² X_V'R_k / (n_V K |Γ|)  +  μ Λ²Θ_k)        (the μ terms at γ = 1 only)
    ∇   = λ ⊙ Σ (μ Θ_k − 2 U_k) ⊙ Θ_k
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ._data import Data, Rows
from ._forms import bounded, cheaper_form, penalties_of, whole_form
from ._linalg import Array, pivot_limits
from ._splits import EachRow, Splits


def _terms(gammas: Sequence[float], mu: float, n_splits: int) -> dict[float, tuple[float, float]]:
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
        self._terms = _terms(gammas, mu, len(splits))

    def _pieces(self, lambdas: Array) -> Iterator[tuple[Array, Array, Array, float]]:
        """The loss, Θ, U and μ of each batch of splits at each γ."""
        for solver in self._form.solvers(penalties_of(self.data, lambdas), list(self._terms)):
            weight, mu = self._terms[solver.scale]
            loss, slope = solver.validate()
            loss, slope = weight * loss, (weight * solver.scale) * slope
            if mu:
                shrunk = solver.coef * lambdas
                loss = loss + mu / 2 * (shrunk * shrunk).sum()
                slope += mu * shrunk * lambdas
            yield loss, solver.coef, solver.solve(slope), mu

    def value_and_grad(self, lambdas: Array) -> tuple[Array, Array]:
        lambdas = bounded(self.data, lambdas)
        total = slope = 0
        for loss, coef, adjoint, mu in self._pieces(lambdas):
            if mu:
                adjoint -= mu / 2 * coef
            total = total + loss
            slope = slope + self.data.backend.xp.einsum("kmd,kmd->d", adjoint, coef)
        return total, -2 * lambdas * slope

    def matrix_grad(self, lambdas: Array) -> Array:
        lambdas = bounded(self.data, lambdas)
        D, matmul = len(lambdas), self.data.backend.matmul
        total = 0
        for _, coef, adjoint, mu in self._pieces(lambdas):
            coef, adjoint = coef.reshape(-1, D), adjoint.reshape(-1, D)
            total = total - matmul(adjoint.T, coef) * (lambdas[:, None] + lambdas)
            if mu:
                total = total + mu * matmul((coef * lambdas).T, coef)
        return total


class LeaveOneOutLoss:
    """All N splits from one factorisation: without row k, Θ_k = Θ + p_k r_k'.

    p_k is dΘ/dy_k, and r_k the row's error when left out. Rows of different weight leave
    different n_T behind, so each distinct weight takes a factorisation of its own.
    """

    def __init__(self, data: Rows, splits: EachRow, gammas: Sequence[float], mu: float) -> None:
        self.data = data.reweighted(splits.weights)
        self._form, weights = whole_form(self.data), self.data.weights
        self._cases = [
            (np.flatnonzero(weights == weight), float(weight / weights.sum()), scale, *term)
            for weight in np.unique(weights)
            for scale, term in _terms(gammas, mu, len(splits)).items()
        ]

    def value_and_grad(self, lambdas: Array) -> tuple[Array, Array]:
        lambdas = bounded(self.data, lambdas)
        scales = [scale * (1 - share) for _, share, scale, _, _ in self._cases]
        solvers = self._form.solvers(penalties_of(self.data, lambdas), scales)
        total = slope = 0
        for solver, (rows, share, _, weight, mu) in zip(solvers, self._cases, strict=True):
            loss, part = self._case(solver, lambdas**2, rows, share, weight, mu)
            total, slope = total + loss, slope + part
        return total, -2 * lambdas * slope

    def _case(
        self, solver: Any, penalty: Array, rows: Array, share: float, weight: float, mu: float
    ) -> tuple[Array, Array]:
        """The loss, and Σ (U_k − μΘ_k/2) ⊙ Θ_k, over the splits that leave out one of `rows`."""
        einsum, matmul = self.data.backend.xp.einsum, self.data.backend.matmul
        coef, (pulls, gross, explained) = solver.coef[0], solver.influence(rows)
        # H_kk is zero for a row that alone decides a free coefficient.
        slack = (gross - explained).clip(min=gross * pivot_limits(gross.dtype)[1])[:, None]
        errors = -solver.residuals().T[rows] / slack

        def dot_coefs(vectors: Array, factors: Array) -> Array:
            """Σ_k (v_k f_k') ⊙ Θ_k, summed over targets."""
            own = einsum("k,kd,kd->d", (factors * errors).sum(1), vectors, pulls)
            return (matmul(factors.T, vectors) * coef).sum(0) + own

        loss = weight / 2 * (errors * errors).sum()
        factors = errors * (weight * solver.scale) / slack
        if not mu:
            return loss, dot_coefs(pulls, factors)
        coef_sum = len(rows) * coef + matmul(errors.T, pulls)
        squares = (coef * coef_sum).sum(0) + dot_coefs(pulls, errors)
        # By Sherman-Morrison, S_k Λ²Θ_k is S Λ²Θ + (S Λ²p_k) r_k' plus a multiple of p_k.
        pushes, strength = pulls * penalty, mu * (1 - share)
        overlap = matmul(pushes, coef.T) + (pushes * pulls).sum(1)[:, None] * errors
        factors += overlap * strength / slack
        solved = (solver.solve(solver.coef * penalty)[0] * coef_sum).sum(0)
        solved += dot_coefs(solver.solve(pushes[None])[0], errors)
        slope = dot_coefs(pulls, factors) + strength * solved - mu / 2 * squares
        return loss + mu / 2 * (penalty * squares).sum(), slope


Loss = SplitLoss | LeaveOneOutLoss


def make_loss(
    data: Data,
    splits: Splits | EachRow,
    gammas: Sequence[float] = (1.0,),
    mu: float = 0.0,
    once: bool = False,
) -> Loss:
    if isinstance(splits, Splits):
        return SplitLoss(data, splits, gammas, mu, once)
    assert isinstance(data, Rows)
    return LeaveOneOutLoss(data, splits, gammas, mu)
