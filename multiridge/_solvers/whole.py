"""The fit on all rows, in either form: the final model, and what rows are left out of.

H is the matrix that maps targets to that fit's weighted residuals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, cast

import numpy as np

from .._data import Data, Rows
from .._data.memory import check_fits
from .._linalg import Array, Backend, Implicit, formed
from .kernel import Kernel, KernelRidge, noise

_MATRICES = 3  # the Gram, the spare one in its block, and its factor
_WHITENED_ROWS = 200  # at a time: enough for a product's full speed, and few enough for the cache


class WholeFit(Protocol):
    """At the penalties `scale` · P. Of blocks, it has only `coef`, `solve` and `variances`."""

    scale: float
    mended: bool  # whether a matrix was singular, and got a tiny ridge
    coef: Array  # Θ', (1, M, D)

    def solve(self, vectors: Array) -> Array:
        """S = (X'X / n + scale · P)⁻¹ times each of the (1, any, D) vectors."""

    def variances(self, X: Array) -> Array:
        """x'S x for each of these rows."""

    def slack(self) -> Array:
        """One less each row's leverage."""

    def fit(self, targets: Array) -> Array:
        """Θ' for other (M, N) targets."""

    def residuals(self) -> Array:
        """(HY)', (M, N)."""

    def residual_blocks(self, folds: Array) -> tuple[Array, Array]:
        """H_VV for each row of `folds`, as the matrices and diagonals that `cholesky` takes."""

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        """dΘ/dy_i for each of `rows`, and H_ii as a gross term and the part to take from it."""


def whole_fits(data: Data, penalties: Array, scales: Sequence[float]) -> Iterator[WholeFit]:
    """The fit at each scale, in the form with the smaller matrix."""
    if not is_wide(data):
        return (PrimalFit(data, penalties, scale) for scale in scales)
    rows = cast(Rows, data)
    weighted = rows.reweighted(rows.weights)
    kernel = Kernel(rows, weighted.X, penalties, weighted.n_rows)
    return (DualFit(weighted, kernel, scale) for scale in scales)


def is_wide(data: Data) -> bool:
    return isinstance(data, Rows) and int(np.count_nonzero(data.weights)) < data.n_columns


def _in_batches(function: Callable[[Array], Array], X: Array, backend: Backend) -> Array:
    starts = range(0, len(X), _WHITENED_ROWS)
    return backend.xp.concatenate([function(X[i : i + _WHITENED_ROWS]) for i in starts])


def _row_squares(rows: Array) -> Array:
    return (rows * rows).sum(-1)[0]


class PrimalFit:
    def __init__(self, data: Data, penalties: Array, scale: float) -> None:
        self.scale = scale
        self._rows, self._backend = cast(Rows, data), data.backend
        n_bytes = _MATRICES * data.n_columns**2 * penalties.itemsize
        check_fits(n_bytes, "X", "Use fewer columns.")
        xx, yx, _, self._weight = data.total
        self._factor = self._backend.cholesky(xx, self._weight * (scale * penalties))
        self.mended = self._factor.mended
        self.coef = self._factor.solve(yx)

    def solve(self, vectors: Array) -> Array:
        return self._factor.solve(vectors * self._weight)

    def variances(self, X: Array) -> Array:
        return _in_batches(self._variances, X, self._backend)

    def _variances(self, X: Array) -> Array:
        return self._weight * _row_squares(self._factor.forward(X))

    def slack(self) -> Array:
        return 1 - self._rows.shares * self.variances(self._rows.X)

    def fit(self, targets: Array) -> Array:
        moments = self._backend.matmul(targets * self._rows.shares, self._rows.X)
        return self.solve(moments[None])[0]

    def residuals(self) -> Array:
        rows = self._rows
        return (rows.Y.T - self._backend.matmul(self.coef[0], rows.X.T)) * rows.shares

    def residual_blocks(self, folds: Array) -> tuple[Array, Array]:
        """H is Diag(shares) − QQ', where Q is X, whitened and weighted."""
        X, shares = self._rows.X, self._rows.shares[folds]
        K, size = folds.shape
        blocks = self._backend.zeros((K, size, size))
        step = -(-_WHITENED_ROWS // size)
        for start in range(0, K, step):
            some = slice(start, start + step)
            whitened = self._factor.forward(X[folds[some].ravel()])
            blocks[some] = self._backend.grams(whitened.reshape(-1, size, X.shape[1]).mT)
        blocks *= -self._weight * shares[:, None]
        blocks *= shares[:, :, None]
        return blocks, shares

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        shares, root = self._rows.shares[rows], self._weight**0.5
        whitened = self._factor.forward(self._rows.X[rows])[0]
        whitened *= (root * shares)[:, None]
        explained = self._backend.column_dots(whitened.T, whitened.T)
        influences = self._factor.backward(whitened[None])[0]
        influences *= root
        return influences, shares, explained


class DualFit:
    """H is `scale` times the inverse of G + Diag(noise), less what the loose columns explain."""

    def __init__(self, data: Rows, kernel: Kernel, scale: float) -> None:
        self.scale = scale
        self._backend = data.backend
        self._shares = data.shares
        self._factor = data.backend.cholesky(kernel.matrix[None], noise(data.shares, scale))
        self._ridge = KernelRidge(kernel, self._factor, scale)
        self.mended = self._ridge.mended
        self.coef, self._duals = self._ridge.fit(data.Y.T)

    def solve(self, vectors: Array) -> Array:
        return self._ridge.solve(vectors)

    def variances(self, X: Array) -> Array:
        return _in_batches(self._variances, X, self._backend)

    def _variances(self, X: Array) -> Array:
        """The prior's, less what the rows explain, plus what the loose coefficients leave open."""
        ridge, matmul = self._ridge, self._backend.matmul
        kernel = ridge.kernel
        if not isinstance(kernel.X, Implicit):  # new rows may be sparse where the fit's were not
            X = formed(X)
        whitened = self._factor.forward(matmul(X * kernel.variances, kernel.X.T))
        variances = matmul(kernel.variances, (X * X).T) - _row_squares(whitened)
        if len(kernel.loose):
            unexplained = formed(X[:, kernel.loose]) - matmul(whitened, ridge.whitened_loose.mT)
            variances += _row_squares(ridge.schur.forward(unexplained))
        return variances / self.scale

    def slack(self) -> Array:
        blocks, diagonals = self.residual_blocks(self._backend.arange(len(self._shares))[:, None])
        return (blocks[:, 0, 0] + diagonals[:, 0]) / self._shares

    def fit(self, targets: Array) -> Array:
        coef, _ = self._ridge.fit(targets)
        return coef[0]

    def residuals(self) -> Array:
        return self.scale * self._duals[0]

    def residual_blocks(self, folds: Array) -> tuple[Array, Array]:
        backend, ridge = self._backend, self._ridge
        own = backend.arange(folds.shape[1])
        blocks = backend.grams(self._factor.inverse().T, folds)
        diagonals = blocks[:, own, own]
        blocks[:, own, own] -= diagonals
        if len(ridge.kernel.loose):
            solved = self._factor.backward(ridge.whitened_loose)[0]
            blocks -= backend.grams(ridge.schur.forward(solved.T)[0].T, folds)
        blocks *= self.scale
        return blocks, self.scale * diagonals

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        arange = self._backend.arange
        impulses = self._factor.inverse()[rows]
        gross = self._backend.column_dots(impulses.T, impulses.T)
        influences, duals = self._ridge.regress(impulses[None])
        net = duals[0][arange(len(impulses)), arange(impulses.shape[1])[rows]]
        return influences[0], self.scale * gross, self.scale * (gross - net)
