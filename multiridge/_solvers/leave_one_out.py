"""The loss and its gradient when each row is left out in turn. `loss` has the notation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._data import EachRow, Rows, as_index
from .._linalg import ZERO, Array, pivot_limits
from .choice import whole_form
from .interface import WholeSolver
from .loss import loss_terms
from .penalties import bounded, penalties_of


class LeaveOneOutLoss:
    """All N splits from one factorisation: without row k, Θ_k = Θ + p_k r_k'.

    p_k is dΘ/dy_k, and r_k the row's error when left out. Rows of different weight leave
    different n_T behind, so each distinct weight takes a factorisation of its own.
    """

    def __init__(self, data: Rows, splits: EachRow, gammas: Sequence[float], mu: float) -> None:
        self.data = data.reweighted(splits.weights)
        self._form, weights = whole_form(self.data), self.data.weights
        distinct = np.unique(weights)
        placed = data.backend.place([as_index(np.flatnonzero(weights == w)) for w in distinct])
        self._cases = [
            (rows, float(weight / weights.sum()), scale, *term)
            for weight, rows in zip(distinct, placed, strict=True)
            for scale, term in loss_terms(gammas, mu, len(splits)).items()
        ]

    def value_and_grad(self, lambdas: Array) -> tuple[Array, Array]:
        lambdas = bounded(self.data, lambdas)
        scales = [scale * (1 - share) for _, share, scale, _, _ in self._cases]
        solvers = self._form.solvers(penalties_of(self.data, lambdas), scales)
        total = slope = ZERO
        for solver, (rows, share, _, weight, mu) in zip(solvers, self._cases, strict=True):
            loss, part = self._case(solver, lambdas**2, rows, share, weight, mu)
            total, slope = total + loss, slope + part
        return total, -2 * lambdas * slope

    def _case(
        self,
        solver: WholeSolver,
        penalty: Array,
        rows: Array,
        share: float,
        weight: float,
        mu: float,
    ) -> tuple[Array, Array]:
        """The loss, and Σ (U_k − μΘ_k/2) ⊙ Θ_k, over the splits that leave out one of `rows`."""
        column_dots, matmul = self.data.backend.column_dots, self.data.backend.matmul
        coef, (pulls, gross, explained) = solver.coef[0], solver.influence(rows)
        # H_kk is zero for a row that alone decides a free coefficient.
        slack = (gross - explained).clip(min=gross * pivot_limits(gross.itemsize)[1])[:, None]
        errors = -solver.residuals().T[rows] / slack

        def dot_coefs(vectors: Array, factors: Array) -> Array:
            """Σ_k (v_k f_k') ⊙ Θ_k, summed over targets."""
            own = column_dots(vectors, pulls, (factors * errors).sum(1))
            return (matmul(factors.T, vectors) * coef).sum(0) + own

        loss = weight / 2 * (errors * errors).sum()
        factors = errors * (weight * solver.scale) / slack
        if not mu:
            return loss, dot_coefs(pulls, factors)
        coef_sum = len(errors) * coef + matmul(errors.T, pulls)
        squares = (coef * coef_sum).sum(0) + dot_coefs(pulls, errors)
        # By Sherman-Morrison, S_k Λ²Θ_k is S Λ²Θ + (S Λ²p_k) r_k' plus a multiple of p_k.
        pushes, strength = pulls * penalty, mu * (1 - share)
        overlap = matmul(pushes, coef.T) + (pushes * pulls).sum(1)[:, None] * errors
        factors += overlap * strength / slack
        solved = (solver.solve(solver.coef * penalty)[0] * coef_sum).sum(0)
        solved += dot_coefs(solver.solve(pushes[None])[0], errors)
        slope = dot_coefs(pulls, factors) + strength * solved - mu / 2 * squares
        return loss + mu / 2 * (penalty * squares).sum(), slope
