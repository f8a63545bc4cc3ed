"""From the user's units to the solvers' and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse

from .._core import Backend, Rows
from .._data.sparse import SparseMatrix
from .columns.idle import is_narrow, round_off_columns, subtract_row
from .columns.moments import Summary, chunks


@dataclass(frozen=True)
class Scaling:
    """The solvers see (X − x_offset) · x_factor and (Y − y_offset) / y_scale."""

    x_offset: np.ndarray
    x_factor: np.ndarray
    x_spread: np.ndarray
    y_offset: np.ndarray
    y_scale: np.ndarray
    fit_intercept: bool

    @classmethod
    def of(cls, data: Summary, fit_intercept: bool, standardize: bool) -> Scaling:
        x_mean, x_spread = data.x.centre_and_spread(round_off_columns(data))
        y_mean, y_spread = data.y.centre_and_spread(is_narrow(data.y))
        x_offset, y_offset = fit_intercept * x_mean, fit_intercept * y_mean
        # With no intercept a constant column is a feature, unless it is 0.
        is_used = np.logical_or(x_spread, x_mean - x_offset)
        x_factor = is_used / _unit(x_mean, x_spread, standardize)
        y_scale = _unit(y_mean, y_spread, standardize)
        return cls(x_offset, x_factor, x_spread, y_offset, y_scale, fit_intercept)

    def of_targets(self, targets: np.ndarray | slice) -> Scaling:
        return replace(self, y_offset=self.y_offset[targets], y_scale=self.y_scale[targets])

    def design(self, X: np.ndarray) -> np.ndarray:
        """X as the solvers see it, with the intercept's column."""
        N, D = X.shape
        width = D + self.fit_intercept
        if issparse(X):
            return cast(np.ndarray, self._sparse_design(X, width))
        scaled = np.ones((N, width), X.dtype)
        for rows in chunks(np.arange(N), X.size):  # each is a slice, so `out` is a view
            np.multiply(X[rows] - self.x_offset, self.x_factor, out=scaled[rows, :D])
        return scaled

    def _sparse_design(self, X: csr_array, width: int) -> SparseMatrix:
        """Scaled entries, plus what a row of zeros becomes.

        A mean above the spread would cost the products digits, so it is taken from the entries
        instead. Over half of such a column is filled already.
        """
        N, D = X.shape
        large = self.x_offset * (abs(self.x_offset) > self.x_spread)
        entries = subtract_row(csr_array(X), large) @ diags_array(self.x_factor, shape=(D, width))
        zero_row = np.append((large - self.x_offset) * self.x_factor, 1)
        return SparseMatrix(entries, np.ones((N, 1)), zero_row[None, :width])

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
        theta = theta.astype(np.float64) * self.y_scale[:, None]
        coef = (theta[:, : len(self.x_factor)] * self.x_factor).astype(dtype)
        # In float64 and from the rounded coefficients, so that large offsets cancel.
        intercept = self.y_offset - (coef * self.x_offset).sum(1)
        return coef, intercept + theta[:, -1] if self.fit_intercept else intercept


def _unit(mean: np.ndarray, spread: np.ndarray, standardize: bool) -> np.ndarray:
    """What each column is divided by. A constant's value stands for its spread, unless it is 0."""
    size = standardize * np.where(spread, spread, abs(mean))
    return np.where(size, size, 1)
