"""The D×D form, for tall data. It needs only statistics, which do not depend on λ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._data import Data, Rows, Splits, Statistics
from .._data.memory import check_fits
from .._linalg import Array
from .held_out import HeldOutRows, HeldOutSums, share_table
from .interface import Derivative

_WHITENED_ROWS = 200  # at a time: enough for a product's full speed, and few enough for the cache
_FEW_ROWS = 500  # so few that scoring them directly is cheaper than summing them first


class Primal:
    def __init__(self, data: Data, splits: Splits) -> None:
        self.data, backend, K = data, data.backend, len(splits)
        self.valid: HeldOutRows | HeldOutSums
        if K > 1:  # each has a Gram of its training rows, one of the rest, and a factor
            n_bytes = 3 * K * data.n_columns**2 * backend.limits.bits / 8
            check_fits(n_bytes, f"cv with {K:,} splits", "Use fewer splits or columns.")
        if splits.is_partition():
            own = data.statistics(splits.valid)
            self.train, self.valid = own.of_others(backend), HeldOutSums(backend, own)
            return
        if splits.is_whole(data.weights):
            self.train = data.total
            return
        each = (data.statistics([splits.train(k)]) for k in range(K))
        self.train = Statistics.joined(backend, each)
        if isinstance(data, Rows) and K * sum(len(w) for _, w in splits.valid) <= _FEW_ROWS:
            self.valid = HeldOutRows(data, *backend.place(share_table(splits.valid, len(data.X))))
        else:
            self.valid = HeldOutSums(backend, data.statistics(splits.valid))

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

    def differentiate(self, weight: float, decay: Array | None) -> Derivative:
        loss, slope = self.form.valid.score(self.coef, weight)
        return loss, self.coef, self.solve(slope if decay is None else slope + decay * self.coef)

    # The rest serves one split on all rows: see `WholeSolver`.

    @property
    def _rows(self) -> Rows:
        assert isinstance(self.form.data, Rows)
        return self.form.data

    def fit(self, targets: Array) -> Array:
        rows = self._rows
        return self.solve(self.backend.matmul(targets * rows.shares, rows.X)[None])[0]

    def residuals(self) -> Array:
        rows = self._rows
        return (rows.Y.T - self.backend.matmul(self.coef[0], rows.X.T)) * rows.shares

    def residual_blocks(self, folds: Array) -> tuple[Array, Array]:
        """H is Diag(shares) − QQ', where Q is X, whitened and weighted."""
        X, shares, (K, size) = self._rows.X, self._rows.shares[folds], folds.shape
        blocks, step = self.backend.zeros((K, size, size)), -(-_WHITENED_ROWS // size)
        for some in (slice(start, start + step) for start in range(0, K, step)):
            blocks[some] = self.backend.grams(
                self._factor.forward(X[folds[some].ravel()]).reshape(-1, size, X.shape[1]).mT
            )
        blocks *= -self.form.train.weight * shares[:, None]
        blocks *= shares[:, :, None]
        return blocks, shares

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        whitened = self._factor.forward(self._rows.X[rows])[0]
        whitened *= (self._rows.shares[rows] * self.form.train.weight**0.5)[:, None]
        explained = self.backend.column_dots(whitened.T, whitened.T)
        pulls = self._factor.backward(whitened)[0]
        pulls *= self.form.train.weight**0.5
        return pulls, self._rows.shares[rows], explained
