"""A tuning problem: scaled data, how to split it, and which penalties may move."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core import Data, Loss, Rows, ScipyBackend, Splits
from .._data.labels import shuffled_labels
from .._solvers import make_loss


class Ingredients(NamedTuple):
    """The parts of the default fit. The ablation benchmark leaves them out, one at a time."""

    dropped: tuple[int, ...] = ()  # the candidates that get no share, by their place in the blend
    kurtosis: bool = True  # whether a column that rests on a few rows is trusted less
    averages: bool = True  # whether the shares are a posterior mean, and not the best ones
    tempers: bool = True  # whether rows that every candidate misses count for less


ALL_INGREDIENTS = Ingredients()


@dataclass(frozen=True)
class Task:
    """Per-column arrays here include the intercept's column, if there is one."""

    data: Data
    cv: int | Splits  # a count draws new folds every time
    row_groups: np.ndarray | None  # rows that drawn folds keep together
    labels: np.ndarray  # columns with one label share a penalty; numbered from 0
    penalized: np.ndarray  # False where λ stays zero; such a column has a label to itself
    gammas: Sequence[float]
    mu: float
    rng: np.random.RandomState
    wants_residuals: bool = False  # whether `Tuned` should have them
    wants_inclusion: bool = False  # or the probabilities, which take the rows to be independent
    traces: np.ndarray | None = None  # True for a penalised column that holds only a trace
    weighs_targets: bool = False  # whether each counts by its own error, and not by its size
    ingredients: Ingredients = ALL_INGREDIENTS

    @property
    def has_independent_rows(self) -> bool:
        """Whether any row may be left out alone: neither given splits nor groups bind them."""
        is_free = isinstance(self.cv, int) or self.cv.is_leave_one_out
        return is_free and self.row_groups is None and isinstance(self.data, Rows)

    def draw(self) -> Splits:
        if not isinstance(self.cv, int):
            return self.cv
        weights = self.data.weights
        folds = shuffled_labels(len(weights), self.cv, self.rng, self.row_groups)
        return Splits.from_labels(folds, weights)

    def loss(self) -> Loss:
        """The objective on the next folds."""
        if isinstance(self.cv, int):
            return make_loss(self.data, self.draw(), self.gammas, self.mu)
        return self._fixed_loss

    @cached_property
    def _fixed_loss(self) -> Loss:
        return make_loss(self.data, self.draw(), self.gammas, self.mu)

    def column_sizes(self) -> np.ndarray:
        """The root mean square of each column's group; zero where there is no penalty to tune."""
        squares = self.data.mean_squares * self.penalized
        return np.sqrt(np.bincount(self.labels, squares) / np.bincount(self.labels))[self.labels]

    @cached_property
    def kurtosis(self) -> np.ndarray:
        """Each column's, about zero. Sums of blocks of rows do not hold it."""
        data = self.data
        if not (isinstance(data, Rows) and self.ingredients.kurtosis):
            return np.ones(data.n_columns)
        return kurtosis_of(data)


class Tuned(NamedTuple):
    lambdas: np.ndarray
    history: np.ndarray
    error: np.ndarray | float = np.nan  # of each target, on rows that the tuning has not seen
    diverged: bool = False
    models: np.ndarray | None = None  # each target's row of `lambdas`, if targets share rows
    residuals: np.ndarray | None = None  # those behind `error`, (M, rows with weight)
    inclusion: np.ndarray | None = None  # each column's probability, shaped as `lambdas`
    scored: np.ndarray | None = None  # each row's weight in `error`, if some folds were passed over


def kurtosis_of(rows: Rows) -> np.ndarray:
    """Each column's, about zero, (D,). It is 0 for a column of zeros."""
    norms = np.sqrt(rows.mean_squares)
    squares = rows.backend.to_numpy(rows.X) * (1 / np.where(norms, norms, 1))
    squares *= squares
    return ScipyBackend(float).column_dots(squares, squares, rows.weights / rows.weights.sum())
