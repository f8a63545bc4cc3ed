"""The sums of products that a least-squares problem needs of its rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .._linalg import Array, Backend

FEW_SETS = 32  # up to here one product combines them fastest; its table grows as their square


class Statistics(NamedTuple):
    """Weighted sums over each of K sets of rows. Once averaged, the products are over `weight`."""

    xx: Array  # (K, D, D), symmetric
    yx: Array  # (K, M, D)
    yy: Array  # (K,)
    weight: Array  # (K,)

    @classmethod
    def joined(cls, backend: Backend, parts: Sequence[Statistics]) -> Statistics:
        if len(parts) == 1:
            return parts[0]
        return cls(*map(backend.xp.concatenate, zip(*parts, strict=True)))

    def combined(self, backend: Backend, table: Array) -> Statistics:
        """One weighted sum of these sets for each row of `table`."""
        return Statistics(*(combine(backend, table, sums) for sums in self))

    def averaged(self) -> Statistics:
        weight = self.weight[:, None, None]
        return Statistics(self.xx / weight, self.yx / weight, self.yy / self.weight, self.weight)

    def of_others(self, backend: Backend) -> tuple[Array, Array]:
        """From each set's averages, the average X'X and Y'X of all the other sets.

        They are added up, since the total less a set's own would lose its digits to a wild row.
        """
        own = backend.arange(len(self.weight))
        if len(own) <= FEW_SETS:
            table = self.weight * (own != own[:, None])
            table /= table.sum(1)[:, None]
            return combine(backend, table, self.xx), combine(backend, table, self.yx)

        def before_and_after(sums: Array) -> Array:
            backwards = len(own) - 1 - own[:-1]
            out = backend.zeros(sums.shape)
            out[1:] = sums[:-1].cumsum(0)
            out[backwards - 1] += sums[backwards].cumsum(0)
            return out

        weight = self.weight[:, None, None]
        rest = before_and_after(weight)
        return before_and_after(self.xx * weight) / rest, before_and_after(self.yx * weight) / rest


def combine(backend: Backend, table: Array, sums: Array) -> Array:
    flat = backend.matmul(table, sums.reshape(len(sums), -1))
    return flat.reshape(len(table), *sums.shape[1:])
