"""Validation rows, scored as rows. That suits few of them, and wide data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._data import Rows, RowSet, as_index
from .._linalg import Array, Index, total_weight


def share_table(sets: Sequence[RowSet], n_rows: int) -> tuple[Index, np.ndarray]:
    """The rows that are in any of the sets, and their share of each set's weight, (K, rows)."""
    if len(sets) == 1:
        return sets[0].rows, sets[0].weights[None] / total_weight(sets[0].weights)
    used = np.zeros(n_rows, bool)
    for rows, _ in sets:
        used[rows] = True
    position = used.cumsum() - 1
    table = np.zeros((len(sets), np.count_nonzero(used)))
    for shares, (rows, weights) in zip(table, sets, strict=True):
        shares[position[rows]] = weights / weights.sum()
    return as_index(np.flatnonzero(used)), table


class HeldOutRows:
    """`rows` and `shares` are a `share_table`, on the back end."""

    def __init__(self, data: Rows, rows: Array, shares: Array) -> None:
        self.backend = data.backend
        self.X, self.Y = data.X[rows], data.Y[rows]
        self.shares = shares[:, None]

    def score(self, coef: Array, batch: slice = slice(None)) -> tuple[Array, Array]:
        """Σ_k ‖R_k‖² / (2 n_V), and each split's slope of it in Θ, which is X_V'R_k / n_V."""
        errors = self.backend.matmul(coef, self.X.T)
        errors -= self.Y.T
        weighted = errors * self.shares[batch]
        return self.backend.dot(weighted, errors) / 2, self.backend.matmul(weighted, self.X)
