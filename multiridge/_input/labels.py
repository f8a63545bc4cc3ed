"""Reads the groups of rows and of columns, and the columns that have no penalty."""

from __future__ import annotations

from collections.abc import Collection
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._data.labels import numbered
from .checks import check_order

Columns: TypeAlias = int | str | Collection[int | str]  # by index or by name

_MISSING = ("None", "nan", "NaT", "<NA>")  # how NumPy and pandas print a missing value


def column_roles(
    feature_groups: ArrayLike | None,
    unpenalized: Columns | None,
    n_features: int,
    names: np.ndarray | None,
    fit_intercept: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """A task's `labels` and `penalized`, from the user's arguments."""
    penalized = np.arange(n_features + fit_intercept) < n_features
    if unpenalized is not None:
        listed = list(unpenalized) if isinstance(unpenalized, set) else unpenalized
        columns = np.atleast_1d(np.asarray(listed, dtype=object))
        penalized[[_column_index(column, n_features, names) for column in columns]] = False
    labels = np.arange(len(penalized))
    if feature_groups is not None:
        check_order(feature_groups, names, "feature_groups")
        shared = number_labels(feature_groups, n_features, "feature_groups", "columns")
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


def _column_index(column: object, n_features: int, names: np.ndarray | None) -> int:
    if isinstance(column, str):
        if names is None or column not in names:
            reason = "X has no column names" if names is None else "X has no such column"
            raise ValueError(f"unpenalized names {column!r}, but {reason}.")
        return list(names).index(column)
    if isinstance(column, bool) or not isinstance(column, int | np.integer):
        raise ValueError(f"unpenalized must hold column indices or names, not {column!r}.")
    if not -n_features <= column < n_features:
        raise ValueError(f"unpenalized has index {column}, but X has {n_features} columns.")
    return int(column) % n_features
