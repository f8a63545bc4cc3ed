"""From λ to the loss and its gradient: by the compiled kernel if it can, and else by a form."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from . import compiled
from .backends.cholesky import LEAST_PIVOT
from .data import Data, Rows
from .downdate import Downdate, fold_shares
from .dual import Dual
from .gradient import Form, Term, loss_terms
from .guards import (
    NEARLY_CONSTANT,
    SMALL_PENALTY,
    bounded,
)
from .leave_one_out import LeaveOneOut
from .parts import Parts
from .primal import Primal
from .splits import Pair, Splits

Answer = tuple[np.floating, np.ndarray]  # the loss and its gradient
Compiled = Callable[[object], Answer | None]  # from the features' λ, unless it declines

_SMALLEST_DOWNDATE = 100  # order of a matrix: below it, the extra calls cost more than they save
_ROWS_PER_FACTOR = 20  # left out in closed form, from which that beats the kernel
_FEW_ENTRIES = 2**22  # of the Grams of all splits


def choose_form(data: Data, splits: Splits) -> type[Form]:
    """Two rules choose it, which follow the counts of the forms' operations.

    A split with fewer training rows than columns needs the dual form, which is then also the better
    conditioned, unless the splits together train on over twice as many rows as there are columns.
    A downdate pays where each factor of all rows serves five folds, or more on tall data.
    """
    if not isinstance(data, Rows):
        return Primal
    N, D, K = int(np.count_nonzero(splits.weights)), data.n_columns, len(splits)
    n_train, n_trained_on = splits.training_counts()
    is_wide = n_train < D and n_trained_on <= 2 * D
    direct = Dual if is_wide else Primal
    if not splits.is_partition or not (K == N or min(N, D) >= _SMALLEST_DOWNDATE):
        return direct
    folds_per_factor = K / len(np.unique(fold_shares(splits)))
    if K == N:
        is_small = folds_per_factor < _ROWS_PER_FACTOR and K * D**2 < _FEW_ENTRIES
        return Primal if is_small and not is_wide else LeaveOneOut
    # Wide folds cannot be taken out of a tall whole: their blocks of H would be nearly singular.
    pays = folds_per_factor >= 2.5 * max(2, N / D) and not n_train < D < N
    return Downdate if pays else direct


def on_kernel(train: np.ndarray, valid: np.ndarray, intercept: bool, terms: list[Term]) -> Compiled:
    """The primal form on these tables of sums.

    It declines a singular matrix, and a small penalty on a column that is nearly constant on a
    split's training rows.
    """
    assert compiled.kernel
    bits = 8 * train.itemsize
    limits = SMALL_PENALTY[bits], NEARLY_CONSTANT[bits], LEAST_PIVOT[bits]
    return partial(compiled.kernel.value_and_grad, train, valid, intercept, terms, limits)


def small_loss(
    X: object, Y: object, cv: object, gammas: Sequence[float], mu: float, intercept: bool
) -> tuple[Compiled, int | list[Pair]] | None:
    """The same from a user's own arguments, and a copy of `cv`, if the kernel takes them."""
    problem = compiled.kernel and compiled.kernel.small_problem(X, Y, cv, intercept)
    if not problem:
        return None
    train, valid, copy = problem
    return on_kernel(train, valid, intercept, loss_terms(gammas, mu, len(train))), copy


class Loss:
    """The loss on fixed splits. It keeps what does not depend on λ, which is (D,) on the host."""

    def __init__(
        self, data: Data, splits: Splits, gammas: Sequence[float] = (1.0,), mu: float = 0.0
    ) -> None:
        self.data, self.splits = data, splits
        self.terms = loss_terms(gammas, mu, len(splits))
        self.kind = choose_form(data, splits)
        self.has_jitter = False  # whether any matrix has been singular

    @property
    def n_bytes(self) -> int:
        """Of its matrices: two tables of sums for each split, or three matrices that all share."""
        N, D = self.data.n_rows, self.data.n_columns
        entries = (2 * len(self.splits) + 1) * D**2 if self.kind is Primal else 3 * min(N, D) ** 2
        return entries * self.data.backend.limits.dtype.itemsize

    @cached_property
    def form(self) -> Form:
        return self.kind(self.data, self.splits, self.terms)

    def value_and_grad(self, lambdas: np.ndarray) -> Answer:
        data, form = self.data, self.form
        has_kernel = compiled.kernel and data.backend.xp is np
        if has_kernel and isinstance(form, Primal) and not form.has_wide_split:
            on_sums = on_kernel(form.train.table, form.valid.table, data.has_intercept, self.terms)
            n_features = data.n_columns - data.has_intercept
            if answer := on_sums(lambdas[:n_features]):
                loss, grad = answer[0], np.zeros(data.n_columns, answer[1].dtype)
                grad[:n_features] = answer[1]
                return loss, grad

        lambdas = bounded(data, lambdas)
        loss, slope = lambdas.dtype.type(0), np.zeros_like(lambdas)
        for part, penalties in self._parts(lambdas):
            own = part.form.value_and_slope(penalties, part.chosen)
            own_loss, own_slope = map(data.backend.to_numpy, own)
            own_slope[part.unseen] = 0
            loss, slope = loss + own_loss, slope + own_slope
            self.has_jitter |= part.form.has_jitter
        return loss, 2 * lambdas * slope

    def matrix_grad(self, lambdas: np.ndarray) -> np.ndarray:
        """The paper's (D, D) gradient in the whole of Λ: Σ μΛΘΘ' − (ΛB + BΛ), with B = UΘ'."""
        backend, lambdas = self.data.backend, bounded(self.data, lambdas)
        total = np.zeros(2 * lambdas.shape, lambdas.dtype)
        for part, penalties in self._parts(lambdas):
            # An unseen column's adjoint is in inverse proportion to its penalty.
            restored = backend.asarray(penalties / (lambdas**2 + part.floor))
            for term, _, coef, adjoint in part.form.solutions(penalties, part.chosen):
                coef[:, part.unseen] = 0
                B = backend.to_numpy(backend.matmul((adjoint * restored).T, coef))
                total -= B * (lambdas[:, None] + lambdas)
                if term.mu:
                    total += (
                        term.mu * lambdas[:, None] * backend.to_numpy(backend.matmul(coef.T, coef))
                    )
            self.has_jitter |= part.form.has_jitter
        return total

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self.data, self.form, choose_form)
