"""The D×D form, for tall data. It needs only statistics, which do not depend on λ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ._data import Data, Rows, Statistics
from ._linalg import Array
from ._splits import Splits


class Primal:
    def __init__(self, data: Data, splits: Splits) -> None:
        self.data = data
        if splits.valid.any():
            self.valid = data.statistics(splits.valid)
        if splits.is_partition():
            self.train = Statistics(*(sums.sum(0) - sums for sums in self.valid))
        else:
            self.train = data.statistics(splits.train)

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
        valid = self.form.valid
        slope = self.backend.symmetric_matmul(self.coef, valid.xx) - valid.yx
        squares = ((slope - valid.yx) * self.coef).sum((1, 2)) + valid.yy
        return abs(squares / valid.weight).sum() / 2, slope / valid.weight[:, None, None]

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        data, backend = self.form.data, self.backend
        assert isinstance(data, Rows)
        X, weights = data.X[rows], backend.asarray(data.weights[rows])
        pulls = self._factor.solve(X)[0] * weights[:, None]
        slack = (1 - backend.xp.einsum("ij,ij->i", pulls, X)).clip(min=backend.limits.eps)
        errors = backend.matmul(X, self.coef[0].T) - data.Y[rows]
        return pulls, errors / slack[:, None], slack
