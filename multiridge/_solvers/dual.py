"""The N×N form, for wide data: one kernel G = X Λ⁻² X' serves every split and every γ.

As λ_j nears 0, column j would drown the rest of G. Such a "loose" coefficient is written as the
sum of two: one whose variance is capped and stays in G, and one that holds the excess and is solved
for directly, through a Schur complement. That covers λ_j = 0, and so the intercept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from .._data import Rows, Splits
from .._linalg import Array
from .held_out import HeldOutRows, share_table

_BATCH_ENTRIES = 2**25  # bounds the memory of the factors that are held at once
# By precision, how far above the level a column's strength may be and stay in the kernel. It costs
# about that factor times eps in accuracy.
_TOLERATED_STRENGTH = {32: 100.0, 64: 1e6}
_LEAST_SHARE = 1e-30  # of the weight: one over it is finite in float32


class Kernel(NamedTuple):
    matrix: Array  # (N, N), symmetric
    variances: Array  # (D,): 1/λ², capped for the loose columns
    loose: Array  # (F,) indices
    loose_columns: Array  # (F, N)
    excess_penalties: Array  # (F,): 1 / (1/λ² − cap)


class Dual:
    def __init__(self, data: Rows, splits: Splits) -> None:
        self.data, N = data, len(data.X)
        train = [splits.train(k) for k in range(len(splits))]
        self._n_train = max(len(weights) for _, weights in train)
        if splits.is_whole(data.weights) and self._n_train == N:
            self.X, self.Y, self.train = data.X, data.Y, data.shares[None]
            return
        tables = *share_table(train, N), *share_table(splits.valid, N)
        rows, self.train, *valid = data.backend.place(tables)
        self.X, self.Y, self.valid = data.X[rows], data.Y[rows], HeldOutRows(data, *valid)

    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[DualSolver]:
        kernel = self._kernel(penalties)
        per_split = len(self.X) ** 2 + self.Y.shape[1] * self.data.n_columns
        batch = max(1, _BATCH_ENTRIES // per_split)
        for scale in scales:
            for start in range(0, len(self.train), batch):
                yield DualSolver(self, kernel, scale, slice(start, start + batch))

    def _kernel(self, penalties: Array) -> Kernel:
        backend, mean_squares = self.data.backend, self.data.mean_squares
        variances = 1 / penalties
        strengths = mean_squares * variances
        # The level is relative: only ratios matter once more columns than rows are strong.
        tolerated = _TOLERATED_STRENGTH[backend.limits.bits]
        level, loose = backend.outliers(strengths, self._n_train, tolerated)
        kept = level / strengths[loose].clip(min=2 * level)
        variances[loose] *= kept
        matrix = backend.kernel(self.X, variances)
        return Kernel(matrix, variances, loose, self.X.T[loose], penalties[loose] / (1 - kept))


class DualSolver:
    """A batch of splits' ridge problems at Λ² = scale · Diag(penalties)."""

    def __init__(self, form: Dual, kernel: Kernel, scale: float, batch: slice) -> None:
        self.form, self.kernel, self.scale, self._batch = form, kernel, scale, batch
        self.backend = backend = form.data.backend
        shares = form.train[batch]
        self._noise = scale / (shares + (shares == 0)).clip(min=_LEAST_SHARE)
        self._factor = backend.cholesky(kernel.matrix, self._noise, shares > 0)
        self.mended = self._factor.mended
        if len(kernel.loose):
            self._whitened = self._factor.forward(kernel.loose_columns)  # (K, F, N)
            self._schur = backend.cholesky(
                backend.grams(self._whitened.mT),
                backend.xp.broadcast_to(kernel.excess_penalties, self._whitened.shape[:2]),
            )
            self.mended = self.mended | self._schur.mended
        self.coef, self._alpha = self._regress(self._factor.forward(form.Y.T))

    def _regress(self, whitened: Array, push: Array | None = None) -> tuple[Array, Array]:
        """Θ and α with Λ²Θ = X'α + push, where α is the weighted residual on targets L·whitened."""
        kernel, matmul = self.kernel, self.backend.matmul
        if len(kernel.loose):
            pull = matmul(whitened, self._whitened.mT)
            excess = self._schur.solve(pull if push is None else pull + push[..., kernel.loose])
            whitened = whitened - matmul(excess, self._whitened)
        alpha = self._factor.backward(whitened)
        coef = matmul(alpha, self.form.X)
        if push is not None:
            coef += push
        coef *= kernel.variances
        if len(kernel.loose):
            capped_share = kernel.variances[kernel.loose] * kernel.excess_penalties
            coef[..., kernel.loose] = excess * (1 + capped_share)
        return coef, alpha

    def solve(self, vectors: Array) -> Array:
        push = vectors / self.scale
        targets = -self.backend.matmul(push * self.kernel.variances, self.form.X.T)
        return self._regress(self._factor.forward(targets), push)[0]

    def validate(self) -> tuple[Array, Array]:
        return self.form.valid.score(self.coef, self._batch)

    # The rest serves one split on all rows: see `WholeSolver`.

    def fit(self, targets: Array) -> Array:
        return self._regress(self._factor.forward(targets))[0][0]

    def residuals(self) -> Array:
        return self.scale * self._alpha[0]

    @cached_property
    def _inverse(self) -> Array:
        return self._factor.inverse()

    def residual_blocks(self, folds: Array) -> tuple[Array, Array]:
        backend, own = self.backend, self.backend.arange(folds.shape[1])
        blocks = backend.grams(self._inverse[folds].mT)
        diagonals = blocks[:, own, own]
        blocks[:, own, own] -= diagonals
        if len(self.kernel.loose):
            solved = self._factor.backward(self._whitened)[0].T[folds.ravel()]
            blocks -= backend.grams(self._schur.forward(solved).reshape(*folds.shape, -1).mT)
        return self.scale * blocks, self.scale * diagonals

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        impulses, arange = self._inverse[rows], self.backend.arange
        gross = self.backend.column_dots(impulses.T, impulses.T)
        pulls, responses = self._regress(impulses[None])
        net = responses[0][arange(len(impulses)), arange(len(self._inverse))[rows]]
        return pulls[0], self.scale * gross, self.scale * (gross - net)
