"""Every fold from one factorisation of all rows, in either form.

Let H map targets to the weighted residuals of the fit on all rows. Leaving out the rows V is the
same as adding to their targets the t that zeroes their residuals: t = −H_VV⁻¹ (HY)_V. That t is
also their validation error. So a fold needs only a factor of its own block of H.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._data import Rows, Splits
from .._linalg import Array
from .interface import Derivative, WholeForm, WholeSolver

_SMALL_TABLE = 2**20  # entries; a batch of folds spreads its targets over all rows


def like_folds(splits: Splits) -> dict[tuple[int, float], list[int]]:
    """Folds by their size and their share of the weight. Like folds share n_T, and so one H."""
    kinds, total = defaultdict(list), splits.weights.sum()
    for k, (_, weights) in enumerate(splits.valid):
        kinds[len(weights), float(weights.sum() / total)].append(k)
    return kinds


class Downdate:
    """For `splits` that partition the rows."""

    def __init__(self, data: Rows, splits: Splits, whole_form: Callable[[Rows], WholeForm]) -> None:
        self.data = data.reweighted(splits.weights)
        self._whole = whole_form(self.data)
        kinds, position = like_folds(splits), np.cumsum(splits.weights > 0) - 1
        folds = [np.array([position[splits.valid[k].rows] for k in ks]) for ks in kinds.values()]
        self._kinds = list(zip(kinds, data.backend.place(folds), strict=True))

    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[DowndateSolver]:
        (N, D), M = self.data.X.shape, self.data.Y.shape[1]
        batch = max(1, max(_SMALL_TABLE, N * D) // (2 * N * M))
        cases = [(scale, share, folds) for scale in scales for (_, share), folds in self._kinds]
        wholes = self._whole.solvers(penalties, [scale * (1 - share) for scale, share, _ in cases])
        for whole, (scale, share, folds) in zip(wholes, cases, strict=True):
            for start in range(0, len(folds), batch):
                yield DowndateSolver(self.data, whole, scale, share, folds[start : start + batch])


class DowndateSolver:
    def __init__(
        self, data: Rows, whole: WholeSolver, scale: float, share: float, folds: Array
    ) -> None:
        self.data, self.scale, self._whole, self._share = data, scale, whole, share
        self._own = data.backend.arange(len(folds))[:, None], slice(None), folds  # (K, n_V, M)
        self._shares = data.shares[folds][:, None]
        self._blocks = data.backend.cholesky(*whole.residual_blocks(folds))

    def differentiate(self, weight: float, decay: Array | None) -> Derivative:
        """S_k X_V' is a fit to targets on the fold too, so Θ and U share one pass over X."""
        errors = -self._blocks.solve(self._whole.residuals().T[self._own[2]].mT)
        weighted, M = errors * self._shares * (weight / self._share), errors.shape[1]
        pulls = self._blocks.solve(weighted) * (1 - self._share)
        fits = self._fit(self.data.backend.xp.concatenate([errors, pulls], 1))
        coef, adjoint = self._whole.coef + fits[:, :M], fits[:, M:]
        if decay is not None:
            adjoint = adjoint + self._solve(decay * coef)
        return (weighted * errors).sum() / 2, coef, adjoint

    def _fit(self, targets: Array) -> Array:
        """Θ' for (K, M, n_V) targets on each fold's own rows, and zeros elsewhere."""
        K, M, _ = targets.shape
        spread = self.data.backend.zeros((K, M, len(self.data.X)))
        spread[self._own] = targets.mT
        return self._whole.fit(spread.reshape(K * M, -1)).reshape(K, M, -1)

    def _solve(self, vectors: Array) -> Array:
        flat = (1 - self._share) * vectors.reshape(1, -1, vectors.shape[-1])
        solution = self._whole.solve(flat).reshape(vectors.shape)
        fitted = self.data.backend.matmul(solution, self.data.X.T)[self._own].mT
        return solution + self._fit(self._blocks.solve(fitted * self._shares))
