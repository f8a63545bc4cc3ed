"""Judges columns of tall data that are exactly dependent, as a factor's indicators are.

The rows fix only the share P_jj of such a column's coefficient, where P projects on their span.
With the sites' variance w, the doubt about the rest is w (1 / P_jj − 1). No more rows would reduce
it, and it would hide the strongest effect, so it is left out of the column's z².

Columns j and k depend on each other if P_jk is not zero. The strongest of them is capped at
certainty, or else a shift of all of a factor's levels would count as an effect of each. If one
level of three differs, the others still have a quarter of its z², so that margin is taken off.
"""

import numpy as np

from ...._core import formed
from ..learned.propagation import Propagation
from ..sample import HOST, TINY, matmul

_CERTAIN, _MARGIN = 60, 15  # z²
_LEAST_REDUCIBLE, _INDEPENDENT = 1e-3, 0.5  # shares of a variance
_LEAST_LINK = 1e-6  # a smaller entry of P is round-off


class Dependence:
    """`is_dependent`, (B, live columns), marks the columns whose variance is mostly that doubt."""

    def __init__(self, run: Propagation) -> None:
        spectrum, variances = run.spectrum, run.last.cavity.variance
        self.is_dependent = np.zeros(variances.shape, bool)
        if spectrum.is_wide or len(spectrum.values) == variances.shape[1]:
            return
        fixed = HOST.column_dots(spectrum.X, spectrum.X, 1 / spectrum.values) + TINY
        reducible = 1 - run.last.sites.variance * (1 / fixed - 1) / variances
        self.is_dependent = reducible < _INDEPENDENT
        self._columns = np.flatnonzero(self.is_dependent.any(0))
        self._reducible = reducible[:, self._columns].clip(min=_LEAST_REDUCIBLE)
        X = formed(spectrum.X[:, self._columns])
        self._are_linked = abs(matmul(X.T / spectrum.values, X)) > _LEAST_LINK

    def rescale(self, b: int, squares: np.ndarray) -> None:
        """Correct problem b's z² of the live columns, in place."""
        if self.is_dependent[b].any():
            own, is_dependent = squares[self._columns], self.is_dependent[b, self._columns]
            strongest = (self._are_linked * (own * is_dependent)).max(1)
            rescaled = own / self._reducible[b].clip(min=strongest / _CERTAIN) - _MARGIN
            squares[self._columns] = np.where(is_dependent, rescaled.clip(min=0), own)
