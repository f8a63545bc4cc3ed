"""From the user's units to the solvers' and back. Sums are taken in float64, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from .._data import Rows
from .._data.sparse import SparseMatrix
from .._linalg import Backend

_CHUNK_ENTRIES = 2**18  # a chunk and its centred copy stay in cache
_FEWEST_CHUNK_ROWS = 64  # or merging the chunks' moments would cost as much as taking them
# The relative range that round-off alone gives a constant, such as a total of shares. Real columns
# come close to it in float32, which therefore gets less room.
_ROUND_OFF = {4: 8 * 2.0**-23, 8: 64 * 2.0**-52}  # by the size of a number
_FINEST_STEP = 2.0**-7  # people write halves and quarters, but no binary fraction below this


def _chunks(values: np.ndarray) -> Iterator[slice]:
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
        parts = (cls._of_chunk(values[rows], weights[rows]) for rows in _chunks(values))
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

    def centre_and_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation; exactly the value and 0 for a constant column."""
        constant = self._is_constant()
        spread = np.sqrt(self.squares / self.weight)
        if not (constant | (spread > 0) & (spread < np.inf)).all():
            raise ValueError("X or y has a column too small or too large to square. Rescale it.")
        return np.where(constant, self.low, self.mean), np.where(constant, 0.0, spread)

    def _is_constant(self) -> np.ndarray:
        ends = np.array([self.low, self.high], float)
        width, digits = ends[1] - ends[0], np.frexp(ends)[0]
        # A frame may have widened a float32 column, whose values then still fit in float32.
        widened = (width < _FINEST_STEP) & (digits.astype(np.float32) == digits).all(0)
        round_off = np.where(widened, _ROUND_OFF[4], _ROUND_OFF[self.low.itemsize])
        return width <= round_off * abs(self.mean)


@dataclass(frozen=True)
class Scaling:
    """The solvers see (X − x_offset) · x_factor and (Y − y_offset) / y_scale."""

    x_offset: np.ndarray
    x_factor: np.ndarray
    x_spread: np.ndarray
    y_offset: np.ndarray
    y_scale: float
    fit_intercept: bool

    @classmethod
    def of(cls, x: Moments, y: Moments, fit_intercept: bool, standardize: bool) -> Scaling:
        (x_mean, x_spread), (y_mean, y_spread) = x.centre_and_spread(), y.centre_and_spread()
        x_factor, y_scale = np.ones_like(x_mean), 1.0
        if standardize:
            # With no intercept a constant column is a feature: its size stands for its spread.
            size = np.where(x_spread > 0, x_spread, abs(x_mean))
            x_factor = 1 / np.where(size > 0, size, 1)
            y_scale = float(np.sqrt(np.mean(y_spread**2)) or abs(y_mean).max() or 1)
        if fit_intercept:
            return cls(x_mean, x_factor * (x_spread > 0), x_spread, y_mean, y_scale, True)
        return cls(0 * x_mean, x_factor, x_spread, 0 * y_mean, y_scale, False)

    def design(self, X: np.ndarray) -> np.ndarray:
        """X as the solvers see it, with the intercept's column."""
        if issparse(X):
            return cast(np.ndarray, self._sparse_design(csr_array(X)))
        scaled = np.ones((len(X), X.shape[1] + self.fit_intercept), X.dtype)
        for rows in _chunks(X):
            np.multiply(X[rows] - self.x_offset, self.x_factor, out=scaled[rows, : X.shape[1]])
        return scaled

    def _sparse_design(self, X: csr_array) -> SparseMatrix:
        """A mean above the spread would cost the products digits, so it is taken from the entries.

        Over half of such a column is filled already.
        """
        N, D = X.shape
        ones = np.ones((N, 1))
        large = self.x_offset * (abs(self.x_offset) > self.x_spread)
        entries = (X - csr_array(ones) @ csr_array(large[None])) @ diags_array(self.x_factor)
        entries.resize(N, D + self.fit_intercept)
        zero_row = np.append((large - self.x_offset) * self.x_factor, [1] * int(self.fit_intercept))
        return SparseMatrix(entries, ones, zero_row[None])

    def rows(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray, backend: Backend) -> Rows:
        scaled = self.design(X)
        targets = (Y - self.y_offset) / self.y_scale
        # A wild row of no weight must not overflow.
        targets[weights == 0] = 0
        if issparse(X):
            scaled = scaled * (weights > 0)[:, None]
        else:
            scaled[weights == 0] = 0
            scaled = backend.asarray(scaled)
        return Rows(backend, scaled, backend.asarray(targets), weights, self.fit_intercept)

    def restore(self, theta: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """(M, D) coefficients and (M,) intercepts in the user's units."""
        theta = theta.astype(np.float64) * self.y_scale
        coef = (theta[:, : len(self.x_factor)] * self.x_factor).astype(dtype)
        # In float64 and from the rounded coefficients, so that large offsets cancel.
        intercept = self.y_offset - (coef * self.x_offset).sum(1)
        return coef, intercept + theta[:, -1] if self.fit_intercept else intercept
