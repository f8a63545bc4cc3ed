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
from .interface import WholeForm, WholeSolver


def like_folds(splits: Splits) -> dict[tuple[int, float], list[int]]:
    """Folds by their size and their share of the weight. Like folds share n_T, and so one H."""
    sizes, weights = np.count_nonzero(splits.valid, axis=1), splits.valid.sum(1)
    kinds = defaultdict(list)
    for k, kind in enumerate(zip(sizes.tolist(), (weights / weights.sum()).tolist(), strict=True)):
        kinds[kind].append(k)
    return kinds


class Downdate:
    """For `splits` that partition the rows."""

    def __init__(self, data: Rows, splits: Splits, whole_form: Callable[[Rows], WholeForm]) -> None:
        self.data = data.reweighted(splits.valid.sum(0))
        self._whole = whole_form(self.data)
        valid = splits.valid[:, splits.valid.any(0)]
        self._kinds = [
            (share, np.nonzero(valid[folds])[1].reshape(len(folds), size))
            for (size, share), folds in like_folds(splits).items()
        ]

    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[DowndateSolver]:
        cases = [(scale, *kind) for scale in scales for kind in self._kinds]
        wholes = self._whole.solvers(penalties, [scale * (1 - share) for scale, share, _ in cases])
        for whole, case in zip(wholes, cases, strict=True):
            yield DowndateSolver(self.data, whole, *case)


class DowndateSolver:
    def __init__(
        self, data: Rows, whole: WholeSolver, scale: float, share: float, folds: np.ndarray
    ) -> None:
        self.data, self.scale, self._whole, self._share = data, scale, whole, share
        self._own = np.arange(len(folds))[:, None], slice(None), folds  # picks (K, n_V, M)
        self._shares = data.backend.asarray(data.weights[folds] / data.weights.sum())[:, None]
        self._blocks = data.backend.cholesky(*whole.residual_blocks(folds))
        self.mended = whole.mended or self._blocks.mended
        self._errors = -self._blocks.solve(whole.residuals().T[folds].mT)
        self.coef = whole.coef + self._fit(self._errors)

    def _spread(self, values: Array) -> Array:
        """(K, M, n_V) values on each fold's own rows, as (K, M, N) with zeros elsewhere."""
        out = self.data.backend.asarray(np.zeros((*values.shape[:2], len(self.data.X))))
        out[self._own] = values.mT
        return out

    def _fit(self, targets: Array) -> Array:
        K, M, _ = targets.shape
        return self._whole.fit(self._spread(targets).reshape(K * M, -1)).reshape(K, M, -1)

    def solve(self, vectors: Array) -> Array:
        flat = (1 - self._share) * vectors.reshape(1, -1, vectors.shape[-1])
        solution = self._whole.solve(flat).reshape(vectors.shape)
        fitted = self.data.backend.matmul(solution, self.data.X.T)[self._own].mT
        return solution + self._fit(self._blocks.solve(fitted * self._shares))

    def validate(self) -> tuple[Array, Array]:
        weighted = self._errors * self._shares / self._share
        slope = self.data.backend.matmul(self._spread(weighted), self.data.X)
        return (weighted * self._errors).sum() / 2, slope
