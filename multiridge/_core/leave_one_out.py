"""The downdate of single rows, in closed form. Without row k,

    Θ_k = Θ + p_k r_k'        p_k = dΘ/dy_k        r_k = −(HY)_k / H_kk

where p_k is the row's influence and r_k its error when left out. No Θ_k is ever formed.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .backends import Array
from .backends.cholesky import JITTER
from .downdate import Downdate
from .dual import batches
from .gradient import Term
from .whole import Whole

_MOST_ENTRIES = 2**22  # of the influences that are held at once: those of a sparse X are dense


class LeaveOneOut(Downdate):
    @cached_property
    def _left_out(self) -> np.ndarray:
        """Each split's row."""
        return self.places[self.splits.joined()[0]]

    def value_and_slope(self, penalties: np.ndarray, chosen: np.ndarray) -> tuple[Array, Array]:
        backend = self.backend
        loss, slope = backend.zeros(()), backend.zeros(penalties.shape)
        for term, share, whole, folds in self.fits(penalties, chosen):
            residuals = whole.residuals().T
            for batch in batches(folds, len(penalties), _MOST_ENTRIES):
                rows = self._left_out[batch]
                own_loss, own_slope = self._without_each(
                    rows, residuals[rows], share, whole, term, backend.asarray(penalties)
                )
                loss += own_loss
                slope += own_slope
        return loss, slope

    def _without_each(
        self,
        rows: np.ndarray,
        residuals: Array,
        share: float,
        whole: Whole,
        term: Term,
        penalties: Array,
    ) -> tuple[Array, Array]:
        """The loss and its slope, over the splits that leave out one of `rows`."""
        backend, coef = self.backend, whole.coef
        influences, gross, explained = whole.influences(rows)
        # H_kk is zero for a row that alone decides a free coefficient.
        diagonal = (gross - explained).clip(min=gross * JITTER[backend.limits.bits])[:, None]
        errors = -residuals / diagonal

        def dot_coefs(vectors: Array, factors: Array) -> Array:
            """Σ_k (v_k f_k') ⊙ Θ_k, summed over the targets, for (rows, D) v and (rows, M) f."""
            own = backend.column_dots(vectors, influences, (factors * errors).sum(1))
            return backend.column_dots(backend.matmul(factors.T, vectors), coef) + own

        loss = term.weight / 2 * (errors**2).sum()
        factors = errors * (term.weight * term.scale * (1 - share)) / diagonal  # U_k = p_k f_k'
        if not term.mu:
            return loss, -dot_coefs(influences, factors)

        coef_sum = len(errors) * coef + backend.matmul(errors.T, influences)
        squares = backend.column_dots(coef, coef_sum) + dot_coefs(influences, errors)  # Σ_k Θ_k²
        # By Sherman-Morrison, S_k PΘ_k is S PΘ + (S Pp_k) r_k' plus a multiple of p_k.
        strength, penalised = term.mu * (1 - share), influences * penalties
        overlap = (
            backend.matmul(penalised, coef.T) + (penalised * influences).sum(1)[:, None] * errors
        )
        factors += overlap * strength / diagonal
        solved = backend.column_dots(whole.solve(coef * penalties), coef_sum)
        solved += dot_coefs(whole.solve(penalised), errors)
        regulariser = term.mu / 2 * squares
        slope = regulariser - dot_coefs(influences, factors) - strength * solved
        return loss + (penalties * regulariser).sum(), slope
