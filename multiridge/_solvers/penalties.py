"""From λ to the squares that the forms take, safe from overflow and from ties."""

from __future__ import annotations

import numpy as np

from .._data import Data
from .._linalg import Array

_PRECISIONS = np.finfo(np.float32), np.finfo(np.float64)
# By the bits of a number. Beyond this λ, its square leaves no room to be multiplied by γ² and N.
LARGEST_LAMBDA = {limits.bits: float(limits.max) ** 0.35 for limits in _PRECISIONS}
# A penalty is small below this share of its column's mean square. The round-off in a gradient can
# grow as λ⁻³, and is then near 1e-4 in float32 and under 1e-8 in float64.
SMALL_PENALTY = {32: 5e-3, 64: 5e-5}
# One over this is finite, with room to spare.
LEAST_PENALTY = {limits.bits: float(limits.tiny / limits.eps) for limits in _PRECISIONS}


def bounded(data: Data, lambdas: Array) -> Array:
    """λ, clipped where it has long removed its column, so that λ² cannot overflow."""
    largest = LARGEST_LAMBDA[data.backend.limits.bits]
    return lambdas.clip(-largest, largest)


def penalties_of(data: Data, lambdas: Array) -> Array:
    return lambdas * lambdas + penalty_floor(data)


def penalty_floor(data: Data) -> Array:
    """What lifts λ² off zero by less than round-off, so that a tie has the minimum-norm answer."""
    xp, limits = data.backend.xp, data.backend.limits
    eps, huge = float(limits.eps), 1 / float(limits.tiny)
    # One lift for all, set by the smallest column, unless a column over it would overflow.
    features = data.mean_squares[: data.n_columns - data.has_intercept]
    smallest = xp.where(features > 0, features, huge).min()
    smallest = smallest * (smallest < huge)  # every column may be zero
    floor = xp.maximum(eps**3 * data.mean_squares, eps**2 * smallest)
    if data.has_intercept:
        floor[-1:] *= 0  # it stays free even when every λ is zero
    return floor + LEAST_PENALTY[limits.bits]
