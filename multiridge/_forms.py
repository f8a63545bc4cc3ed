"""The interface that the primal and dual forms share, and the choice between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import lstsq

from ._data import Data, Rows
from ._downdate import Downdate, like_folds
from ._dual import Dual
from ._linalg import Array
from ._primal import Primal
from ._splits import Splits

_LARGEST_STACKED_SYSTEM = 2 * 10**7  # entries
_SMALLEST_DOWNDATE = 100  # below this, its extra calls cost more than its operations save


class Solver(Protocol):
    """The ridge problems of K splits at Λ² = scale · Diag(penalties), factored."""

    scale: float
    coef: Array  # Θ_k', (K, M, D)
    mended: bool  # whether a matrix was singular, and got a tiny ridge

    def solve(self, vectors: Array) -> Array:
        """(X_T'X_T / n_T + Λ²)⁻¹ times each of the (K, M, D) vectors."""

    def validate(self) -> tuple[Array, Array]:
        """The validation losses' sum, and their slopes in Θ: X_V'R / n_V, (K, M, D)."""


class WholeSolver(Solver, Protocol):
    """A solver of one split that trains on every row. H maps targets to weighted residuals."""

    def fit(self, targets: Array) -> Array:
        """Θ' for other (M, N) targets."""

    def residuals(self) -> Array:
        """(HY)', (M, N)."""

    def residual_blocks(self, folds: np.ndarray) -> tuple[Array, Array]:
        """H_VV for each row of `folds`, as the matrices and diagonals that `Cholesky` takes."""

    def influence(self, rows: np.ndarray) -> tuple[Array, Array, Array]:
        """dΘ/dy_i for each of `rows`, and H_ii as a gross term and the part to take from it."""


class Form(Protocol):
    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[Solver]:
        """Solvers that between them cover every split at every scale."""


def cheaper_form(data: Data, splits: Splits, once: bool = False) -> Form:
    """The form that needs the fewest operations. `once` says that the splits serve only one λ."""
    D = data.n_columns
    if not isinstance(data, Rows) or min(_SMALLEST_DOWNDATE, len(data.X) // 4) > D:
        return Primal(data, splits)
    n_train = [int(np.count_nonzero(weights)) for weights in splits.train]
    N, K = int(np.count_nonzero(splits.train.any(0))), len(splits)
    primal, dual = N * D**2 + K * _factoring(D), N**2 * D + sum(map(_factoring, n_train))
    wide = min(n_train) < D and dual < primal
    if min(N, D) >= _SMALLEST_DOWNDATE and splits.is_partition():
        size, n_valid = min(N, D), N // K
        # Beyond the product that all forms need: what depends on λ, and a Gram that is not reused.
        direct = dual - N**2 * D if wide else primal - (not once) * N * D**2
        blocks = _factoring(N) if D > N else N * D**2
        each = _factoring(size) + blocks
        downdate = len(like_folds(splits)) * each + N * n_valid * size + K * _factoring(n_valid)
        if downdate < direct and (D > N or not wide):
            return Downdate(data, splits, whole_form)
    return Dual(data, splits) if wide else Primal(data, splits)


def whole_form(data: Data) -> Form:
    """One split that trains on every row."""
    return cheaper_form(data, Splits.whole(data.weights))


def _factoring(size: int) -> float:
    return 2 * size**3 / 3  # a factorisation's operations run at half the speed of a product's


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
    solver = next(whole_form(data).solvers(penalties, [1.0]))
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
