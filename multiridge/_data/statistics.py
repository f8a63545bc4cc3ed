"""The sums of products that a least-squares problem needs of its rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from .._linalg import Array, Backend

FEW_SETS = 32  # up to here one product combines them fastest; its table grows as their square


class Statistics(NamedTuple):
    """Weighted sums over each of K sets of rows."""

    xx: Array  # (K, D, D), symmetric
    yx: Array  # (K, M, D)
    yy: Array  # (K,)
    weight: Array  # (K,)

    @classmethod
    def joined(cls, backend: Backend, parts: Iterable[Statistics]) -> Statistics:
        parts = list(parts)
        fields = map(backend.xp.concatenate, zip(*parts, strict=True))
        return cls(*fields) if len(parts) > 1 else parts[0]

    def combined(self, backend: Backend, table: Array) -> Statistics:
        """One weighted sum of these sets for each row of `table`."""

        def combine(sums: Array) -> Array:
            flat = backend.matmul(table, sums.reshape(len(sums), -1))
            return flat.reshape(len(table), *sums.shape[1:])

        return Statistics(*map(combine, self))

    def of_others(self, backend: Backend) -> Statistics:
        """For each set, the sum of the rest: the total less its own loses digits to a wild row."""
        own = backend.arange(len(self.weight))
        if len(own) <= FEW_SETS:
            return self.combined(backend, backend.asarray(own != own[:, None]))

        def before_and_after(sums: Array) -> Array:
            out, backwards = backend.zeros(sums.shape), len(own) - 1 - own[:-1]
            out[1:] = sums[:-1].cumsum(0)
            out[backwards - 1] += sums[backwards].cumsum(0)
            return out

        return Statistics(*map(before_and_after, self))
