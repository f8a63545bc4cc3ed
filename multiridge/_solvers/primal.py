"""The D×D form, for tall data. It needs only averages of products, which do not depend on λ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._data import Data, Rows, Splits, Statistics
from .._data.memory import check_fits
from .._linalg import Array, Backend
from .held_out import HeldOutRows, share_table
from .loss import Solution, SplitLoss, Term
from .penalties import LARGEST_LAMBDA, LEAST_PENALTY, SMALL_PENALTY

_MATRICES_PER_SPLIT = 3  # a Gram of its training rows, one of the rest, and a factor


class HeldOutSums:
    """Validation rows as averages. Dearer to set up, but then a score costs nothing in N."""

    def __init__(self, backend: Backend, xx: Array, yx: Array, yy: Array) -> None:
        self.backend = backend
        self.xx, self.yx = xx, yx
        self.yy = yy[0] if len(yy) == 1 else yy.sum()

    def score(self, coef: Array) -> tuple[Array, Array]:
        """Σ_k ‖R_k‖² / (2 n_V), and each split's slope of it in Θ, which is X_V'R_k / n_V."""
        slope = self.backend.symmetric_matmul(coef, self.xx)
        slope -= self.yx
        squares = self.backend.dot(slope - self.yx, coef) + self.yy
        return abs(squares) / 2, slope  # round-off can take a perfect fit below zero


class Primal(SplitLoss):
    """`xx` and `yx` are each split's X_T'X_T / n_T and Y_T'X_T / n_T."""

    valid: HeldOutRows | HeldOutSums
    _mean_squares: Array  # (any, D), of some sets of rows: the Grams' diagonals save a pass over X
    _small: np.ndarray | None = None  # for each column, the penalty below which it needs guards

    def __init__(self, data: Data, splits: Splits, terms: Sequence[Term]) -> None:
        super().__init__(data, splits, terms)
        backend = data.backend
        K, D = len(splits.valid), data.n_columns
        what = f"cv with {K:,} splits" if K > 1 else "X"
        n_bytes = _MATRICES_PER_SPLIT * K * D * D * backend.limits.bits // 8
        check_fits(n_bytes, what, "Use fewer splits or columns.")
        if splits.is_partition():
            folds = data.statistics(splits.valid, averaged=True)
            self.xx, self.yx = folds.of_others(backend)
            self.valid = HeldOutSums(backend, folds.xx, folds.yx, folds.yy)
            self._mean_squares = folds.xx.diagonal(0, 1, 2)
        elif isinstance(data, Rows) and K * sum([len(w) for _, w in splits.valid]) <= D:
            # So few validation rows are less to multiply by than their Grams.
            each = [data.statistics([splits.train(k)], averaged=True) for k in range(K)]
            self.xx, self.yx, _, _ = Statistics.joined(backend, each)
            self.valid = HeldOutRows(data, *backend.place(share_table(splits.valid, data.n_rows)))
            self._mean_squares = data.mean_squares[None]
        else:
            each = []
            for k, valid in enumerate(splits.valid):
                each.append(data.statistics([splits.train(k), valid], averaged=True))
            xx, yx, yy, _ = Statistics.joined(backend, each)
            self.xx, self.yx = xx[::2], yx[::2]
            self.valid = HeldOutSums(backend, xx[1::2], yx[1::2], yy[1::2])
            self._mean_squares = xx.diagonal(0, 1, 2)

    def solutions(self, penalties: Array, regular: bool = False) -> Iterator[Solution]:
        for term in self.terms:
            factor = self.data.backend.cholesky(self.xx, _times(term.scale, penalties), regular)
            self.mended |= factor.mended
            coef = factor.solve(self.yx)
            loss, slope = self.valid.score(coef)
            slope = _times(term.scale * term.weight, slope)
            if term.mu:
                slope += term.mu * penalties * coef
            adjoint = factor.solve(slope)
            yield Solution(term, _times(term.weight, loss), coef, adjoint)

    def value_and_grad(self, lambdas: Array) -> tuple[Array, Array]:
        """With moderate penalties nothing overflows or is singular, so nothing is guarded."""
        if not self._is_moderate(lambdas):
            return super().value_and_grad(lambdas)
        lambdas = self.data.backend.asarray(lambdas)
        penalties = lambdas * lambdas
        loss, slope = self._summed(self.solutions(penalties, regular=True), penalties)
        return loss, -2 * lambdas * slope

    def _is_moderate(self, lambdas: Array) -> bool:
        """Whether no λ is huge or small. To look at one on a device would be to wait for it."""
        if not isinstance(lambdas, np.ndarray):
            return False
        backend = self.data.backend
        bits = backend.limits.bits
        if not np.vdot(lambdas, lambdas) < LARGEST_LAMBDA[bits] ** 2:
            return False
        if self._small is None:
            share = SMALL_PENALTY[bits]
            squares = backend.to_numpy(self._mean_squares)
            self._small = share * np.maximum.reduce(squares, initial=LEAST_PENALTY[bits] / share)
            if self.data.has_intercept:
                self._small[-1] = 0
        least = _times(min(self.terms).scale, lambdas * lambdas)
        return not np.count_nonzero(least < self._small)


def _times(factor: float, values: Array) -> Array:
    """On small arrays, and on any device, a product by 1 costs as much as a real one."""
    return values if factor == 1 else factor * values
