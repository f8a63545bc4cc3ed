"""The cross-validation loss and its analytic gradient, written once for every form and device.

The loss has a term for each γ. Split k has the training rows T and the validation rows V, whose
weights total n_T and n_V. In the paper's notation, with the penalties P = Λ², each split's
S_k = (X_T'X_T / n_T + γ²P)⁻¹, and sums over terms, splits and targets:

    Θ_k  = S_k X_T'Y_T / n_T                          the coefficients
    R_k  = X_V Θ_k − Y_V                              the validation errors
    loss = Σ  weight ‖R_k‖² / (2 n_V)  +  (μ/2) P Θ_k²
    U_k  = S_k (γ² weight X_V'R_k / n_V  +  μ P Θ_k)  the adjoint
    ∇    = 2 λ ⊙ Σ (μ Θ_k / 2 − U_k) ⊙ Θ_k

So a form has only to find Θ and U, by one factorisation and two solves. The code holds their
transposes, which have a row for each target.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .backends import Array
from .data import Data
from .splits import Splits


class Term(NamedTuple):
    scale: float  # γ²
    weight: float  # of one split's validation loss
    mu: float  # zero unless γ² is 1


def loss_terms(gammas: Sequence[float], mu: float, n_splits: int) -> list[Term]:
    """Equal γ² share a term, and the regulariser joins that of γ = 1."""
    weights = {1.0: 0.0} if mu else {}
    for gamma in gammas:
        weights[gamma**2] = weights.get(gamma**2, 0.0) + 1 / (len(gammas) * n_splits)
    return [Term(scale, weight, mu * (scale == 1)) for scale, weight in weights.items()]


class Ridge(Protocol):
    """One factorisation of a ridge problem."""

    coef: Array  # Θ'
    has_jitter: bool  # whether its matrix was singular

    def solve(self, vectors: Array) -> Array:
        """S times each vector."""


class Solution(NamedTuple):
    """Some splits at one term. The arrays have a row for each split and target."""

    term: Term
    loss: Array  # Σ ‖R‖² / (2 n_V)
    coef: Array  # Θ'
    adjoint: Array  # U'


class Form:
    """A way to find each split's Θ and U. `penalties` is the (D,) diagonal of P."""

    has_jitter = False  # whether any matrix has been singular

    def __init__(self, data: Data, splits: Splits, terms: Sequence[Term]) -> None:
        self.backend, self.splits, self.terms = data.backend, splits, terms

    def solutions(self, penalties: np.ndarray, chosen: np.ndarray) -> Iterator[Solution]:
        """Between them they cover the splits with the `chosen` numbers, at every term."""
        raise NotImplementedError

    def solution(
        self, term: Term, penalties: np.ndarray, ridge: Ridge, loss: Array, slope: Array
    ) -> Solution:
        """From the validation loss, and its slope in Θ, which is X_V'R / n_V."""
        self.has_jitter |= ridge.has_jitter
        slope *= term.scale * term.weight
        if term.mu:
            slope += self.backend.asarray(term.mu * penalties) * ridge.coef
        return Solution(term, loss, ridge.coef, ridge.solve(slope))

    def value_and_slope(self, penalties: np.ndarray, chosen: np.ndarray) -> tuple[Array, Array]:
        """The chosen splits' loss, and its (D,) slope in the penalties: Σ (μΘ/2 − U) ⊙ Θ."""
        backend = self.backend
        loss, slope = backend.zeros(()), backend.zeros(penalties.shape)
        for term, validation_loss, coef, adjoint in self.solutions(penalties, chosen):
            loss += term.weight * validation_loss
            slope -= backend.column_dots(adjoint, coef)
            if term.mu:
                regulariser = term.mu / 2 * backend.column_dots(coef, coef)
                loss += (backend.asarray(penalties) * regulariser).sum()
                slope += regulariser
        return loss, slope
