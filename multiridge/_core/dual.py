"""The N×N form, for wide data. One kernel matrix G = X P⁻¹ X' serves every split and every γ.

With the diagonal matrix W of the training rows' shares of n_T, Woodbury's identity gives

    Θ = P⁻¹ X' α        α = (G + γ² W⁻¹)⁻¹ Y

As λ_j nears 0, column j would drown the rest of G. The coefficient of such a weakly penalised
column is written as the sum of two: one whose variance is capped and stays in G, and one that holds
the excess and is solved for directly, through a Schur complement. That covers λ_j = 0, and so the
intercept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from .backends import Array, Cholesky, formed
from .data import Rows
from .gradient import Form, Solution, Term
from .splits import Splits, as_index

# By precision, how far above the level a column's strength may be and stay in G. It costs about
# that factor times eps in accuracy.
_TOLERATED_STRENGTH = {32: 100.0, 64: 1e6}
_LEAST_SHARE = 1e-30  # of the weight: one over it is finite in float32
_BATCH_ENTRIES = 2**25  # bounds the memory of the factors that are held at once


class KernelMatrix:
    """G for the rows `X` of `data`, of which no split trains on more than `n_train`."""

    def __init__(self, data: Rows, X: Array, penalties: np.ndarray, n_train: int) -> None:
        self.backend = backend = data.backend
        variances = 1 / penalties
        strengths = data.mean_squares * variances
        # The level is relative, since only ratios matter once more columns than rows are strong.
        level = np.sort(strengths[strengths > 1])[::-1][n_train - 1 :].max(initial=1)
        self.weak = np.flatnonzero(strengths > _TOLERATED_STRENGTH[backend.limits.bits] * level)
        kept = level / strengths[self.weak]
        variances[self.weak] *= kept

        self.X = X
        self.values = backend.gram(X, variances)
        self.variances = backend.asarray(variances)  # (D,), capped for the F weak columns
        self.weak_columns = formed(X[:, self.weak]).T  # (F, N)
        self.excess_penalties = backend.asarray(penalties[self.weak] / (1 - kept))  # (F,)


class DualSystem:
    """One split's factors: L L' = G + γ² W⁻¹ on its rows, and that of the Schur complement."""

    def __init__(self, G: KernelMatrix, shares: np.ndarray, scale: float) -> None:
        self._matmul, backend = G.backend.matmul, G.backend
        self.rows = rows = as_index(np.flatnonzero(shares))
        noise = scale / shares[rows].clip(min=_LEAST_SHARE)
        self.factor = Cholesky(backend, G.values[rows][:, rows], noise)
        self.whitened = self.factor.forward(G.weak_columns[:, rows])  # (F, rows)
        self.schur = Cholesky(backend, backend.gram(self.whitened), G.excess_penalties)
        self.has_jitter = self.factor.has_jitter or self.schur.has_jitter

    def solve(self, targets: Array, source: Array) -> tuple[Array, Array]:
        """α' on its rows, and the excess of Θ', for (any, N) targets and an (any, F) source."""
        whitened = self.factor.forward(targets[:, self.rows])
        excess = self.schur.solve(self._matmul(whitened, self.whitened.T) + source)
        return self.factor.backward(whitened - self._matmul(excess, self.whitened)), excess


class DualRidge:
    """K splits at the penalties `scale` · P. `shares` is (K, N), and zero on their other rows.

    Every set of vectors holds those of each split in turn, so that all share one pass over X.
    """

    def __init__(self, G: KernelMatrix, Y: Array, shares: np.ndarray, scale: float) -> None:
        self.G, self.scale, self.backend = G, scale, G.backend
        self.systems = [DualSystem(G, own, scale) for own in shares]
        self.has_jitter = any(system.has_jitter for system in self.systems)
        self.coef, self.duals = self.regress(self.backend.xp.concatenate([Y.T] * len(shares)))

    def regress(self, targets: Array, source: Array | None = None) -> tuple[Array, Array]:
        """Θ' and α' for (any, N) targets, such that P Θ = X'α + `source`."""
        G, backend, weak = self.G, self.backend, self.G.weak
        duals = backend.zeros(targets.shape)
        excess = backend.zeros((len(targets), len(weak))) if source is None else source[:, weak]
        count = len(targets) // len(self.systems)
        for k, system in enumerate(self.systems):
            own = slice(k * count, (k + 1) * count)
            duals[own, system.rows], excess[own] = system.solve(targets[own], excess[own])
        coef = backend.matmul(duals, G.X)
        if source is not None:
            coef += source
        coef *= G.variances
        coef[:, weak] = excess * (1 + G.variances[weak] * G.excess_penalties)
        return coef, duals

    def solve(self, vectors: Array) -> Array:
        """S times each of the (any, D) vectors, which is a regression with them as its source."""
        G, source = self.G, vectors / self.scale
        targets = -self.backend.matmul(source * G.variances, G.X.T)
        return self.regress(targets, source)[0]


class Dual(Form):
    def __init__(self, data: Rows, splits: Splits, terms: Sequence[Term]) -> None:
        super().__init__(data, splits, terms)
        self._data = data
        train, valid = map(np.array, zip(*splits, strict=True))
        self._n_train = np.count_nonzero(train, 1).max()
        self._train, self._valid = self._used_rows(train), self._used_rows(valid)

    def _used_rows(self, weights: np.ndarray) -> tuple[Array, Array, np.ndarray]:
        """X and Y on the rows that any split uses, and their shares of each split's weight."""
        rows = as_index(np.flatnonzero(weights.any(0)))
        return self._data.X[rows], self._data.Y[rows], weights[:, rows] / weights.sum(1)[:, None]

    def solutions(self, penalties: np.ndarray, chosen: np.ndarray) -> Iterator[Solution]:
        (X, Y, shares), (X_valid, Y_valid, valid_shares) = self._train, self._valid
        backend, M, D = self.backend, Y.shape[1], self._data.n_columns
        G = KernelMatrix(self._data, X, penalties, self._n_train)
        for term, batch in product(self.terms, batches(chosen, len(X) ** 2 + M * D)):
            ridge = DualRidge(G, Y, shares[batch], term.scale)
            errors = backend.matmul(ridge.coef.reshape(-1, M, D), X_valid.T) - Y_valid.T
            weighted = errors * backend.asarray(valid_shares[batch, None])
            slope = backend.matmul(weighted, X_valid).reshape(-1, D)
            yield self.solution(term, penalties, ridge, (weighted * errors).sum() / 2, slope)


def batches(items: np.ndarray, entries_each: int, most: int | None = None) -> list[np.ndarray]:
    """Runs of the items that hold at most `most` entries together, or else one item."""
    size = max(1, (most or _BATCH_ENTRIES) // entries_each)
    return [items[start : start + size] for start in range(0, len(items), size)]
