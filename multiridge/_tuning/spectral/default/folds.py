"""Folds that the tuning does not see, and the choice of μ on them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...._data import Data, EachRow, Rows, RowSet, Splits, Statistics
from ...._solvers.refit import fit_coef
from ...task import Task
from .sample import Sample, find_copies

Descent = Callable[[Task, np.ndarray], np.ndarray]  # from a task and a suggested start to λ

MOST_FOLDS = 20  # each costs a whole tuning, so a partition's further folds are merged
_MUS = np.array([0, 1e-3, 1e-2, 1e-1, 1])  # times the number of splits, over which μ's term sums


def likely_copies(data: Data) -> np.ndarray | None:
    """The labels of `find_copies`, if those rows are more likely copies than ties."""
    copies, as_copies = find_copies(data)
    return copies if as_copies > 1 / 2 else None


def keeping_together(task: Task, copies: np.ndarray | None) -> Task:
    """A copy of a training row is no test, so drawn folds hold out all of its copies."""
    if copies is None or not isinstance(task.cv, int) or task.row_groups is not None:
        return task
    return replace(task, row_groups=copies) if copies.max() + 1 >= task.cv else task


def weight_share(data: Data, weights: np.ndarray) -> float:
    """The share of all weight that these rows, or the rows in these blocks, hold."""
    inside = 1 if isinstance(data, Rows) else data.backend.to_numpy(data.sums.weight)
    return float((weights * inside).sum() / (data.weights * inside).sum())


def subset(data: Data, weights: np.ndarray) -> Data:
    if isinstance(data, Rows):
        return data.reweighted(weights)
    kept = np.flatnonzero(weights)
    sums = Statistics(*(sums[kept] for sums in data.sums))
    return replace(data, sums=sums, n_rows=data.n_rows * len(kept) // len(weights))


def restricted(task: Task, train: np.ndarray) -> Task | None:
    """The task on a fold's training rows alone, or None if they are too few to split again."""
    data, cv, kept = subset(task.data, train), task.cv, np.flatnonzero(train)
    groups = task.row_groups
    if groups is not None:
        groups = np.unique(groups[kept], return_inverse=True)[1]
    n_units = len(kept) if groups is None else int(groups.max()) + 1
    if n_units < 2:
        return None
    if isinstance(cv, Splits):
        # If none is left, as for the first fold of a time series, hold out the last fifth.
        last = np.arange(len(kept)) >= 0.8 * (len(kept) - 1)
        held_out = RowSet.of(data.weights * ~last), RowSet.of(data.weights * last)
        cv = cv.restricted(kept) or Splits.from_sets(data.weights, [held_out])
    else:
        cv = EachRow(data.weights) if isinstance(cv, EachRow) else min(cv, n_units)
    return replace(task, data=data, cv=cv, row_groups=groups)


def choose_mu(
    task: Task, start: Callable[[Task], np.ndarray], descent: Descent
) -> tuple[float, float]:
    """The μ whose descents do best on rows that they have not seen, and that choice's error."""
    task = keeping_together(task, likely_copies(task.data))
    mus = _MUS / (task.cv if isinstance(task.cv, int) else len(task.cv))
    rows, weights = [], []
    for train, valid in task.draw().merged(MOST_FOLDS):
        if inner := restricted(task, train):
            first, seed = start(inner), task.rng.randint(2**31)  # every μ meets the same folds
            tasks = [replace(inner, mu=mu, rng=np.random.RandomState(seed)) for mu in mus]
            coefs = np.array([fit_coef(inner.data, descent(t, first)) for t in tasks], float)
            weights.append(weight_share(task.data, valid))
            residuals = Sample.reduced(task.data, valid).residuals(coefs)
            rows.append(weights[-1] * (residuals**2).sum((1, 2)))
    if not rows:
        return 0.0, np.nan
    errors = np.array(rows) / sum(weights)
    by_other_folds = errors[range(len(rows)), (errors.sum(0) - errors).argmin(1)]
    return float(mus[errors.sum(0).argmin()]), float(by_other_folds.sum())
