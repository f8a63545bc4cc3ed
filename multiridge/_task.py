"""A tuning problem: scaled data, how to split it, and which penalties may move."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._checks import check_order
from ._data import Data
from ._linalg import Array
from ._loss import Loss, make_loss
from ._splits import EachRow, Splits, shuffled_labels

_MISSING = ("None", "nan", "NaT", "<NA>")


@dataclass(frozen=True)
class Task:
    """Per-column arrays here include the intercept's column, if there is one."""

    data: Data
    cv: int | Splits | EachRow  # a count draws new folds every time
    row_groups: np.ndarray | None  # rows that drawn folds keep together
    labels: np.ndarray  # columns with one label share a penalty; numbered from 0
    penalized: np.ndarray  # False where λ stays zero; such a column has a label to itself
    gammas: Sequence[float]
    mu: float
    rng: np.random.RandomState

    def draw(self) -> Splits | EachRow:
        if not isinstance(self.cv, int):
            return self.cv
        weights = self.data.weights
        folds = shuffled_labels(len(weights), self.cv, self.rng, self.row_groups)
        return Splits.from_labels(folds, self.cv, weights)

    def loss(self) -> Loss:
        """The objective on the next folds."""
        if isinstance(self.cv, int):
            return make_loss(self.data, self.draw(), self.gammas, self.mu, once=True)
        return self._fixed_loss

    @cached_property
    def _fixed_loss(self) -> Loss:
        return make_loss(self.data, self.draw(), self.gammas, self.mu)

    def column_sizes(self) -> np.ndarray:
        """The root mean square of each column's group; zero where there is no penalty to tune."""
        squares = self.data.backend.to_numpy(self.data.mean_squares) * self.penalized
        return np.sqrt(np.bincount(self.labels, squares) / np.bincount(self.labels))[self.labels]

    def tie(self, grad: Array) -> Array:
        """The gradient in each column's group penalty."""
        tied = self.labels.max() + 1 < len(self.labels)
        return self.data.backend.pool(grad, self.labels) if tied else grad


class Tuned(NamedTuple):
    lambdas: np.ndarray
    history: np.ndarray
    error: float = np.nan  # squared, on rows that the tuning has not seen; summed over targets


def column_roles(
    feature_groups: Any, unpenalized: Any, n_features: int, names: Any, fit_intercept: bool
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


def number_labels(labels: Any, count: int, name: str, unit: str) -> np.ndarray:
    """Labels of any kind, numbered from 0 in order of appearance."""
    values = np.asarray(labels, dtype=object)
    if values.shape != (count,):
        raise ValueError(f"{name} has shape {values.shape}, but X has {count} {unit}.")
    numbers: dict[Any, int] = {}
    numbered = np.array([numbers.setdefault(value, len(numbers)) for value in values])
    if any(not isinstance(value, str) and str(value) in _MISSING for value in numbers):
        raise ValueError(f"{name} has missing labels.")
    return numbered


def _column_index(column: Any, n_features: int, names: Any) -> int:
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
