"""Each column's mean, spread and range. Sums are taken in float64, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

_CHUNK_ENTRIES = 2**18  # a chunk and its centred copy stay in cache
_FEWEST_CHUNK_ROWS = 64  # or merging the chunks' moments would cost as much as taking them


def chunks(values: np.ndarray) -> Iterator[slice]:
    step = max(_FEWEST_CHUNK_ROWS, _CHUNK_ENTRIES // values.shape[1])
    return (slice(start, start + step) for start in range(0, len(values), step))


class Moments(NamedTuple):
    """Each column's summary over the rows that carry weight."""

    weight: float
    mean: np.ndarray
    squares: np.ndarray  # about the mean
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> Moments:
        if isinstance(values, csr_array):
            return cls._of_sparse(values[weights > 0], weights[weights > 0])
        parts = (cls._of_chunk(values[rows], weights[rows]) for rows in chunks(values))
        return reduce(cls.merge, parts, cls._of_chunk(values[:0], weights[:0]))

    @classmethod
    def _of_chunk(cls, values: np.ndarray, weights: np.ndarray) -> Moments:
        if not weights.all():
            values, weights = values[weights > 0], weights[weights > 0]
        mean = np.einsum("i,ij->j", weights / weights.sum(), values)
        centred = values - mean
        squares = np.einsum("i,ij,ij->j", weights, centred, centred)
        extremes = values.min(0, initial=np.inf), values.max(0, initial=-np.inf)
        return cls(weights.sum(), mean, squares, *extremes)

    @classmethod
    def _of_sparse(cls, values: csr_array, weights: np.ndarray) -> Moments:
        N, D = values.shape
        rows, columns = values.tocoo().coords
        total = weights.sum()
        mean = (weights / total) @ values
        squares = np.bincount(columns, weights[rows] * (values.data - mean[columns]) ** 2, D)
        # The zeros' weight, which must be exactly none in a full column with a large mean.
        is_full = np.bincount(columns, minlength=D) == N
        zeros = np.where(is_full, 0, total - np.bincount(columns, weights[rows], D)).clip(min=0)
        extremes = values.min(0).toarray(), values.max(0).toarray()
        return cls(total, mean, squares + zeros * mean**2, *extremes)

    def merge(self, other: Moments) -> Moments:
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / weight if weight else 0.0
        return Moments(
            weight,
            self.mean + share * gap,
            self.squares + other.squares + self.weight * share * gap**2,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    def centre_and_spread(self, constant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation; its value nearest to 0, and 0, for a constant column."""
        spread = np.sqrt(self.squares / self.weight)
        if not (constant | (spread > 0) & (spread < np.inf)).all():
            raise ValueError("X or y has a column too small or too large to square. Rescale it.")
        value = np.clip(0, self.low, self.high)
        return np.where(constant, value, self.mean), np.where(constant, 0.0, spread)
