"""Folds that the tuning does not see, and the choices that are made on them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky
from scipy.optimize import nnls

from ..._data import Blocks, Data, EachRow, Rows, RowSet, Splits, Statistics
from ..._data.labels import numbered
from ..._solvers.choice import whole_form
from ..._solvers.penalties import bounded, penalties_of
from ..task import Task
from .spectrum import Root

_MOST_FOLDS = 20  # each costs a whole tuning
_MOST_REPEATS = 10  # of a row, on average
_MUS = np.array([0, 1e-3, 1e-2, 1e-1, 1])  # times the number of splits, over which μ's term sums


class Fold:
    def __init__(self, data: Data, train: np.ndarray, valid: np.ndarray) -> None:
        self.data, self.train, self.valid = data, train, valid
        self.held_out = Root.of(data, valid)

    def fit(self, candidates: Iterable[np.ndarray]) -> np.ndarray:
        """Θ' on the training rows for each λ, (C, M, D)."""
        data, backend = self.data, self.data.backend
        form = whole_form(data, self.train)
        penalties = (penalties_of(data, bounded(data, backend.asarray(c))) for c in candidates)
        coefs = [backend.to_numpy(next(form.solvers(p, [1.0])).coef[0]) for p in penalties]
        return np.array(coefs, float)


def guard_folds(task: Task) -> list[Fold]:
    """One draw of the task's folds. Many small ones, as in leave-one-out, are merged."""
    return [Fold(task.data, *split) for split in task.draw().merged(_MOST_FOLDS)]


def restricted(task: Task, train: np.ndarray) -> Task | None:
    """The task on a fold's training rows alone, or None if they are too few to split again."""
    data, cv, kept = task.data, task.cv, np.flatnonzero(train)
    if isinstance(data, Rows):
        data = data.reweighted(train)
    else:
        sums = Statistics(*(sums[kept] for sums in data.sums))
        data = replace(data, sums=sums, n_rows=data.n_rows * len(kept) // len(train))
    groups = task.row_groups
    if groups is not None:
        groups = np.unique(groups[kept], return_inverse=True)[1]
    n_units = len(kept) if groups is None else int(groups.max()) + 1
    if n_units < 2:
        return None
    if isinstance(cv, Splits):
        # If none is left, as for the first fold of a time series, hold out the last rows.
        last = np.arange(len(kept)) >= 0.8 * (len(kept) - 1)
        held_out = RowSet.of(data.weights * ~last), RowSet.of(data.weights * last)
        cv = cv.restricted(kept) or Splits.from_sets(data.weights, [held_out])
    else:
        cv = EachRow(data.weights) if isinstance(cv, EachRow) else min(cv, n_units)
    return replace(task, data=data, cv=cv, row_groups=groups)


class RowCount:
    """Counts distinct rows, so that a weight and a repeat are the same evidence.

    If some x comes with two different y, or there are very few distinct rows, then equal rows are
    ties between real observations, as in discrete data, and every row counts.
    """

    def __init__(self, data: Data) -> None:
        self._ids, self._each = np.arange(len(data.weights)), 1.0
        if isinstance(data, Blocks):
            self._each = data.n_rows / len(data.weights)
            return
        x_ids, y_ids = (
            np.array([hash(row.tobytes()) for row in data.backend.to_numpy(values)])
            for values in (data.X, data.Y)
        )
        seen = data.weights > 0
        n_pairs = len(set(zip(x_ids[seen], y_ids[seen], strict=True)))
        if n_pairs == len(set(x_ids[seen])) and seen.sum() <= _MOST_REPEATS * n_pairs:
            self._ids = numbered(x_ids.tolist())

    def keeping_repeats_together(self, task: Task) -> Task:
        """A copy of a training row is no test, so drawn folds hold out all of its copies."""
        if isinstance(task.cv, int) and task.row_groups is None and self._ids.max() >= task.cv - 1:
            return replace(task, row_groups=self._ids)
        return task

    def __call__(self, weights: np.ndarray) -> float:
        return self._each * len(np.unique(self._ids[weights > 0]))


def held_out_deviances(errors: np.ndarray, favourite: int, n_rows: float) -> np.ndarray:
    """The errors of (folds, options) as −2 log likelihoods, to add to the training rows' own.

    Rows that are not independent mislead those. So if their favourite loses on the folds by more
    than chance explains, only the options near the folds' best stay finite.
    """
    means = errors.mean(0)
    near_best = means <= means.min() * (1 + 2 / n_rows)
    excess = errors[:, favourite] - errors[:, means.argmin()]
    by_chance = excess.mean() * (len(excess) - 1) ** 0.5 < 1.5 * excess.std()
    still_open = near_best | near_best[favourite] | by_chance
    return np.where(still_open, n_rows * np.log(means + 1e-100), np.inf)


def stack(products: np.ndarray, price: float) -> np.ndarray:
    """The shares a ≥ 0, summing to 1, that minimise a' P a + price · ‖a[1:]‖² · min P_cc.

    P holds the products of the candidates' held-out residuals; the first candidate is the safe one.
    """
    size, errors = len(products), products.diagonal()
    products = products / (errors.min() + 1e-14 * errors.max() + 1e-100)
    extra = price * (np.arange(size) > 0) + 1e-12 * (products.diagonal() + 1)
    system = np.vstack([cholesky(products + np.diag(extra)), np.ones(size)])
    shares = nnls(system, np.append(np.zeros(size), 1))[0]
    return shares / shares.sum()


def choose_mu(
    task: Task,
    start: Callable[[Task], np.ndarray],
    descent: Callable[[Task, np.ndarray], np.ndarray],
) -> tuple[float, float]:
    """The μ whose descents do best on rows that they have not seen, and that choice's error."""
    task = RowCount(task.data).keeping_repeats_together(task)
    folds = guard_folds(task)
    mus = _MUS / (task.cv if isinstance(task.cv, int) else len(task.cv))
    rows = []
    for fold in folds:
        if inner := restricted(task, fold.train):
            first, seed = start(inner), task.rng.randint(2**31)  # every μ meets the same folds
            tasks = [replace(inner, mu=mu, rng=np.random.RandomState(seed)) for mu in mus]
            rows.append(fold.held_out.error(fold.fit([descent(t, first) for t in tasks])))
    if not rows:
        return 0.0, np.nan
    errors = np.array(rows)
    by_other_folds = (errors.sum(0) - errors).argmin(1)
    return float(mus[errors.sum(0).argmin()]), float(
        errors[range(len(rows)), by_other_folds].mean()
    )
