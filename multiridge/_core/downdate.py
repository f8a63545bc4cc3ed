"""Every fold of a partition from one factorisation of all rows. `whole.py` defines H.

To leave out the rows V is to add to their targets the t that zeroes their residuals, which is
t = −H_VV⁻¹ (HY)_V. That t is also their validation error. So a fold needs only a factor of its own
block of H.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from .backends import Array, Cholesky
from .data import Rows
from .dual import batches
from .gradient import Form, Solution, Term
from .splits import Splits
from .whole import Whole, whole_fits

_FEWEST_ENTRIES = 2**18  # of a batch of folds, which spreads each one's targets over all rows


def fold_shares(splits: Splits) -> np.ndarray:
    """Each fold's share of the weight, (K,). Folds of one share have one n_T, and so one H."""
    return splits.validation_sums(np.ones((len(splits.weights), 1)))[:, 0] / splits.weights.sum()


class Downdate(Form):
    def __init__(self, data: Rows, splits: Splits, terms: Sequence[Term]) -> None:
        super().__init__(data, splits, terms)
        self.rows = data.reweighted(splits.weights)
        self.places = np.cumsum(splits.weights > 0) - 1  # of the data's rows among those
        self._shares = fold_shares(splits)

    def fits(
        self, penalties: np.ndarray, chosen: np.ndarray
    ) -> Iterator[tuple[Term, float, Whole, np.ndarray]]:
        """For each term and each fold's share: the fit on all rows, and the folds of that share."""
        fit_at, shares = whole_fits(self.rows, penalties), self._shares[chosen]
        for term, share in product(self.terms, np.unique(shares).tolist()):
            whole = fit_at(term.scale * (1 - share))  # since n_T is 1 − share of the whole weight
            self.has_jitter |= whole.has_jitter
            yield term, share, whole, chosen[shares == share]

    def solutions(self, penalties: np.ndarray, chosen: np.ndarray) -> Iterator[Solution]:
        rows, backend = self.rows, self.backend
        (N, D), M = rows.X.shape, rows.Y.shape[1]
        for term, share, whole, folds in self.fits(penalties, chosen):
            residuals = whole.residuals()
            for batch in batches(folds, 2 * N * M, max(_FEWEST_ENTRIES, N * D)):
                left_out = LeftOut(rows, whole, [self.places[self.splits.valid[k]] for k in batch])
                self.has_jitter |= left_out.has_jitter
                errors = -left_out.solve(backend.xp.concatenate([residuals] * len(batch)))
                weighted = errors * rows.shares / share
                # S_k X_V' is a fit to targets on the fold too, so Θ and U share one pass over X.
                targets = left_out.solve(weighted) * (term.scale * term.weight * (1 - share))
                fits = whole.fit(backend.xp.concatenate([errors, targets]))
                changes, adjoint = fits.reshape(2, -1, M, D)
                coef, adjoint = (whole.coef + changes).reshape(-1, D), adjoint.reshape(-1, D)
                if term.mu:  # by Woodbury, S_k is S plus such a fit
                    solved = whole.solve(backend.asarray(term.mu * (1 - share) * penalties) * coef)
                    fitted = backend.matmul(solved, rows.X.T) * rows.shares
                    adjoint += solved + whole.fit(left_out.solve(fitted))
                yield Solution(term, (weighted * errors).sum() / 2, coef, adjoint)


class LeftOut:
    """A factor of H_VV for each of K folds."""

    def __init__(self, rows: Rows, whole: Whole, folds: list[np.ndarray]) -> None:
        self._backend, self._folds = rows.backend, folds
        self._factors = [Cholesky(rows.backend, *whole.residual_block(fold)) for fold in folds]
        self.has_jitter = any(factor.has_jitter for factor in self._factors)

    def solve(self, vectors: Array) -> Array:
        """H_VV⁻¹ times each fold's own vectors, which come in turn. Other rows get zeros."""
        given = vectors.reshape(len(self._folds), -1, vectors.shape[1])
        solved = self._backend.zeros(given.shape)
        for k, (fold, factor) in enumerate(zip(self._folds, self._factors, strict=True)):
            solved[k][:, fold] = factor.solve(given[k][:, fold])
        return solved.reshape(vectors.shape)
