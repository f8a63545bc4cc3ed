"""Folds that a tuning does not see, and the task that is left on a fold's training rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ..._data import Data, EachRow, Rows, RowSet, Splits, Statistics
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
    if isinstance(data, Rows):
        return data.reweighted(weights)
    kept = np.flatnonzero(weights)
    sums = Statistics(*(sums[kept] for sums in data.sums))
    n_rows = data.n_rows * len(kept) // len(weights)
    squares = cast(np.ndarray, data.target_squares)[kept]
    return replace(data, sums=sums, n_rows=n_rows, target_squares=squares)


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
    if isinstance(cv, Splits):
        cv = cv.restricted(kept) or _last_rows_held_out(data.weights)
    elif isinstance(cv, EachRow):
        cv = EachRow(data.weights)
    else:
        cv = min(cv, n_units)
    return replace(task, data=data, cv=cv, row_groups=groups)


def _last_rows_held_out(weights: np.ndarray) -> Splits:
    """For rows that no given split divides, such as the first fold of a time series."""
    last = np.linspace(0, 1, len(weights)) >= _EARLY_ROWS
    return Splits.from_sets(weights, [(RowSet.of(weights * ~last), RowSet.of(weights * last))])
