"""The D×D form, for tall data. It needs only statistics, which do not depend on λ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._data import Data, Rows, Splits
from .._linalg import Array
from .held_out import HeldOutRows, HeldOutSums

_FEW_ROWS = 500  # so few that scoring them directly is cheaper than summing them first


class Primal:
    def __init__(self, data: Data, splits: Splits) -> None:
        self.data, n_valid = data, np.count_nonzero(splits.valid)
        self.valid: HeldOutRows | HeldOutSums
        if splits.is_partition():
            own = data.statistics(splits.valid)
            # The other folds' sum: the total less this fold's would lose digits to a wild row.
            self.train = own.combined(data.backend, 1 - np.eye(len(splits)))
            self.valid = HeldOutSums(data.backend, own)
            return
        whole = not n_valid and np.array_equal(splits.train, data.weights[None])
        self.train = data.total if whole else data.statistics(splits.train)
        if not n_valid:
            return
        if isinstance(data, Rows) and n_valid * len(splits) <= _FEW_ROWS:
            self.valid = HeldOutRows(data, splits.valid)
        else:
            self.valid = HeldOutSums(data.backend, data.statistics(splits.valid))

    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[PrimalSolver]:
        return (PrimalSolver(self, penalties, scale) for scale in scales)


class PrimalSolver:
    """Every split's ridge problem at Λ² = scale · Diag(penalties)."""

    def __init__(self, form: Primal, penalties: Array, scale: float) -> None:
        self.form, self.scale, self.backend = form, scale, form.data.backend
        train = form.train
        self._factor = self.backend.cholesky(train.xx, train.weight[:, None] * (scale * penalties))
        self.mended = self._factor.mended
        self.coef = self._factor.solve(train.yx)

    def solve(self, vectors: Array) -> Array:
        return self._factor.solve(vectors * self.form.train.weight[:, None, None])

    def validate(self) -> tuple[Array, Array]:
        return self.form.valid.score(self.coef)

    # The rest serves one split on all rows: see `WholeSolver`.

    @property
    def _rows(self) -> Rows:
        assert isinstance(self.form.data, Rows)
        return self.form.data

    @cached_property
    def _shares(self) -> Array:
        return self.backend.asarray(self._rows.weights / self._rows.weights.sum())

    def fit(self, targets: Array) -> Array:
        return self.solve(self.backend.matmul(targets * self._shares, self._rows.X)[None])[0]

    def residuals(self) -> Array:
        return (self._rows.Y.T - self.backend.matmul(self.coef[0], self._rows.X.T)) * self._shares

    def _whitened(self, rows: np.ndarray) -> Array:
        """Rows Q such that H = Diag(shares) − QQ'."""
        whitened = self._factor.forward(self._rows.X[rows])[0]
        whitened *= (self._shares[rows] * self.form.train.weight**0.5)[:, None]
        return whitened

    def residual_blocks(self, folds: np.ndarray) -> tuple[Array, Array]:
        whitened = self._whitened(folds.ravel()).reshape(*folds.shape, -1)
        return -self.backend.grams(whitened.mT), self._shares[folds]

    def influence(self, rows: np.ndarray) -> tuple[Array, Array, Array]:
        whitened = self._whitened(rows)
        explained = self.backend.xp.einsum("ij,ij->i", whitened, whitened)
        pulls = self._factor.backward(whitened)[0]
        pulls *= self.form.train.weight**0.5
        return pulls, self._shares[rows], explained
