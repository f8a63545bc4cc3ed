"""The D×D form, for tall data. It needs only sums of products, which do not depend on λ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from .backends import Array, Backend, Cholesky
from .data import Data, Rows, Sums
from .gradient import Form, Solution, Term
from .splits import Splits


class PrimalRidge:
    """Θ = (X'X + n P)⁻¹ X'Y, from the sums of one set of rows."""

    def __init__(self, backend: Backend, sums: Sums, penalties: np.ndarray) -> None:
        self.weight = float(sums.weight)
        self.factor = Cholesky(backend, sums.xx, self.weight * penalties)
        self.has_jitter = self.factor.has_jitter
        self.coef = self.factor.solve(sums.yx)

    def solve(self, vectors: Array) -> Array:
        """S = (X'X / n + P)⁻¹ times each of the (any, D) vectors."""
        return self.factor.solve(vectors) * self.weight


class Primal(Form):
    """Once each split's `train` and `valid` sums are taken, a gradient costs nothing in N."""

    def __init__(self, data: Data, splits: Splits, terms: Sequence[Term]) -> None:
        super().__init__(data, splits, terms)
        # Small penalties would leave such a split nearly singular, so `parts.py` solves it apart.
        self.has_wide_split = (
            isinstance(data, Rows) and splits.training_counts()[0] < data.n_columns
        )
        self.valid = data.sums_of(list(splits.valid), splits.weights)
        if splits.is_partition:
            self.train = self.valid.of_others(self.backend)
        else:  # one set of rows at a time, or they would take K × N numbers
            each = (data.sums_of([splits.train(k)], splits.weights) for k in range(len(splits)))
            self.train = Sums(self.backend.xp.concatenate([sums.table for sums in each]))

    def solutions(self, penalties: np.ndarray, chosen: np.ndarray) -> Iterator[Solution]:
        backend = self.backend
        for term, k in product(self.terms, chosen):
            ridge = PrimalRidge(backend, self.train[k], term.scale * penalties)
            valid = self.valid[k]
            slope = valid.products_of_errors(backend, ridge.coef)
            # ‖R‖² = Θ'(X_V'R − X_V'Y_V) + ‖Y_V‖²
            squares = (ridge.coef * (slope - valid.yx)).sum() + valid.yy.sum()
            loss = abs(squares) / (2 * valid.weight)  # round-off can take a perfect fit below zero
            yield self.solution(term, penalties, ridge, loss, slope / valid.weight)
