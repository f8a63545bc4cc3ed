"""Reads the groups of rows and of columns, the free columns, and values by column label."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._data.labels import numbered
from .checks import from_tensor

Columns: TypeAlias = int | str | Collection[int | str]  # by index, by name or as a mask
Labels: TypeAlias = Sequence[Hashable]  # of a frame's columns or index; empty for an array

_MOST_SHOWN = 5  # labels in a message
_MISSING = ("None", "nan", "NaT", "<NA>")  # how NumPy and pandas print a missing value


def column_roles(
    feature_groups: ArrayLike | None,
    unpenalized: Columns | None,
    n_features: int,
    columns: Labels,
    fit_intercept: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """A task's `labels` and `penalized`, from the user's arguments."""
    penalized = np.arange(n_features + fit_intercept) < n_features
    if unpenalized is not None:
        penalized[_free_columns(unpenalized, n_features, columns)] = False
    labels = np.arange(len(penalized))
    if feature_groups is not None:
        ordered = in_order(feature_groups, columns, "feature_groups")
        shared = number_labels(ordered, n_features, "feature_groups", "columns")
        labels[penalized] = len(labels) + shared[penalized[:n_features]]
    return np.unique(labels, return_inverse=True)[1], penalized


def number_labels(labels: ArrayLike, count: int, name: str, unit: str) -> np.ndarray:
    """Labels of any kind, numbered from 0 in order of appearance."""
    values = np.asarray(labels, dtype=object)
    if values.shape != (count,):
        raise ValueError(f"{name} has shape {values.shape}, but X has {count} {unit}.")
    if any(not isinstance(value, str) and str(value) in _MISSING for value in set(values)):
        raise ValueError(f"{name} has missing labels.")
    return numbered(values)


def index_of(values: object) -> Labels:
    """A pandas index's labels. The default one, which only counts, has none."""
    index = getattr(values, "index", None)
    labels = index.tolist() if index is not None and hasattr(index, "tolist") else []
    return [] if _only_counts(labels) else labels


def names_columns(index: Labels, columns: Labels) -> bool:
    """Whether an index refers to X's columns, so that it must name them all.

    Columns that only count have no names, unless the index holds every one. Row numbers, which a
    filtered table keeps, are no names of columns that are not numbered.
    """
    if not index or _only_counts(columns):
        return bool(columns) and set(columns) <= set(index)
    are_row_numbers = all(isinstance(label, int) for label in index)
    are_numbered = any(str(label).isdigit() for label in columns) or set(columns) & set(index)
    return bool(are_numbered or not are_row_numbers)


def rows_by_label(index: Labels, columns: Labels, name: str) -> list[int]:
    """The place of each column in the index."""
    counts = Counter(index)
    for column in columns:
        if counts[column] != 1:
            found = f"{counts[column] or 'no'} rows for X's column {column!r}"
            spare = sorted(counts.keys() - columns, key=str)[:_MOST_SHOWN]
            raise ValueError(
                f"{name} has {found}. Its index must name it once"
                + (f", and has labels that X lacks, such as {spare}" if spare else "")
                + ". To match by position, pass an array."
            )
    row_of = {label: row for row, label in enumerate(index)}
    return [row_of[column] for column in columns]


def in_order(values: ArrayLike, columns: Labels, name: str) -> ArrayLike:
    """A value for each column of X: by label where pandas gives one, and otherwise as they come."""
    index = index_of(values)
    if index == columns or not names_columns(index, columns):
        return values
    return np.asarray(values)[rows_by_label(index, columns, name)]


def _only_counts(labels: Labels) -> bool:
    return list(labels) == list(range(len(labels)))


def _free_columns(unpenalized: Columns, n_features: int, columns: Labels) -> list[int]:
    listed = list(unpenalized) if isinstance(unpenalized, set) else unpenalized
    given = cast(ArrayLike, listed)
    entries = np.atleast_1d(np.asarray(from_tensor(given), dtype=object))
    if not entries.size or not all(isinstance(entry, bool | np.bool_) for entry in entries):
        return [_column_index(entry, n_features, columns) for entry in entries]
    mask = np.asarray(in_order(from_tensor(given), columns, "unpenalized"), bool)
    if mask.shape != (n_features,):
        found = f"a mask of {mask.size} entries, but X has {n_features} columns"
        raise ValueError(f"unpenalized is {found}.")
    return np.flatnonzero(mask).tolist()


def _column_index(column: object, n_features: int, columns: Labels) -> int:
    if isinstance(column, str):
        if column not in columns:
            reason = "X has no such column" if columns else "X has no column names"
            raise ValueError(f"unpenalized names {column!r}, but {reason}.")
        return columns.index(column)
    if isinstance(column, bool) or not isinstance(column, int | np.integer):
        kinds = "column indices or names, or be a mask"
        raise ValueError(f"unpenalized must hold {kinds}, not {column!r}.")
    if not -n_features <= column < n_features:
        raise ValueError(f"unpenalized has index {column}, but X has {n_features} columns.")
    return int(column) % n_features
