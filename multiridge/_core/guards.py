"""What keeps a gradient's digits where penalties are tiny or huge.

A split may not have seen a column: it is constant on the training rows, or zero if there is no
intercept, as a category that they lack is. Its coefficient is zero, but the forms would find that
as round-off over its penalty.

A split may also hold out an outlier, which leaves its column nearly constant on the training rows,
beside its size. Whatever is computed from all rows, such as the column's mean or the fit that a
downdate starts from, then drowns their digits.

A large penalty hides both kinds of round-off, so only columns with small penalties are searched.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .backends.cholesky import LEAST_PIVOT
from .data import Data
from .dual import batches
from .splits import Splits

# Each limit is by the bits of a number.
# A penalty is small below this share of its column's mean square. The round-off in a gradient can
# grow as λ⁻³, and is then near 1e-4 in float32 and under 1e-8 in float64.
SMALL_PENALTY = {32: 5e-3, 64: 5e-5}
NEARLY_CONSTANT = {32: 6e-2, 64: 1e-4}  # a training variance, as a share of that mean square
_LARGEST_LAMBDA = {32: 3e13, 64: 7e107}  # its square can still be multiplied by γ² and N
_MOST_ENTRIES = 2**19  # of X that are looked at together, since a sparse X may not fit as an array


def bounded(data: Data, lambdas: np.ndarray) -> np.ndarray:
    """λ in the data's precision, clipped where it has long removed its column."""
    limits = data.backend.limits
    return lambdas.clip(-_LARGEST_LAMBDA[limits.bits], _LARGEST_LAMBDA[limits.bits]).astype(
        limits.dtype
    )


def penalty_floor(data: Data) -> np.ndarray:
    """What lifts λ² off zero by less than round-off, so that a tie has the minimum-norm answer.

    All columns get one lift, set by the smallest, unless a column over it would overflow.
    """
    limits, squares = data.backend.limits, data.mean_squares
    features = squares[: data.n_columns - data.has_intercept]
    smallest = features[features > 0].min(initial=features.max())
    floor = np.maximum(limits.eps**3 * squares, limits.eps**2 * smallest)
    floor[len(features) :] = 0  # the intercept stays free even when every λ is zero
    return floor + limits.tiny / limits.eps  # so that one over it is finite


def penalties_of(data: Data, lambdas: np.ndarray) -> np.ndarray:
    return bounded(data, lambdas) ** 2 + penalty_floor(data)


class Constant(NamedTuple):
    """A column that is nearly constant on a split's training rows."""

    split: int
    column: int
    is_exact: bool  # if not, the split holds out an outlier


def constant_columns(data: Data, splits: Splits, columns: np.ndarray) -> Iterator[Constant]:
    bits = data.backend.limits.bits
    for some in batches(columns, len(splits.weights), _MOST_ENTRIES):
        counts, means, squares = data.moments(some)
        n, first, second = (splits.training_sums(counts * each) for each in (1, means, squares))
        variances = second / n - data.has_intercept * (first / n) ** 2
        found = variances < NEARLY_CONSTANT[bits] * data.mean_squares[some]
        for k in np.flatnonzero(found.any(1)).tolist():
            own = np.ix_(splits.train(k), found[k])
            value = data.has_intercept * means[own][0]
            # The sums of blocks have round-off, both between the blocks and within each.
            is_level = abs(means[own] - value) <= LEAST_PIVOT[bits] * abs(value)
            is_flat = squares[own] - means[own] ** 2 <= LEAST_PIVOT[bits] * squares[own]
            for column, is_exact in zip(some[found[k]], (is_level & is_flat).all(0), strict=True):
                yield Constant(k, column, is_exact)
