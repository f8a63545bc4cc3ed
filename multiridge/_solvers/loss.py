"""The cross-validation loss and its analytic gradient, written once for every form and device.

The loss has a term for each γ. In the paper's notation, with the penalties P = Λ² and each split's
S_k = (X_T'X_T / n_T + γ²P)⁻¹, and with sums over terms, splits and targets:

    Θ_k  = S_k X_T'Y_T / n_T                          the coefficients
    R_k  = X_V Θ_k − Y_V                              the validation errors
    loss = Σ  weight ‖R_k‖² / (2 n_V)  +  (μ/2) P Θ_k²
    U_k  = S_k (γ² weight X_V'R_k / n_V  +  μ P Θ_k)  the adjoint
    ∇    = 2 λ ⊙ Σ (μ Θ_k / 2 − U_k) ⊙ Θ_k

So a form has only to find Θ and U, by one factorisation and two solves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from .._data import Data, EachRow, Rows, Splits
from .._linalg import ZERO, Array
from .penalties import bounded, penalty_floor
from .unseen import split_groups

AnySplits = TypeVar("AnySplits", Splits, EachRow)


class Term(NamedTuple):
    scale: float  # γ²
    weight: float  # of one split's validation loss
    mu: float  # zero unless γ² is 1


class Solution(NamedTuple):
    """A batch of K splits at one term."""

    term: Term
    loss: Array  # their validation losses, weighted and summed
    coef: Array  # Θ', (K, M, D)
    adjoint: Array  # U', (K, M, D)


def loss_terms(gammas: Sequence[float], mu: float, n_splits: int) -> list[Term]:
    weights = {1.0: 0.0} if mu else {}
    for gamma in gammas:
        scale = gamma * gamma
        weights[scale] = weights.get(scale, 0.0) + 1 / (len(gammas) * n_splits)
    return [Term(scale, weight, mu * (scale == 1)) for scale, weight in weights.items()]


class Loss(Generic[AnySplits]):
    """What every form shares: the way from any λ to penalties that it can take, and back."""

    fits_all_rows = False  # whether it gets each split's fit from the one on all rows
    mended = False  # whether a matrix has been singular, and got a tiny ridge. Reading it may wait.
    form_for: Callable[[Data, Splits], type[SplitLoss]]  # from `make_loss`, for a split by itself

    def __init__(self, data: Data, splits: AnySplits, terms: Sequence[Term]) -> None:
        self.data = data
        self.splits: AnySplits = splits
        self.terms = terms
        self._subsets: dict[tuple[bytes, bool], Self | SplitLoss] = {}

    def value_and_slope(self, penalties: Array) -> tuple[Array, Array]:
        """The loss, and Σ (U − μΘ/2) ⊙ Θ, which is minus its derivative in the penalties."""
        raise NotImplementedError

    def value_and_grad(self, lambdas: Array) -> tuple[Array, Array]:
        """`lambdas` may be on the host or on the back end."""
        lambdas = self._read(lambdas)
        loss = slope = ZERO
        for part, penalties, seen in self._parts(lambdas * lambdas):
            own_loss, own_slope = part.value_and_slope(penalties)
            loss = loss + own_loss
            slope = slope + seen * own_slope
            self.mended |= part.mended
        return loss, -2 * lambdas * slope

    def _read(self, lambdas: Array) -> Array:
        return bounded(self.data, self.data.backend.asarray(lambdas))

    @cached_property
    def _floor(self) -> Array:
        return penalty_floor(self.data)

    def _parts(self, squares: Array) -> list[tuple[Self | SplitLoss, Array, Array | int]]:
        """The loss of some splits, their penalties, and 1 for each column that they have seen.

        An unseen column adds nothing to a split, whatever its penalty, so it is given a safe one.
        `squares` is λ², which each part lifts off zero by the size of its own rows.
        """
        data, penalties = self.data, squares + self._floor
        is_exact = not (data.has_intercept or self.fits_all_rows)  # zeros then stay zeros
        kinds = [] if is_exact else split_groups(data, self.splits, penalties)
        if not kinds:
            return [(self, penalties, 1)]
        known, self._subsets = self._subsets, {}
        parts: list[tuple[Self | SplitLoss, Array, Array | int]] = []
        for chosen, columns, holds_outlier in kinds:
            key = chosen.tobytes(), holds_outlier
            part = known.get(key) or self._part(chosen, holds_outlier)
            self._subsets[key] = part
            seen = np.ones(data.n_columns)
            seen[columns] = 0
            seen = data.backend.asarray(seen)
            parts.append((part, squares + part._floor + (1 - seen) * data.mean_squares, seen))
        return parts

    def _part(self, chosen: np.ndarray, holds_outlier: bool) -> Self | SplitLoss:
        """A split that holds out an outlier is fitted from its own training rows alone."""
        if not holds_outlier:
            return type(self)(self.data, self.splits.only(chosen), self.terms)
        split = self.splits.expanded().only(chosen)
        [(train, _)] = split
        rows = cast(Rows, self.data).centred(train)
        return self.form_for(rows, split)(rows, split, self.terms)


class SplitLoss(Loss[Splits]):
    """The loss of a form that finds each split's Θ and U."""

    def solutions(self, penalties: Array) -> Iterator[Solution]:
        """Batches that between them cover every split at every term."""
        raise NotImplementedError

    def value_and_slope(self, penalties: Array) -> tuple[Array, Array]:
        return self._summed(self.solutions(penalties), penalties)

    def _summed(self, solutions: Iterator[Solution], penalties: Array) -> tuple[Array, Array]:
        backend, D = self.data.backend, penalties.shape[0]
        loss = slope = ZERO
        for term, validation_loss, coef, adjoint in solutions:
            coef = coef.reshape(-1, D)
            own_slope = backend.column_dots(adjoint.reshape(-1, D), coef)
            if slope is ZERO:  # a first term needs no sum
                loss, slope = validation_loss, own_slope
            else:
                loss = loss + validation_loss
                slope = slope + own_slope
            if term.mu:
                regulariser = term.mu / 2 * backend.column_dots(coef, coef)
                loss = loss + backend.dot(penalties, regulariser)
                slope = slope - regulariser
        return loss, slope

    def matrix_grad(self, lambdas: Array) -> Array:
        """The paper's gradient in the whole of Λ: Σ μΛΘΘ' − (ΛB + BΛ), with B = UΘ'."""
        lambdas = self._read(lambdas)
        matmul, D, squares = self.data.backend.matmul, len(lambdas), lambdas * lambdas
        total = ZERO
        for part, penalties, seen in self._parts(squares):
            for term, _, coef, adjoint in part.solutions(penalties):
                coef = seen * coef.reshape(-1, D)
                # An unseen column's adjoint is in inverse proportion to its penalty.
                adjoint = adjoint.reshape(-1, D) * (penalties / (squares + part._floor))
                total = total - matmul(adjoint.T, coef) * (lambdas[:, None] + lambdas)
                if term.mu:
                    total = total + term.mu * matmul((coef * lambdas).T, coef)
            self.mended |= part.mended
        return total
