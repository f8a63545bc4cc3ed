"""Validation rows. `score` gives `weight` times the splits' summed losses, and its slopes in Θ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._data import Rows, RowSet, Statistics, as_index
from .._linalg import Array, Backend, Index


def share_table(sets: Sequence[RowSet], n_rows: int) -> tuple[Index, np.ndarray]:
    """The rows that are in any of the sets, and their share of each set's weight, (K, rows)."""
    if len(sets) == 1:
        return sets[0].rows, sets[0].weights[None] / sets[0].weights.sum()
    used = np.zeros(n_rows, bool)
    for rows, _ in sets:
        used[rows] = True
    table, position = np.zeros((len(sets), np.count_nonzero(used))), used.cumsum() - 1
    for shares, (rows, weights) in zip(table, sets, strict=True):
        shares[position[rows]] = weights / weights.sum()
    return as_index(np.flatnonzero(used)), table


class HeldOutRows:
    """`rows` and `shares` are a `share_table`, on the back end."""

    def __init__(self, data: Rows, rows: Array, shares: Array) -> None:
        self.backend, self.X, self.Y = data.backend, data.X[rows], data.Y[rows]
        self.shares = shares[:, None]

    def score(self, coef: Array, weight: float, batch: slice = slice(None)) -> tuple[Array, Array]:
        errors = self.backend.matmul(coef, self.X.T)
        errors -= self.Y.T
        weighted = errors * (weight * self.shares[batch])
        return (weighted * errors).sum() / 2, self.backend.matmul(weighted, self.X)


class HeldOutSums:
    """Dearer to set up than rows, but then a score costs nothing in N."""

    def __init__(self, backend: Backend, sums: Statistics) -> None:
        self.backend, self.sums = backend, sums

    def score(self, coef: Array, weight: float) -> tuple[Array, Array]:
        xx, yx, yy, totals = self.sums
        shares = weight / totals
        slope = self.backend.symmetric_matmul(coef, xx) - yx
        squares = ((slope - yx) * coef).sum((1, 2)) + yy
        return abs(squares * shares).sum() / 2, slope * shares[:, None, None]
