"""Each column's mean, spread and range. Sums are taken in float64, a chunk of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils.sparsefuncs import mean_variance_axis

from ..._core import Index, as_index

# Some rows of X and Y, and their weights.
Chunk: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
# A function of such rows, whose results add up over chunks, field by field.
Additive: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple]

_CHUNK_ENTRIES = 2**18  # a chunk and its centred copy stay in cache
_FEWEST_CHUNK_ROWS = 64  # or merging the chunks' moments would cost as much as taking them


def chunks(rows: np.ndarray, n_entries: int) -> Iterator[Index]:
    """Cut these rows, which hold `n_entries` numbers in all, into runs that fit in the cache."""
    n_cuts = min(n_entries // _CHUNK_ENTRIES, len(rows) // _FEWEST_CHUNK_ROWS)
    return map(as_index, np.array_split(rows, n_cuts + 1))


def sum_over_rows(chunk: Chunk, function: Additive) -> tuple:
    """The function's value on the rows that have weight, which it reads a few at a time."""
    X, Y, weights = chunk
    runs = chunks(np.flatnonzero(weights > 0), X.size + Y.size)
    return add_up(function(X[rows], Y[rows], weights[rows]) for rows in runs)


def add_up(parts: Iterable[tuple]) -> tuple:
    """Add tuples field by field, in order."""
    return reduce(lambda total, part: tuple(map(add, total, part)), parts)


@dataclass
class Moments:
    """A summary of each column on some rows. The sum of two is the summary on the rows of both."""

    n_rows: int
    weight: float  # of all the rows
    heaviest: float  # the largest weight of a row
    mean: np.ndarray
    squares: np.ndarray  # Σ weight · (value − mean)²
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray | csr_array, weights: np.ndarray) -> Moments:
        """The weights must be positive. A dense array may have no rows."""
        total = weights.sum()
        if isinstance(values, csr_array):
            mean, variance = mean_variance_axis(values, 0, weights)
            squares = total * variance.clip(min=0)
            low, high = values.min(0).toarray(), values.max(0).toarray()
        else:
            mean = np.einsum("i,ij->j", weights / total, values)
            centred = values - mean
            squares = np.einsum("i,ij,ij->j", weights, centred, centred)
            low, high = values.min(0, initial=np.inf), values.max(0, initial=-np.inf)
        return cls(len(weights), total, weights.max(initial=0), mean, squares, low, high)

    def __add__(self, other: Moments) -> Moments:
        """The pairwise update of a mean and a variance, which loses no digits to a large mean."""
        weight, gap = self.weight + other.weight, other.mean - self.mean
        share = other.weight / weight if weight else 0.0
        return Moments(
            self.n_rows + other.n_rows,
            weight,
            max(self.heaviest, other.heaviest),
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


class Summary(NamedTuple):
    """What is known of the training rows that have weight, in memory or on Dask's workers."""

    x: Moments
    y: Moments
    summed: Callable[[Additive], tuple]  # reads the rows again, and adds up a function over them

    @classmethod
    def of(cls, summed: Callable[[Additive], tuple]) -> Summary:
        x, y = summed(lambda X, Y, weights: (Moments.of(X, weights), Moments.of(Y, weights)))
        return cls(x, y, summed)
