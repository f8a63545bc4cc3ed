"""Finds the splits whose training rows say nothing, or next to nothing, of a column.

An unseen column, such as a category that those rows lack, is constant on them, or zero if there is
no intercept. Its coefficient is zero, but the forms find that as round-off over its penalty.

A column with a held-out outlier is nearly constant on them, beside its size. Whatever is computed
from all rows, such as its mean or the fit that a downdate starts from, then drowns their digits.

A large penalty hides both kinds of round-off, so only columns with small penalties are searched.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._data import Data, EachRow, Rows, Splits
from .._linalg import Array, pivot_limits
from .penalties import SMALL_PENALTY

_VOTERS = 3  # of so many folds, two train every split: they outvote the one that it holds out
_MOST_ENTRIES = 2**22  # of X that are looked at together, since a sparse X may not fit as an array
# By precision, the share of its root mean square within which a column is nearly constant.
_NEARLY_CONSTANT = {32: 0.25, 64: 0.01}


def split_groups(
    data: Data, splits: Splits | EachRow, penalties: Array
) -> list[tuple[np.ndarray, np.ndarray, bool]]:
    """Groups of splits, each with its unseen columns and whether it holds out an outlier.

    A split that does is a group by itself. Every split is in one group, unless all are ordinary:
    then there is none.
    """
    backend, bits = data.backend, data.backend.limits.bits
    if backend.xp is not np and not data.has_repeats and not len(_outlier_columns(data)):
        return []  # without the wait for a look at the penalties
    strengths = backend.to_numpy(data.mean_squares / penalties)
    strengths = strengths[: data.n_columns - data.has_intercept]
    is_small = strengths * SMALL_PENALTY[bits] > 1
    if not is_small.any():
        return []
    unseen = _constant_columns(data, splits, _smallest_penalties(data, strengths), 0)
    suspects = _outlier_columns(data)
    nearly = _constant_columns(data, splits, suspects[is_small[suspects]], _NEARLY_CONSTANT[bits])
    groups: dict[tuple[tuple[int, ...], int | None], list[int]] = {}
    for k in unseen | nearly:
        columns = unseen.get(k, ())
        holds_outlier = set(nearly.get(k, ())).difference(columns)
        groups.setdefault((tuple(columns), k if holds_outlier else None), []).append(k)
    if not groups:
        return []
    rest = np.setdiff1d(np.arange(len(splits)), np.concatenate(list(groups.values())))
    if len(rest):
        groups[(), None] = list(rest)
    return [
        (np.array(chosen), np.array(columns, int), alone is not None)
        for (columns, alone), chosen in groups.items()
    ]


def _outlier_columns(data: Data) -> np.ndarray:
    """Blocks are never downdated, and have no rows to centre anew."""
    return data.outlier_columns if isinstance(data, Rows) else np.zeros(0, int)


def _smallest_penalties(data: Data, strengths: np.ndarray) -> np.ndarray:
    """Small beside the others too: only ratios matter once more columns than rows are free."""
    level = 1.0
    if data.n_rows <= len(strengths):
        level = max(level, np.partition(strengths, -data.n_rows)[-data.n_rows])
    return np.flatnonzero(strengths * SMALL_PENALTY[data.backend.limits.bits] > level)


def _constant_columns(
    data: Data, splits: Splits | EachRow, columns: np.ndarray, tolerance: float
) -> dict[int, list[int]]:
    """By split, those of `columns` that are constant to this share of their root mean square."""
    found: dict[int, list[int]] = {}
    if not len(columns):
        return found
    if splits.is_partition() and len(splits) >= _VOTERS:
        find = partial(_in_one_fold, data, splits.labels())
    else:
        find = partial(_split_by_split, data, splits.expanded())
    margins = tolerance * data.backend.to_numpy(data.mean_squares) ** 0.5
    width = _MOST_ENTRIES // len(data.weights) + 1
    for start in range(0, len(columns), width):
        for k, some in find(columns[start : start + width], margins):
            found.setdefault(k, []).extend(some)
    return found


def _in_one_fold(
    data: Data, labels: np.ndarray, columns: np.ndarray, margins: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """A partition's split has not seen a column that leaves its usual value in that fold alone."""
    voters = np.array([np.argmax(labels == k) for k in range(_VOTERS)])
    votes, margins = data.entries(voters, columns), margins[columns]
    usual = np.where(_equal(votes[1], votes[2], margins), votes[1], votes[0]) * data.has_intercept
    suspect = _equal(votes, usual, margins).sum(0) >= _VOTERS - 1
    if not suspect.any():
        return
    columns = columns[suspect]
    differs = ~_equal(data.entries(slice(None), columns), usual[suspect], margins[suspect])
    differs &= labels[:, None] >= 0
    folds = labels[differs.argmax(0)]  # of the first row that differs
    alone = differs.any(0) & ~(differs & (labels[:, None] != folds)).any(0)
    for k in np.unique(folds[alone]):
        yield k, columns[alone & (folds == k)]


def _split_by_split(
    data: Data, splits: Splits, columns: np.ndarray, margins: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    for k in range(len(splits)):
        rows = np.arange(len(splits.weights))[splits.train(k).rows]
        unseen = columns
        for some in (rows[[0, -1]], rows):  # two rows clear most columns
            entries = data.entries(some, unseen)
            unseen = unseen[
                _equal(entries, entries[0] * data.has_intercept, margins[unseen]).all(0)
            ]
            if not len(unseen):
                break
        else:
            yield k, unseen


def _equal(values: np.ndarray, other: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Up to each column's margin, and to round-off, which the values of blocks have."""
    smallest_pivot, _ = pivot_limits(values.itemsize)
    return abs(values - other) <= margins + smallest_pivot * abs(other)
