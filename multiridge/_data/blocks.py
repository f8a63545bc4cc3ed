"""Data as the sums of blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg import Array, Backend
from .statistics import Statistics


@dataclass
class Blocks:
    """Tall data, reduced. Splits deal out whole blocks, so a step costs nothing in N."""

    backend: Backend
    sums: Statistics
    n_rows: int
    has_intercept: bool

    @property
    def n_columns(self) -> int:
        return self.sums.xx.shape[1]

    @property
    def weights(self) -> np.ndarray:
        """Each block counts once; its rows' weights are inside the sums."""
        return np.ones(len(self.sums.weight))

    @cached_property
    def mean_squares(self) -> Array:
        return self.backend.xp.einsum("kjj->j", self.sums.xx) / self.sums.weight.sum()

    def rescaled(self, factors: Array) -> Blocks:
        xx, yx = self.sums.xx * factors * factors[:, None], self.sums.yx * factors
        return replace(self, sums=self.sums._replace(xx=xx, yx=yx))

    @property
    def total(self) -> Statistics:
        return self.statistics(self.weights[None])

    def statistics(self, weights: np.ndarray) -> Statistics:
        """One set of statistics for each row of `weights`, which is (K, blocks)."""
        return self.sums.combined(self.backend, weights)
