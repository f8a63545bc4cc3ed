"""The interface that the primal and dual forms share, and the choice between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import lstsq

from ._data import Data, Rows
from ._dual import Dual
from ._linalg import Array
from ._primal import Primal
from ._splits import Splits

_LARGEST_STACKED_SYSTEM = 2 * 10**7  # entries


class Solver(Protocol):
    """The ridge problems of K splits at Λ² = scale · Diag(penalties), factored."""

    scale: float
    coef: Array  # Θ_k', (K, M, D)
    mended: bool  # whether a matrix was singular, and got a tiny ridge

    def solve(self, vectors: Array) -> Array:
        """(X_T'X_T / n_T + Λ²)⁻¹ times each of the (K, M, D) vectors."""

    def validate(self) -> tuple[Array, Array]:
        """The validation losses' sum, and their slopes in Θ: X_V'R / n_V, (K, M, D)."""

    def influence(self, rows: np.ndarray) -> tuple[Array, Array, Array]:
        """For one split on all rows: dΘ/dy_i, the error with row i left out, and 1 − leverage."""


class Form(Protocol):
    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[Solver]:
        """Solvers that between them cover every split at every scale."""


def cheaper_form(data: Data, splits: Splits) -> Form:
    """The form that needs fewer operations for its product and its factors."""
    if isinstance(data, Rows):
        n_train = np.count_nonzero(splits.train, axis=1).astype(float)
        D, N = data.n_columns, np.count_nonzero(splits.train.any(0))
        if D > n_train.min():
            primal = N * D**2 + len(splits) * D**3 / 3
            if N**2 * D + (n_train**3).sum() / 3 < primal:
                return Dual(data, splits)
    return Primal(data, splits)


def bounded(data: Data, lambdas: Array) -> Array:
    """λ, clipped where it has long removed its column, so that λ² cannot overflow."""
    largest = float(data.backend.limits.max) ** 0.35
    return lambdas.clip(-largest, largest)


def penalties_of(data: Data, lambdas: Array) -> Array:
    """λ², lifted off zero by less than round-off, so that a tie has the minimum-norm answer."""
    limits = data.backend.limits
    floor = limits.eps**2 * (data.mean_squares + (data.mean_squares == 0))
    if data.has_intercept:
        floor[-1] *= limits.eps  # the intercept stays free even when every λ is zero
    return lambdas * lambdas + (floor + limits.tiny / limits.eps)


def fit_coef(data: Data, lambdas: np.ndarray) -> np.ndarray:
    """Θ' on all rows, (M, D)."""
    penalties = penalties_of(data, data.backend.asarray(bounded(data, lambdas)))
    solver = next(cheaper_form(data, Splits.whole(data.weights)).solvers(penalties, [1.0]))
    if solver.mended and isinstance(data, Rows):
        N, D = data.X.shape
        if (N + D) * D <= _LARGEST_STACKED_SYSTEM:
            return _stacked_least_squares(data, penalties)
    return data.backend.to_numpy(solver.coef[0])


def _stacked_least_squares(data: Rows, penalties: np.ndarray) -> np.ndarray:
    """Slower than a Cholesky factor, but exact for collinear columns that have no penalty."""
    roots = np.sqrt(data.weights / data.weights.sum())[:, None]
    system = np.vstack([roots * data.X, np.diag(np.sqrt(penalties))])
    targets = np.vstack([roots * data.Y, np.zeros((data.n_columns, data.Y.shape[1]))])
    norms = np.linalg.norm(system, axis=0)
    return lstsq(system / norms, targets, cond=50 * data.backend.limits.eps)[0].T / norms
