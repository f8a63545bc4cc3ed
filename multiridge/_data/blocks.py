"""Data as the sums of blocks of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._linalg import Array, Backend, Index, pivot_limits
from .rows import Rows
from .splits import RowSet
from .statistics import FEW_SETS, Statistics


@dataclass
class Blocks:
    """Tall data, reduced. Splits deal out whole blocks, so a step costs nothing in N."""

    backend: Backend
    sums: Statistics
    n_rows: int
    has_intercept: bool
    target_squares: np.ndarray | None = None  # (K, M), on the host; `sums` has only their total

    @property
    def n_columns(self) -> int:
        return self.sums.xx.shape[1]

    @property
    def weights(self) -> np.ndarray:
        """Each block counts once; its rows' weights are inside the sums."""
        return np.ones(len(self.sums.weight))

    @cached_property
    def mean_squares(self) -> Array:
        return self.sums.xx.diagonal(0, 1, 2).sum(0) / self.sums.weight.sum()

    @cached_property
    def total(self) -> Statistics:
        return self.statistics([RowSet.of(self.weights)])

    def statistics(self, sets: Sequence[RowSet], averaged: bool = False) -> Statistics:
        """The sums over each set of blocks."""
        backend = self.backend
        if len(sets) <= FEW_SETS:
            table = np.array([blocks.dense(len(self.sums.weight)) for blocks in sets])
            sums = self.sums.combined(backend, backend.asarray(table))
        else:
            placed = backend.place([part for blocks in sets for part in blocks])
            parts = [
                Statistics(*(sums[blocks] for sums in self.sums)).combined(backend, weights[None])
                for blocks, weights in zip(placed[::2], placed[1::2], strict=True)
            ]
            sums = Statistics.joined(backend, parts)
        return sums.averaged() if averaged else sums

    def entries(self, blocks: Index, columns: np.ndarray) -> np.ndarray:
        """A column's value on a block where it is constant, and NaN elsewhere."""
        return self._constants[blocks][:, columns]

    @property
    def has_repeats(self) -> bool:
        return not np.isnan(self._constants).all()

    @cached_property
    def _constants(self) -> np.ndarray:
        """The features' means come from their products with the intercept, so it takes one."""
        weight = self.sums.weight[:, None]
        means = self.backend.to_numpy(self.sums.xx[:, :-1, -1] / weight)
        squares = self.backend.to_numpy(self.sums.xx.diagonal(0, 1, 2)[:, :-1] / weight)
        smallest_pivot, _ = pivot_limits(means.itemsize)
        return np.where(squares - means**2 <= smallest_pivot * squares, means, np.nan)


def target_squares(rows: Rows, labels: np.ndarray, n_blocks: int) -> np.ndarray:
    """Each target's weighted sum of squares on the rows with each label, (K, M)."""
    Y = rows.backend.to_numpy(rows.Y)
    return np.array([np.bincount(labels, rows.weights * y * y, n_blocks) for y in Y.T]).T
