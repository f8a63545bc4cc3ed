"""Reads the groups of rows and of columns, the free columns, and values by column label."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._data.labels import numbered
from .checks import check_length, from_tensor

Columns: TypeAlias = int | str | Collection[int | str]  # by index, by name or as a mask
Labels: TypeAlias = list[Hashable]  # of a frame's columns or index; empty for an array

_MOST_SHOWN = 5  # labels in a message
_MISSING = ("None", "nan", "NaT", "<NA>")  # how NumPy and pandas print a missing value


def column_roles(
    groups: np.ndarray | None,
    unpenalized: Columns | None,
    n_features: int,
    columns: Labels,
    fit_intercept: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """For each column, and the intercept's: the number of its penalty, and whether it has one.

    The penalised columns of a group share a number. Every other column has one to itself.
    """
    labels = np.arange(n_features + fit_intercept)
    penalized = labels < n_features
    if unpenalized is not None:
        penalized[:n_features][_free_columns(unpenalized, n_features, columns)] = False
    if groups is not None:
        shared = number_labels(groups, n_features, "feature_groups", "columns")
        labels[penalized] = labels.size + shared[penalized[:n_features]]
        _, labels = np.unique(labels, return_inverse=True)
    return labels, penalized


def number_labels(labels: ArrayLike, count: int, name: str, unit: str) -> np.ndarray:
    """Labels of any kind, numbered from 0 in order of appearance."""
    values = np.array(from_tensor(labels), object, ndmin=1)
    check_length(values.shape, count, name, unit)
    if any(not isinstance(value, str) and str(value) in _MISSING for value in set(values)):
        raise ValueError(f"{name} has missing labels.")
    return numbered(values)


def in_order(values: ArrayLike, columns: Labels, name: str) -> ArrayLike:
    """A value for each column of X: by label where pandas gives one, and otherwise as they come."""
    rows = rows_by_label(values, columns, columns, name)
    return values if rows is None else np.asarray(values)[rows]


def rows_by_label(values: object, columns: Labels, wanted: Labels, name: str) -> list[int] | None:
    """The row of `values` for each of the `wanted` columns, or None if they go by position."""
    index: object = getattr(values, "index", None)  # a list has a method of this name
    labels = index.tolist() if hasattr(index, "tolist") else []
    if labels == columns or not _names_columns(labels, columns):
        return None
    counts = Counter(labels)
    for column in wanted:
        if counts[column] != 1:
            spare = sorted(counts.keys() - columns, key=str)[:_MOST_SHOWN]
            raise ValueError(
                f"{name} has {counts[column] or 'no'} rows for X's column {column!r}. Its index "
                f"must name it once (spare labels: {spare or 'none'}). To match by position, "
                "pass an array."
            )
    row_of = {label: row for row, label in enumerate(labels)}
    return [row_of[column] for column in wanted]


def _names_columns(index: Labels, columns: Labels) -> bool:
    """Whether an index refers to X's columns, so that it must name them all.

    Columns that only count have no names, unless the index holds every one. Row numbers, which a
    filtered table keeps, are no names of columns that are not numbered.
    """
    if not columns or _only_counts(index):
        return False
    missing = set(columns).difference(index)
    if _only_counts(columns):
        return not missing
    are_numbered = any(str(label).isdigit() or label not in missing for label in columns)
    return are_numbered or not all(isinstance(label, int) for label in index)


def _only_counts(labels: Labels) -> bool:
    """Whether they are 0, 1, 2, …, which pandas gives where there are no labels."""
    return labels == list(range(len(labels)))


def _free_columns(unpenalized: Columns, n_features: int, columns: Labels) -> np.ndarray | list[int]:
    """A mask of X's columns, or their indices."""
    given = from_tensor(
        cast(ArrayLike, list(unpenalized) if isinstance(unpenalized, set) else unpenalized)
    )
    entries = np.array(given, object, ndmin=1)
    if entries.size and all(isinstance(entry, bool | np.bool_) for entry in entries):
        mask = np.array(in_order(given, columns, "unpenalized"), bool, ndmin=1)
        check_length(mask.shape, n_features, "The mask unpenalized")
        return mask
    return [_column_index(entry, n_features, columns) for entry in entries]


def _column_index(column: object, n_features: int, columns: Labels) -> int:
    if isinstance(column, str) and column in columns:
        return columns.index(column)
    if (
        isinstance(column, int | np.integer)
        and not isinstance(column, bool)
        and -n_features <= column < n_features
    ):
        return int(column)
    raise ValueError(
        f"unpenalized holds {column!r}, which is neither the index of one of X's {n_features} "
        "columns nor, if X is a frame, the name of one."
    )
