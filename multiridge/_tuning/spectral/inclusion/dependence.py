"""Judges columns of tall data that are exactly dependent, as a factor's indicators are.

The rows fix only the share P_jj of such a column's coefficient, where P projects on their span.
With the sites' variance w, the doubt about the rest is w (1 / P_jj − 1). No more rows would reduce
it, and it would hide even a strong effect.

So of all the coefficients that fit alike, we take the sparsest, and judge them by the noise alone.
Each level of a factor is then compared with the usual one. Reweighted least squares finds them,
and passes from the least Σ |z| to the least Σ log(1 + z²), which has several local minima.
"""

import numpy as np

from ...._core import Cholesky, formed
from ..learned.propagation import Gaussian, Propagation
from ..sample import HOST, TINY, matmul

_MOSTLY = 0.5  # of a variance
_WHOLE = 1 - 1e-6  # a larger P_jj is 1 but for round-off
_POWERS = np.linspace(0.5, 1, 16)  # of 1 + z², one for each reweighting
_CONTRAST = 2  # the variance of a difference between two levels, over that of one


class Dependence:
    """`is_dependent`, (B, live columns), marks the columns whose variance is mostly that doubt."""

    def __init__(self, run: Propagation) -> None:
        self._run, spectrum, variances = run, run.spectrum, run.last.cavity.variance
        self.is_dependent = np.zeros(variances.shape, bool)
        if spectrum.is_wide or len(spectrum.values) == variances.shape[1]:
            return
        fixed = HOST.column_dots(spectrum.X, spectrum.X, 1 / spectrum.values) + TINY
        self._columns = np.flatnonzero(fixed < _WHOLE)
        doubt = run.last.sites.variance * (1 / fixed - 1)
        self.is_dependent = (doubt > _MOSTLY * variances) & (fixed < _WHOLE)
        if self.is_dependent.any():
            self._X = formed(spectrum.X[:, self._columns])
            shares, vectors = HOST.eigh(HOST.gram(self._X.T, 1 / spectrum.values))
            self._ties = vectors.T[shares < _MOSTLY]  # directions that change no fit

    def estimates(self, b: int) -> Gaussian:
        """Problem b's cavities, with the sparsest estimates in place of the dependent ones."""
        last = self._run.last
        means, variances = last.cavity.mean[b].copy(), last.cavity.variance[b].copy()
        if (is_dependent := self.is_dependent[b]).any():
            X, w, columns, ties = self._X, last.sites.variance[b], self._columns, self._ties
            coef = last.sites.mean[b][:, columns] + w * matmul(last.residuals[b], X)
            own = _CONTRAST * HOST.column_dots(X, X, (w * last.unexplained[b]) ** 2)
            for power in _POWERS:
                z_squared = matmul(self._run.mixtures.precisions, coef**2) / (own * last.noise[b])
                weights = (1 + z_squared) ** -power / own
                factor = Cholesky(HOST, HOST.gram(ties, weights), np.zeros(len(ties)))
                coef -= matmul(factor.solve(matmul(coef * weights, ties.T)), ties)
            chosen = is_dependent[columns]
            means[:, is_dependent], variances[is_dependent] = coef[:, chosen], own[chosen]
        return Gaussian(means, variances)
