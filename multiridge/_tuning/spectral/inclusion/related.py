"""Probabilities for rows that are grouped or ordered, as generalised estimating equations get them.

The rows are whitened under a working model of their noise. What that model misses is left to the
sandwich variance, whose units are groups or stretches of time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...._core import Rows
from ...._data.labels import means_by_label, numbered
from ...._data.sparse import SparseMatrix
from ...task import Task
from ..copies import find_copies
from ..learned.propagation import Propagation
from ..per_target.shared import BATCH
from ..sample import Sample, check_room
from .autoregression import whitened_series, without_quiet_rows
from .evidence import MOST_UNITS, probabilities
from .feedback import feedback_columns, without_columns
from .persistence import kinds_of_noise, sorting_features
from .stability import if_stable
from .whitening import means_of, spectrum_of, whitened_groups

# From rows, and the labels of their independent units, to the probabilities.
Test = Callable[[Rows, np.ndarray | None], np.ndarray]

_CONSTANT = 1e-10  # the share of a target's variance within groups that is only round-off
_MOST_FILL = 2**24  # entries, or ten times its own, that whitening may give to a sparse X


def units_of(groups: np.ndarray | None, n_rows: int) -> np.ndarray:
    """Labels of sets of rows that are independent of each other: groups, or stretches of time."""
    n_stretches = min(int(n_rows**0.5), MOST_UNITS)
    return np.arange(n_rows) * n_stretches // n_rows if groups is None else groups


def is_affordable(rows: Rows, groups: np.ndarray | None) -> bool:
    """Taking a group's mean from its rows gives each of them an entry wherever any has one."""
    if groups is None or not isinstance(rows.X, SparseMatrix):
        return True
    entries = rows.X.entries
    filled = (means_by_label(abs(entries), rows.weights, groups) > 0).sum(1)
    return filled[groups].sum() <= max(_MOST_FILL, 10 * entries.nnz)


def of_related_rows(
    task: Task, rows: Rows, groups: np.ndarray | None, lambdas: np.ndarray, max_iter: int
) -> np.ndarray:
    """(problems, D), like the tuned `lambdas`: there is one problem, or one for each target.

    Without `groups`, the rows are in order. What whitens one kind of noise would leave another
    persistent, or drown its signal, so each kind is tested apart. If the targets are one problem, a
    feature gets its best result.
    """
    check_room(rows, on_folds=True)
    test = partial(_probabilities, task, len(lambdas) > 1, max_iter)
    if groups is not None:
        return _of_grouped_rows(task, rows, groups, test)
    units = units_of(None, rows.n_rows)
    stretch, found = np.bincount(units)[0], np.zeros(lambdas.shape)
    # Splits that only look ahead are no partition, and say that the rows are a series.
    if task.draw().is_partition and (keys := sorting_features(task, rows, lambdas, stretch)).any():
        found = _by_problem(keys, lambdas) * test(rows, None)
    kinds = kinds_of_noise(task, lambdas, stretch)
    for kind in np.unique(kinds):
        (targets,) = np.nonzero(kinds == kind)
        some, own = replace(rows, Y=rows.Y[:, targets]), np.unique(targets % len(lambdas))
        result = _of_series(task, some, lambdas[own], test) if kind else test(some, units)
        found[own] = np.maximum(found[own], result)
    return found


def _of_grouped_rows(task: Task, rows: Rows, groups: np.ndarray, test: Test) -> np.ndarray:
    """A feature gets the better of two results: on the whitened rows, and on the groups' means.

    Whitening leans on what varies within a group, which says nothing of a y that hardly does, such
    as a patient's diagnosis.
    """
    if (copies := find_copies(rows)) is not None:  # which would say that there is no noise
        labels = numbered(zip(copies.tolist(), groups.tolist(), strict=True))
        _, firsts = np.unique(labels, return_index=True)
        rows, groups = means_of(rows, labels), groups[firsts]
    means = means_of(rows, groups)
    of_means = test(means, None)
    if np.var(rows.Y - means.Y[groups]) <= _CONSTANT * np.var(rows.Y):
        return of_means
    return np.maximum(of_means, test(whitened_groups(task, rows, groups), groups))


def _of_series(task: Task, rows: Rows, lambdas: np.ndarray, test: Test) -> np.ndarray:
    """Columns with feedback are tested without whitening, and the others on what those leave."""

    def in_stretches(some: Rows) -> np.ndarray:
        return if_stable(task, some, test(some, units_of(None, some.n_rows)))

    white = whitened_series(task, rows)
    found = in_stretches(without_quiet_rows(task, white))
    has_feedback = feedback_columns(task, white)
    if not has_feedback.any():
        return found
    rest = whitened_series(task, without_columns(rows, has_feedback, lambdas))
    # What a lag leaves may be harder to whiten than y was, so another column must pass both tests.
    both = np.minimum(found, in_stretches(without_quiet_rows(task, rest)))
    others = np.where(has_feedback.any(0), found, both)
    # For a target with penalties of its own, another's lag may be an unrelated random walk.
    return np.where(_by_problem(has_feedback, lambdas), in_stretches(rows), others)


def _by_problem(by_target: np.ndarray, lambdas: np.ndarray) -> np.ndarray:
    """From a mask of shape (M, D) to one like `lambdas`."""
    return by_target if len(lambdas) > 1 else np.any(by_target, 0, keepdims=True)


def _probabilities(
    task: Task, per_target: bool, max_iter: int, rows: Rows, units: np.ndarray | None
) -> np.ndarray:
    targets = np.arange(rows.Y.shape[1])
    problems = targets[:, None] if per_target else targets[None]
    found = []
    for batch in np.array_split(problems, len(problems) // BATCH + 1):
        own = replace(rows, Y=rows.Y[:, batch.ravel()])
        sample = Sample.reduced(own, own.weights)
        if (spectrum := spectrum_of(task, sample)) is None:
            return np.ones((len(problems), 1)) * ~task.penalized
        run = Propagation(spectrum, sample.Y.reshape(*batch.shape, -1), max_iter)
        found.append(probabilities(run, own, task.penalized, units))
    return np.concatenate(found)
