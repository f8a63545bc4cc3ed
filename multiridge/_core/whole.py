"""The fit on all rows, in either form: the final model, and what rows are left out of.

H is the (N, N) matrix that maps targets to that fit's residuals, each times its row's share of the
weight. It is a difference, which round-off can take to zero or below. So its parts come back apart,
and the gross one says how large that round-off may be.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import cast

import numpy as np

from .backends import Array, Implicit, formed
from .data import Data, Rows
from .dual import DualRidge, KernelMatrix
from .primal import PrimalRidge
from .splits import Index


def is_wide(data: Data) -> bool:
    """A square X counts, since it is wide without any one of its rows."""
    return isinstance(data, Rows) and int(np.count_nonzero(data.weights)) <= data.n_columns


def whole_fits(data: Data, penalties: np.ndarray) -> Callable[[float], Whole]:
    """A function from a scale to the fit at `scale` · P, in the form with the smaller matrix."""
    if not is_wide(data):
        return partial(WholePrimal, data, penalties)
    rows = cast(Rows, data).reweighted(data.weights)
    return partial(WholeDual, rows, KernelMatrix(rows, rows.X, penalties, rows.n_rows))


class WholePrimal(PrimalRidge):
    """H = W − W X S X' W. Blocks have no rows, and so only `coef`, `solve` and `variances`."""

    def __init__(self, data: Data, penalties: np.ndarray, scale: float) -> None:
        super().__init__(data.backend, data.total, scale * penalties)
        self._rows, self._backend = cast(Rows, data), data.backend

    def fit(self, targets: Array) -> Array:
        """Θ' for other (any, N) targets."""
        return self.solve(self._backend.matmul(targets * self._rows.shares, self._rows.X))

    def residuals(self) -> Array:
        """(H Y)', (M, N)."""
        rows = self._rows
        return (rows.Y.T - self._backend.matmul(self.coef, rows.X.T)) * rows.shares

    def influences(self, rows: Index) -> tuple[Array, Array, Array]:
        """dΘ/dy_i for each of these rows, (rows, D), and the parts of `residual_diagonal`."""
        whitened = self.factor.forward(self._weighted(rows))
        explained = self.weight * self._backend.column_dots(whitened.T, whitened.T)
        return self.weight * self.factor.backward(whitened), self._rows.shares[rows], explained

    def residual_block(self, rows: Index) -> tuple[Array, Array]:
        """H on these rows and columns, as a matrix and a gross diagonal to add to it."""
        explained = self._backend.gram(self.factor.forward(self._weighted(rows)))
        return -self.weight * explained, self._rows.shares[rows]

    def residual_diagonal(self, rows: Index) -> tuple[Array, Array]:
        """H_ii for each of these rows, as a gross part and the part to take from it."""
        return self._rows.shares[rows], self.variances(self._weighted(rows))

    def variances(self, X: Array) -> Array:
        """x'S x for each row of X."""
        return self.weight * (self.factor.forward(X) ** 2).sum(1)

    def _weighted(self, rows: Index) -> Array:
        return self._rows.X[rows] * self._rows.shares[rows, None]


class WholeDual(DualRidge):
    """H = scale · (A A' − C C'), where A A' = (L L')⁻¹, and C C' is what the weak columns explain.

    Its methods are those of `WholePrimal`.
    """

    def __init__(self, rows: Rows, G: KernelMatrix, scale: float) -> None:
        super().__init__(G, rows.Y, rows.weights[None] / rows.weights.sum(), scale)
        (self._system,) = self.systems

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """A, (N, N), and C, (N, F)."""
        system = self._system
        solved = system.factor.backward(system.whitened)
        return system.factor.inverse(), system.schur.forward(solved.T)

    def fit(self, targets: Array) -> Array:
        return self.regress(targets)[0]

    def residuals(self) -> Array:
        return self.scale * self.duals

    def influences(self, rows: Index) -> tuple[Array, Array, Array]:
        impulses = self.backend.asarray(np.eye(len(self.G.X))[rows])
        return self.fit(impulses), *self.residual_diagonal(rows)

    def residual_block(self, rows: Index) -> tuple[Array, Array]:
        gross, explained = (self.scale * self.backend.gram(root[rows]) for root in self._roots)
        return gross - self.backend.xp.diag(gross.diagonal()) - explained, gross.diagonal()

    def residual_diagonal(self, rows: Index) -> tuple[Array, Array]:
        gross, explained = (self.scale * (root[rows] ** 2).sum(1) for root in self._roots)
        return gross, explained

    def variances(self, X: Array) -> Array:
        """The prior's, less what the rows explain, plus what the weak columns leave open."""
        G, system, matmul = self.G, self._system, self.backend.matmul
        if not isinstance(G.X, Implicit):  # new rows may be sparse where the fit's were not
            X = formed(X)
        whitened = system.factor.forward(matmul(X * G.variances, G.X.T))
        unexplained = formed(X[:, G.weak]) - matmul(whitened, system.whitened.T)
        left_open = (system.schur.forward(unexplained) ** 2).sum(1)
        return (matmul(G.variances, (X * X).T) - (whitened**2).sum(1) + left_open) / self.scale


Whole = WholePrimal | WholeDual
