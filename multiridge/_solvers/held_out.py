"""Validation rows. `score` gives the sum of the splits' losses, and each one's slope in Θ."""

from __future__ import annotations

import numpy as np

from .._data import Rows, Statistics, take_rows
from .._linalg import Array, Backend


class HeldOutRows:
    def __init__(self, data: Rows, weights: np.ndarray) -> None:
        rows = np.flatnonzero(weights.any(0))
        self.backend, self.X, self.Y = (
            data.backend,
            take_rows(data.X, rows),
            take_rows(data.Y, rows),
        )
        weights = weights[:, None, rows]
        self.shares = self.backend.asarray(weights / weights.sum(2, keepdims=True))

    def score(self, coef: Array, batch: slice = slice(None)) -> tuple[Array, Array]:
        errors = self.backend.matmul(coef, self.X.T) - self.Y.T
        weighted = errors * self.shares[batch]
        return (weighted * errors).sum() / 2, self.backend.matmul(weighted, self.X)


class HeldOutSums:
    """Dearer to set up than rows, but then a score costs nothing in N."""

    def __init__(self, backend: Backend, sums: Statistics) -> None:
        self.backend, self.sums = backend, sums

    def score(self, coef: Array) -> tuple[Array, Array]:
        xx, yx, yy, weight = self.sums
        slope = self.backend.symmetric_matmul(coef, xx) - yx
        squares = ((slope - yx) * coef).sum((1, 2)) + yy
        return abs(squares / weight).sum() / 2, slope / weight[:, None, None]
