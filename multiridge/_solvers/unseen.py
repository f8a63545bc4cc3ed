"""Finds the columns that a split's training rows say nothing of, such as a category they lack.

Such a column is constant on those rows, or zero if there is no intercept. Its coefficient is zero,
but the forms find that as round-off over the column's penalty. So only small penalties matter.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._data import Data, EachRow, Splits
from .._linalg import Array, pivot_limits
from .penalties import SMALL_PENALTY

_VOTERS = 3  # of so many folds, two train every split: they outvote the one that it holds out
_MOST_ENTRIES = 2**22  # of X that are looked at together, since a sparse X may not fit as an array


def unseen_columns(
    data: Data, splits: Splits | EachRow, penalties: Array
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Groups of splits, each with the columns of small penalty that it has not seen.

    Every split is in one group, unless all have seen all: then there is none.
    """
    if data.backend.xp is not np and not data.has_repeats:
        return []  # without the wait for a look at the penalties
    columns = _small_penalties(data, penalties)
    if not len(columns):
        return []
    if splits.is_partition() and len(splits) >= _VOTERS:
        find = partial(_in_one_fold, data, splits.labels())
    else:
        find = partial(_split_by_split, data, splits.expanded())
    found: dict[int, list[int]] = {}
    width = _MOST_ENTRIES // len(data.weights) + 1
    for start in range(0, len(columns), width):
        for k, some in find(columns[start : start + width]):
            found.setdefault(k, []).extend(some)
    groups: dict[tuple[int, ...], list[int]] = {}
    for k, unseen in found.items():
        groups.setdefault(tuple(unseen), []).append(k)
    if not groups:
        return []
    rest = np.setdiff1d(np.arange(len(splits)), np.concatenate(list(groups.values())))
    if len(rest):
        groups[()] = list(rest)
    return [(np.array(chosen), np.array(unseen, int)) for unseen, chosen in groups.items()]


def _small_penalties(data: Data, penalties: Array) -> np.ndarray:
    """Small beside the others too: only ratios matter once more columns than rows are free."""
    strengths = data.backend.to_numpy(data.mean_squares / penalties)
    strengths = strengths[: data.n_columns - data.has_intercept]
    level = 1.0
    if data.n_rows <= len(strengths):
        level = max(level, np.partition(strengths, -data.n_rows)[-data.n_rows])
    return np.flatnonzero(strengths * SMALL_PENALTY[data.backend.limits.bits] > level)


def _in_one_fold(
    data: Data, labels: np.ndarray, columns: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """A partition's split has not seen a column that leaves its usual value in that fold alone."""
    voters = np.array([np.argmax(labels == k) for k in range(_VOTERS)])
    votes = data.entries(voters, columns)
    usual = np.where(_equal(votes[1], votes[2]), votes[1], votes[0]) * data.has_intercept
    suspect = _equal(votes, usual).sum(0) >= _VOTERS - 1
    if not suspect.any():
        return
    columns = columns[suspect]
    differs = ~_equal(data.entries(slice(None), columns), usual[suspect])
    differs &= labels[:, None] >= 0
    folds = labels[differs.argmax(0)]  # of the first row that differs
    alone = differs.any(0) & ~(differs & (labels[:, None] != folds)).any(0)
    for k in np.unique(folds[alone]):
        yield k, columns[alone & (folds == k)]


def _split_by_split(
    data: Data, splits: Splits, columns: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    for k in range(len(splits)):
        rows = np.arange(len(splits.weights))[splits.train(k).rows]
        unseen = columns
        for some in (rows[[0, -1]], rows):  # two rows clear most columns
            entries = data.entries(some, unseen)
            unseen = unseen[_equal(entries, entries[0] * data.has_intercept).all(0)]
            if not len(unseen):
                break
        else:
            yield k, unseen


def _equal(values: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Up to round-off, which the values of blocks have."""
    smallest_pivot, _ = pivot_limits(values.itemsize)
    return abs(values - other) <= smallest_pivot * abs(other)
