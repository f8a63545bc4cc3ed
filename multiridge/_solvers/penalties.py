"""From λ to the squares that the forms take, safe from overflow and from ties."""

from __future__ import annotations

from .._data import Data
from .._linalg import Array

_LARGEST_EXPONENT = 0.35  # of the largest number: λ² leaves room to be multiplied by γ² and N


def bounded(data: Data, lambdas: Array) -> Array:
    """λ, clipped where it has long removed its column, so that λ² cannot overflow."""
    largest = float(data.backend.limits.max) ** _LARGEST_EXPONENT
    return lambdas.clip(-largest, largest)


def penalties_of(data: Data, lambdas: Array) -> Array:
    """λ², lifted off zero by less than round-off, so that a tie has the minimum-norm answer."""
    backend, squares = data.backend, data.mean_squares
    eps, tiny = float(backend.limits.eps), float(backend.limits.tiny)
    # One lift for all, set by the smallest column, unless a column over it would overflow.
    features = squares[: len(squares) - data.has_intercept]
    smallest = backend.xp.where(features > 0, features, 1 / tiny).min()
    smallest = smallest * (smallest < 1 / tiny)  # every column may be zero
    floor = backend.xp.maximum(eps**3 * squares, eps**2 * smallest)
    if data.has_intercept:
        floor[-1:] *= 0  # it stays free even when every λ is zero
    return lambdas * lambdas + (floor + tiny / eps)
