"""The N×N form, for wide data: one kernel G = X Λ⁻² X' serves every split and every γ.

As λ_j nears 0, column j would drown the rest of G. Such a "loose" coefficient is written as the
sum of two: one whose variance is capped and stays in G, and one that holds the excess and is solved
for directly, through a Schur complement. That covers λ_j = 0, and so the intercept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from .._data import Rows, Splits
from .._linalg import ZERO, Array, Backend
from .held_out import HeldOutRows, share_table
from .interface import Derivative

_BATCH_ENTRIES = 2**25  # bounds the memory of the factors that are held at once
# By precision, how far above the level a column's strength may be and stay in the kernel. It costs
# about that factor times eps in accuracy.
_TOLERATED_STRENGTH = {32: 100.0, 64: 1e6}
_LEAST_SHARE = 1e-30  # of the weight: one over it is finite in float32


class Kernel(NamedTuple):
    backend: Backend  # whose precision the matrix has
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
        kernel = self.kernel(penalties, self.data.backend)
        return (DualSolver(self, kernel, *case) for case in self.cases(scales))

    def cases(self, scales: Sequence[float]) -> Iterator[tuple[float, slice]]:
        """Each scale with each batch of splits."""
        per_split = len(self.X) ** 2 + self.Y.shape[1] * self.data.n_columns
        size = max(1, _BATCH_ENTRIES // per_split)
        return product(scales, [slice(k, k + size) for k in range(0, len(self.train), size)])

    def kernel(self, penalties: Array, backend: Backend) -> Kernel:
        variances = 1 / penalties
        strengths = self.data.mean_squares * variances
        # The level is relative: only ratios matter once more columns than rows are strong.
        tolerated = _TOLERATED_STRENGTH[backend.limits.bits]
        level, loose = backend.outliers(strengths, self._n_train, tolerated)
        kept = level / strengths[loose].clip(min=2 * level)
        variances[loose] *= kept
        matrix = backend.kernel(self.X, variances)
        excess = penalties[loose] / (1 - kept)
        return Kernel(backend, matrix, variances, loose, self.X[:, loose].T, excess)


class DualSolver:
    """A batch of splits' ridge problems at Λ² = scale · Diag(penalties)."""

    def __init__(self, form: Dual, kernel: Kernel, scale: float, batch: slice) -> None:
        self.form, self.kernel, self.scale, self._batch = form, kernel, scale, batch
        self.backend = backend = kernel.backend
        shares = form.train[batch]
        self.noise = scale / (shares + (shares == 0)).clip(min=_LEAST_SHARE)
        if len(form.train) == 1:  # it trains on all of the kernel's rows
            self.factor = backend.cholesky(kernel.matrix[None], self.noise)
        else:
            self.factor = backend.cholesky(kernel.matrix, self.noise, shares > 0)
        self.mended = self.factor.mended
        if len(kernel.loose):
            self._whitened = self.factor.forward(kernel.loose_columns)  # (K, F, N)
            self._schur = backend.cholesky(
                backend.grams(self._whitened.mT),
                backend.xp.broadcast_to(kernel.excess_penalties, self._whitened.shape[:2]),
            )
            self.mended = self.mended | self._schur.mended
        self.coef, self.alpha = self._regress(self.factor.forward(form.Y.T))

    def duals(self, whitened: Array, loose_push: Array = ZERO) -> tuple[Array, Array]:
        """α, the weighted residual on the targets L·whitened, and the loose coefficients."""
        kernel, matmul = self.kernel, self.backend.matmul
        if not len(kernel.loose):
            return self.factor.backward(whitened), ZERO
        excess = self._schur.solve(matmul(whitened, self._whitened.mT) + loose_push)
        alpha = self.factor.backward(whitened - matmul(excess, self._whitened))
        return alpha, excess * (1 + kernel.variances[kernel.loose] * kernel.excess_penalties)

    def _regress(self, whitened: Array, push: Array | None = None) -> tuple[Array, Array]:
        """Θ and α with Λ²Θ = X'α + push."""
        loose = self.kernel.loose
        alpha, loose_coef = self.duals(whitened, ZERO if push is None else push[..., loose])
        coef = self.backend.matmul(alpha, self.form.X)
        if push is not None:
            coef += push
        coef *= self.kernel.variances
        coef[..., loose] = loose_coef
        return coef, alpha

    def solve(self, vectors: Array) -> Array:
        push = vectors / self.scale
        targets = -self.backend.matmul(push * self.kernel.variances, self.form.X.T)
        return self._regress(self.factor.forward(targets), push)[0]

    def differentiate(self, weight: float, decay: Array | None) -> Derivative:
        loss, slope = self.form.valid.score(self.coef, weight, self._batch)
        return loss, self.coef, self.solve(slope if decay is None else slope + decay * self.coef)

    # The rest serves one split on all rows: see `WholeSolver`.

    def fit(self, targets: Array) -> Array:
        return self._regress(self.factor.forward(targets))[0][0]

    def residuals(self) -> Array:
        return self.scale * self.alpha[0]

    def residual_blocks(self, folds: Array) -> tuple[Array, Array]:
        backend, own = self.backend, self.backend.arange(folds.shape[1])
        blocks = backend.grams(self.factor.inverse().T, folds)
        diagonals = blocks[:, own, own]
        blocks[:, own, own] -= diagonals
        if len(self.kernel.loose):
            solved = self._schur.forward(self.factor.backward(self._whitened)[0].T)[0]
            blocks -= backend.grams(solved.T, folds)
        blocks *= self.scale
        return blocks, self.scale * diagonals

    def influence(self, rows: Array) -> tuple[Array, Array, Array]:
        impulses, arange = self.factor.inverse()[rows], self.backend.arange
        gross = self.backend.column_dots(impulses.T, impulses.T)
        pulls, responses = self._regress(impulses[None])
        net = responses[0][arange(len(impulses)), arange(len(self.form.X))[rows]]
        return pulls[0], self.scale * gross, self.scale * (gross - net)
