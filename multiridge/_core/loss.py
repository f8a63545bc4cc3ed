"""From λ to the loss and its gradient: by the compiled kernel if it can, and else by a form."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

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
    Constant,
    bounded,
    constant_columns,
    penalty_floor,
)
from .leave_one_out import LeaveOneOut
from .primal import Primal
from .splits import Pair, Splits

Answer = tuple[np.floating, np.ndarray]  # the loss and its gradient
Compiled = Callable[[object], Answer | None]  # from the features' λ, unless it declines

_SMALLEST_DOWNDATE = 100  # order of a matrix: below it, the extra calls cost more than they save


def choose_form(data: Data, splits: Splits) -> type[Form]:
    """The cheapest one, by two rules that follow the counts of their operations.

    A downdate pays where each factor of all rows serves five folds, or more on tall data.
    Otherwise the smaller matrix wins, where a fold trains on about four fifths of the rows.
    """
    if not isinstance(data, Rows):
        return Primal
    if splits.is_leave_one_out:
        return LeaveOneOut
    N, D = int(np.count_nonzero(splits.weights)), data.n_columns
    if not splits.is_partition:
        n_trained_on = np.count_nonzero(sum(train for train, _ in splits))
        return Dual if min(int(n_trained_on), 0.8 * N) < D else Primal
    if min(N, D) >= _SMALLEST_DOWNDATE:
        folds_per_factor = len(splits) / len(np.unique(fold_shares(splits)))
        if folds_per_factor >= 2.5 * max(2, N / D):
            return Downdate
    return Dual if D > 0.8 * N else Primal


def on_kernel(train: np.ndarray, valid: np.ndarray, intercept: bool, terms: list[Term]) -> Compiled:
    """The primal form on these tables of sums. It declines wherever a guard would act."""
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


class Part(NamedTuple):
    """Some splits that are solved together."""

    form: Form
    chosen: np.ndarray  # their numbers in that form
    floor: np.ndarray  # (D,): what lifts λ² off zero, by the size of their own rows
    unseen: list[int]  # the columns that add nothing to them, whatever their penalties


class Loss:
    """The loss on fixed splits. It keeps what does not depend on λ, which is (D,) on the host."""

    def __init__(
        self, data: Data, splits: Splits, gammas: Sequence[float] = (1.0,), mu: float = 0.0
    ) -> None:
        self.data, self.splits = data, splits
        self.terms = loss_terms(gammas, mu, len(splits))
        self.kind = choose_form(data, splits)
        self.has_jitter = False  # whether any matrix has been singular
        self._is_searched = np.zeros(data.n_columns, bool)
        self._constants: list[Constant] = []  # among the columns that have been searched
        self._alone: dict[int, tuple[Form, np.ndarray]] = {}

    @property
    def n_bytes(self) -> int:
        """Of its matrices: two Grams and a factor for each split, or three that all share."""
        N, D = self.data.n_rows, self.data.n_columns
        entries = (2 * len(self.splits) + 1) * D**2 if self.kind is Primal else 3 * min(N, D) ** 2
        return entries * self.data.backend.limits.dtype.itemsize

    @cached_property
    def form(self) -> Form:
        return self.kind(self.data, self.splits, self.terms)

    def value_and_grad(self, lambdas: np.ndarray) -> Answer:
        data, form = self.data, self.form
        if compiled.kernel and isinstance(form, Primal) and data.backend.xp is np:
            kernel = on_kernel(form.train.table, form.valid.table, data.has_intercept, self.terms)
            if answer := kernel(lambdas[: data.n_columns - data.has_intercept]):
                return answer[0], np.append(answer[1], answer[1][: data.has_intercept] * 0)

        lambdas = bounded(data, lambdas)
        loss, slope = lambdas.dtype.type(0), np.zeros_like(lambdas)
        for part, penalties in self._parts(lambdas):
            own = part.form.value_and_slope(penalties, part.chosen)
            own_loss, own_slope = map(data.backend.to_numpy, own)
            own_slope[part.unseen] = 0
            loss, slope = loss + own_loss, slope + own_slope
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
        return total

    @cached_property
    def _floor(self) -> np.ndarray:
        return penalty_floor(self.data)

    def _parts(self, lambdas: np.ndarray) -> Iterator[tuple[Part, np.ndarray]]:
        """Each part and its penalties. An unseen column is given a safe one."""
        unseen, with_outliers = defaultdict(list), set()
        for split, column, is_exact in self._constant_columns(lambdas):
            if is_exact:
                unseen[split].append(column)
            elif isinstance(self.data, Rows):  # blocks have no rows to centre anew
                with_outliers.add(split)
        alike = defaultdict(list)
        for split in unseen.keys() - with_outliers:
            alike[tuple(unseen[split])].append(split)
        alike[()] = sorted(set(range(len(self.splits))) - unseen.keys() - with_outliers)

        parts = [Part(self.form, np.array(ks), self._floor, list(key)) for key, ks in alike.items()]
        parts += [self._on_its_own(split, unseen[split]) for split in with_outliers]
        for part in parts:
            if len(part.chosen):
                penalties = lambdas**2 + part.floor
                penalties[part.unseen] += self.data.mean_squares[part.unseen]
                yield part, penalties
                self.has_jitter |= part.form.has_jitter

    def _constant_columns(self, lambdas: np.ndarray) -> list[Constant]:
        """Among the columns whose penalties are small. Each column is searched only once."""
        data = self.data
        if not (data.has_intercept or isinstance(self.form, Downdate)):
            return []  # a split then reads only its own rows, and zeros stay zeros
        limit = SMALL_PENALTY[data.backend.limits.bits] / min(self.terms).scale
        is_small = lambdas**2 < limit * data.mean_squares
        is_small[data.n_columns - data.has_intercept :] = False
        new = np.flatnonzero(is_small & ~self._is_searched)
        self._constants += list(constant_columns(data, self.splits, new))
        self._is_searched |= is_small
        return [each for each in self._constants if is_small[each.column]]

    def _on_its_own(self, split: int, unseen: list[int]) -> Part:
        """A split that holds out an outlier is fitted from its own training rows alone."""
        if split not in self._alone:
            assert isinstance(self.data, Rows)
            splits = self.splits.only([split])
            [(train, _)] = splits
            rows = self.data.centred(train)
            form = choose_form(rows, splits)(rows, splits, self.terms)
            self._alone[split] = form, penalty_floor(rows)
        form, floor = self._alone[split]
        return Part(form, np.arange(1), floor, unseen)
