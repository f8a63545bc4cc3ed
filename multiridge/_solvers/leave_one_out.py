"""The loss and its gradient when each row is left out in turn. `loss` has the notation."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._data import Data, EachRow, Rows, as_index
from .._linalg import ZERO, Array, pivot_limits
from .loss import Loss, Term
from .whole import WholeFit, whole_fits

_MOST_ENTRIES = 2**22  # of the influences of a sparse X that are held at once


class LeaveOneOut(Loss[EachRow]):
    """All N splits from one factorisation: without row k, Θ_k = Θ + p_k r_k'.

    p_k is the row's influence dΘ/dy_k, and r_k its error when left out. Rows of different weight
    leave different n_T behind, so each distinct weight takes a factorisation of its own.
    """

    fits_all_rows = True

    def __init__(self, data: Data, splits: EachRow, terms: Sequence[Term]) -> None:
        assert isinstance(data, Rows)
        super().__init__(data, splits, terms)
        self._rows = data.reweighted(splits.weights)
        weights = self._rows.weights
        scored = np.arange(len(weights)) if splits.chosen is None else splits.chosen
        distinct = np.unique(weights[scored])
        alike = [as_index(scored[weights[scored] == weight]) for weight in distinct]
        batches = [[rows] for rows in data.backend.place(alike)]
        if data.is_sparse:  # each row's influence is dense
            count = data.n_columns * len(weights) // _MOST_ENTRIES + 1
            numbers = [np.arange(len(weights))[rows] for rows in alike]
            batches = [np.array_split(rows, min(count, len(rows))) for rows in numbers]
        shares = (distinct / weights.sum()).tolist()
        self._kinds = list(zip(shares, batches, strict=True))

    def value_and_slope(self, penalties: Array) -> tuple[Array, Array]:
        cases = list(product(self.terms, self._kinds))
        scales = [term.scale * (1 - share) for term, (share, _) in cases]  # n_T is 1 − share of n
        wholes = whole_fits(self._rows, penalties, scales)
        loss = slope = ZERO
        for whole, (term, (share, batches)) in zip(wholes, cases, strict=True):
            self.mended |= whole.mended
            for rows in batches:
                own_loss, own_slope = self._without_each(rows, share, whole, term, penalties)
                loss = loss + own_loss
                slope = slope + own_slope
        return loss, slope

    def _without_each(
        self, rows: Array, share: float, whole: WholeFit, term: Term, penalties: Array
    ) -> tuple[Array, Array]:
        """The loss and its slope, over the splits that leave out one of `rows`."""
        backend, coef = self.data.backend, whole.coef[0]
        influences, gross, explained = whole.influence(rows)
        # H_kk, which is zero for a row that alone decides a free coefficient.
        _, ridge = pivot_limits(gross.itemsize)
        slack = (gross - explained).clip(min=gross * ridge)[:, None]
        errors = -whole.residuals().T[rows] / slack

        def dot_coefs(vectors: Array, factors: Array) -> Array:
            """Σ_k (v_k f_k') ⊙ Θ_k, summed over targets."""
            own = backend.column_dots(vectors, influences, (factors * errors).sum(1))
            return (backend.matmul(factors.T, vectors) * coef).sum(0) + own

        loss = term.weight / 2 * backend.dot(errors, errors)
        factors = errors * (term.weight * whole.scale) / slack  # U_k = p_k f_k'
        if not term.mu:
            return loss, dot_coefs(influences, factors)
        coef_sum = len(errors) * coef + backend.matmul(errors.T, influences)
        regulariser = term.mu / 2 * ((coef * coef_sum).sum(0) + dot_coefs(influences, errors))
        # By Sherman-Morrison, S_k PΘ_k is S PΘ + (S Pp_k) r_k' plus a multiple of p_k.
        strength = term.mu * (1 - share)
        penalised = influences * penalties
        overlap = backend.matmul(penalised, coef.T)
        overlap += (penalised * influences).sum(1)[:, None] * errors
        factors += overlap * strength / slack
        solved = (whole.solve(whole.coef * penalties)[0] * coef_sum).sum(0)
        solved += dot_coefs(whole.solve(penalised[None])[0], errors)
        slope = dot_coefs(influences, factors) + strength * solved - regulariser
        return loss + backend.dot(penalties, regulariser), slope
