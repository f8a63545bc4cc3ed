"""Every fold from one factorisation of all rows, in either form.

Let H map targets to the weighted residuals of the fit on all rows. Leaving out the rows V is the
same as adding to their targets the t that zeroes their residuals: t = −H_VV⁻¹ (HY)_V. That t is
also their validation error. So a fold needs only a factor of its own block of H.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from .._data import Rows, Splits
from .._linalg import Array
from .loss import Solution, SplitLoss, Term
from .whole import WholeFit, whole_fits

_SMALL_TABLE = 2**20  # entries; a batch of folds spreads its targets over all rows


def like_folds(splits: Splits) -> dict[tuple[int, float], list[int]]:
    """Folds by their size and their share of the weight. Like folds share n_T, and so one H."""
    kinds = defaultdict(list)
    total = splits.weights.sum()
    for k, (_, weights) in enumerate(splits.valid):
        kinds[len(weights), float(weights.sum() / total)].append(k)
    return kinds


class Downdate(SplitLoss):
    """For splits that each train on all the rows that they do not hold out."""

    fits_all_rows = True

    def __init__(self, data: Rows, splits: Splits, terms: Sequence[Term]) -> None:
        super().__init__(data, splits, terms)
        self._rows = data.reweighted(splits.weights)
        position = np.cumsum(splits.weights > 0) - 1
        kinds = like_folds(splits)
        folds = [np.array([position[splits.valid[k].rows] for k in ks]) for ks in kinds.values()]
        shares = [share for _, share in kinds]
        self._kinds = list(zip(shares, data.backend.place(folds), strict=True))

    def solutions(self, penalties: Array) -> Iterator[Solution]:
        rows = self._rows
        (N, D), M = rows.X.shape, rows.Y.shape[1]
        batch = max(1, max(_SMALL_TABLE, N * D) // (2 * N * M))
        cases = list(product(self.terms, self._kinds))
        scales = [term.scale * (1 - share) for term, (share, _) in cases]  # n_T is 1 − share of n
        wholes = whole_fits(rows, penalties, scales)
        for whole, (term, (share, folds)) in zip(wholes, cases, strict=True):
            self.mended |= whole.mended
            for start in range(0, len(folds), batch):
                left_out = LeftOut(rows, whole, share, folds[start : start + batch])
                yield left_out.solution(term, penalties)


class LeftOut:
    """The fits without each of some like folds, (K, n_V), which each hold `share` of the weight."""

    def __init__(self, data: Rows, whole: WholeFit, share: float, folds: Array) -> None:
        self._data, self._whole = data, whole
        self._share, self._folds = share, folds
        self._own = data.backend.arange(len(folds))[:, None], slice(None), folds  # (K, n_V, M)
        self._shares = data.shares[folds][:, None]
        self._blocks = data.backend.cholesky(*whole.residual_blocks(folds))

    def solution(self, term: Term, penalties: Array) -> Solution:
        """S_k X_V' is a fit to targets on the fold too, so Θ and U share one pass over X."""
        backend, M = self._data.backend, self._data.Y.shape[1]
        errors = -self._blocks.solve(self._whole.residuals().T[self._folds].mT)
        weighted = errors * self._shares * (term.weight / self._share)
        adjoint_targets = self._blocks.solve(weighted) * (term.scale * (1 - self._share))
        fits = self._fit(backend.xp.concatenate([errors, adjoint_targets], 1))
        coef = self._whole.coef + fits[:, :M]
        adjoint = fits[:, M:]
        if term.mu:
            adjoint = adjoint + self._solve(term.mu * penalties * coef)
        return Solution(term, backend.dot(weighted, errors) / 2, coef, adjoint)

    def _fit(self, targets: Array) -> Array:
        """Θ' for (K, M, n_V) targets on each fold's own rows, and zeros elsewhere."""
        K, M, _ = targets.shape
        spread = self._data.backend.zeros((K, M, self._data.n_rows))
        spread[self._own] = targets.mT
        return self._whole.fit(spread.reshape(K * M, -1)).reshape(K, M, -1)

    def _solve(self, vectors: Array) -> Array:
        """S_k times each vector, by Woodbury."""
        flat = (1 - self._share) * vectors.reshape(1, -1, vectors.shape[-1])
        solution = self._whole.solve(flat).reshape(vectors.shape)
        fitted = self._data.backend.matmul(solution, self._data.X.T)[self._own].mT
        return solution + self._fit(self._blocks.solve(fitted * self._shares))
