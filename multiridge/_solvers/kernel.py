"""Ridge problems solved through the N×N kernel G = X P⁻¹ X', where P = Λ².

As λ_j nears 0, column j would drown the rest of G. Such a "loose" coefficient is written as the
sum of two: one whose variance is capped and stays in G, and one that holds the excess and is solved
for directly, through a Schur complement. That covers λ_j = 0, and so the intercept.
"""

from __future__ import annotations

from .._data import Rows
from .._data.memory import check_fits
from .._linalg import ZERO, Array, Triangular, formed

# By precision, how far above the level a column's strength may be and stay in the kernel. It costs
# about that factor times eps in accuracy.
_TOLERATED_STRENGTH = {32: 100.0, 64: 1e6}
_LEAST_SHARE = 1e-30  # of the weight: one over it is finite in float32
_MATRICES = 3  # the kernel, a split's part of it, and its factor


class Kernel:
    """Of the rows `X` of `data`, of which no split trains on more than `n_train`."""

    def __init__(self, data: Rows, X: Array, penalties: Array, n_train: int) -> None:
        self.backend = backend = data.backend
        check_fits(_MATRICES * len(X) ** 2 * X.itemsize, "X", "Use fewer rows or columns.")
        variances = 1 / penalties
        strengths = data.mean_squares * variances
        # The level is relative: only ratios matter once more columns than rows are strong.
        tolerated = _TOLERATED_STRENGTH[backend.limits.bits]
        level, loose = backend.outliers(strengths, n_train, tolerated)
        kept = level / strengths[loose].clip(min=2 * level)
        variances[loose] *= kept
        self.X = X
        self.variances = variances  # (D,), capped for the loose columns
        self.matrix = backend.kernel(X, variances)
        self.loose = loose  # (F,) indices
        self.loose_columns = formed(X[:, loose]).T  # (F, N)
        self.excess_penalties = penalties[loose] / (1 - kept)  # one over the excess variances


def noise(shares: Array, scale: float) -> Array:
    """What a row adds to the kernel's diagonal: γ² over its share of the training weight."""
    return scale / (shares + (shares == 0)).clip(min=_LEAST_SHARE)


class KernelRidge:
    """A batch of splits at the penalties `scale` · P. `factor` is that of G + Diag(noise)."""

    def __init__(self, kernel: Kernel, factor: Triangular, scale: float) -> None:
        self.kernel, self.factor, self.scale = kernel, factor, scale
        self.mended = factor.mended
        if len(kernel.loose):
            self.whitened_loose = factor.forward(kernel.loose_columns)  # (K, F, N)
            grams = kernel.backend.grams(self.whitened_loose.mT)
            self.schur = kernel.backend.cholesky(grams, kernel.excess_penalties)
            self.mended = self.mended | self.schur.mended

    def regress(self, whitened: Array, source: Array | None = None) -> tuple[Array, Array]:
        """Θ' and the duals α' on the targets L · `whitened`, such that PΘ = X'α + `source`."""
        kernel, matmul = self.kernel, self.kernel.backend.matmul
        loose = kernel.loose
        if len(loose):
            loose_source = ZERO if source is None else source[..., loose]
            excess = self.schur.solve(matmul(whitened, self.whitened_loose.mT) + loose_source)
            whitened = whitened - matmul(excess, self.whitened_loose)
        duals = self.factor.backward(whitened)
        coef = matmul(duals, kernel.X)
        if source is not None:
            coef += source
        coef *= kernel.variances
        if len(loose):
            coef[..., loose] = excess * (1 + kernel.variances[loose] * kernel.excess_penalties)
        return coef, duals

    def fit(self, targets: Array) -> tuple[Array, Array]:
        """Θ' and α' for (M, N) targets."""
        return self.regress(self.factor.forward(targets))

    def solve(self, vectors: Array) -> Array:
        """S = (X_T'X_T / n_T + γ²P)⁻¹ times each of the (K, any, D) vectors, by Woodbury."""
        kernel = self.kernel
        source = vectors / self.scale
        targets = -kernel.backend.matmul(source * kernel.variances, kernel.X.T)
        return self.regress(self.factor.forward(targets), source)[0]
