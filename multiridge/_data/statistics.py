"""The sums of products that a least-squares problem needs of its rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._linalg import Array, Backend


class Statistics(NamedTuple):
    """Weighted sums over each of K sets of rows."""

    xx: Array  # (K, D, D), symmetric
    yx: Array  # (K, M, D)
    yy: Array  # (K,)
    weight: Array  # (K,)

    def combined(self, backend: Backend, weights: np.ndarray) -> Statistics:
        """One weighted sum of these sets for each row of `weights`."""
        shares = backend.asarray(weights)

        def combine(sums: Array) -> Array:
            flat = backend.matmul(shares, sums.reshape(len(sums), -1))
            return flat.reshape(len(shares), *sums.shape[1:])

        return Statistics(*map(combine, self))
