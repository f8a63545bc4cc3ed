"""Folds that a tuning does not see, and the task that is left on a fold's training rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._core import Data, Rows, Splits
from ..task import Task

Descent = Callable[[Task, np.ndarray], np.ndarray]  # from a task and a suggested start to λ

MOST_FOLDS = 20  # each costs a whole tuning, so a partition's further folds are merged
_EARLY_ROWS = 0.8  # the share that trains where no given split is left


def keeping_together(task: Task, copies: np.ndarray | None) -> Task:
    """A copy of a training row is no test, so drawn folds hold out all of its copies."""
    if copies is None or not isinstance(task.cv, int) or task.row_groups is not None:
        return task
    return replace(task, row_groups=copies) if copies.max() + 1 >= task.cv else task


def subset(data: Data, weights: np.ndarray) -> Data:
    """The rows, or the blocks, that have these weights."""
    if isinstance(data, Rows):
        return data.reweighted(weights)
    kept = np.flatnonzero(weights)
    return replace(data, sums=data.sums[kept], n_rows=data.n_rows * len(kept) // len(weights))


def restricted(task: Task, train: np.ndarray) -> Task | None:
    """The task on a fold's training rows alone, or None if they are too few to split again."""
    kept = np.flatnonzero(train)
    n_units = len(kept)
    groups = task.row_groups
    if groups is not None:
        distinct, groups = np.unique(groups[kept], return_inverse=True)
        n_units = len(distinct)
    if n_units < 2:
        return None
    data = subset(task.data, train)
    cv = task.cv
    if isinstance(cv, int):
        cv = min(cv, n_units)
    elif cv.is_leave_one_out:
        cv = Splits.of_each_row(data.weights)
    else:
        cv = _splits_within(cv, kept)
    return replace(task, data=data, cv=cv, row_groups=groups)


def _splits_within(splits: Splits, rows: np.ndarray) -> Splits:
    """Those that keep both of their sides on these rows alone.

    If none does, as on the first fold of a time series, the last rows are held out.
    """
    sets = ((splits.train(k), valid) for k, valid in enumerate(splits.valid))
    pairs = ([rows.searchsorted(side[np.isin(side, rows)]) for side in pair] for pair in sets)
    usable = ((train, valid) for train, valid in pairs if train.size and valid.size)
    last = np.linspace(0, 1, len(rows)) >= _EARLY_ROWS
    fallback = [(np.flatnonzero(~last), np.flatnonzero(last))]
    weights = splits.weights[rows]
    return Splits.from_pairs(weights, usable) or Splits.from_pairs(weights, fallback)
