"""Judges columns of tall data that are exactly dependent, as a factor's indicators are.

The rows fix only the share P_jj of such a column's coefficient, where P projects on their span.
With the sites' variance w, the doubt about the rest is w (1 / P_jj − 1). No more rows would reduce
it, and it would hide even a strong effect.

Propagation may also settle on any of the coefficients that fit alike, so that the levels without an
effect all seem to have one. So we move to the sparsest of them, and judge those by the noise alone.
With z for a coefficient over its standard error, reweighted least squares passes from the least
Σ |z| to the least Σ log(1 + z²), which has several local minima.
"""

import numpy as np

from ...._core import Cholesky, formed
from ..learned.propagation import Gaussian, Propagation
from ..sample import HOST, TINY, matmul

_MOSTLY = 0.5  # of a variance
_ZERO_OR_ONE = 0.5  # parts the eigenvalues of a projection
_WHOLE = 1 - 1e-6  # a larger P_jj is 1 but for round-off
_POWERS = np.linspace(0.5, 1, 16)  # of 1 + z², one for each reweighting
_CONTRAST = 2  # the variance of a difference between two levels, over that of one


class Dependence:
    """`is_doubtful`, (B, live columns), marks the columns whose variance is mostly that doubt."""

    def __init__(self, run: Propagation) -> None:
        self._run, spectrum, variances = run, run.spectrum, run.last.cavity.variance
        self.is_doubtful = np.zeros(variances.shape, bool)
        self._exists = not spectrum.is_wide and len(spectrum.values) < variances.shape[1]
        if self._exists:
            fixed = HOST.column_dots(spectrum.X, spectrum.X, 1 / spectrum.values) + TINY
            self.is_doubtful = run.last.sites.variance * (1 / fixed - 1) > _MOSTLY * variances
            self._columns = np.flatnonzero(fixed <= max(_WHOLE, fixed.min()))
            self._X = formed(spectrum.X[:, self._columns])
            shares, vectors = HOST.eigh(HOST.gram(self._X.T, 1 / spectrum.values))
            self._ties = vectors.T[shares < _ZERO_OR_ONE]  # directions that change no fit

    def estimates(self, b: int) -> Gaussian:
        """Problem b's cavities, moved to the sparsest fit. Doubtful ones give way to that fit."""
        last = self._run.last
        means, variances = last.cavity.mean[b].copy(), last.cavity.variance[b].copy()
        if not self._exists:
            return Gaussian(means, variances)
        X, w, columns, ties = self._X, last.sites.variance[b], self._columns, self._ties
        is_doubtful = self.is_doubtful[b, columns]
        of_noise = _CONTRAST * HOST.column_dots(X, X, (w * last.unexplained[b]) ** 2)
        variances[columns] = own = np.where(is_doubtful, of_noise, variances[columns])
        coef = first = last.sites.mean[b][:, columns] + w * matmul(last.residuals[b], X)
        for power in _POWERS:
            z_squared = matmul(self._run.mixtures.precisions, coef**2) / (own * last.noise[b])
            weights = (1 + z_squared) ** -power / own
            factor = Cholesky(HOST, HOST.gram(ties, weights), np.zeros(len(ties)))
            coef = coef - matmul(factor.solve(matmul(coef * weights, ties.T)), ties)
        means[:, columns] = np.where(is_doubtful, coef, means[:, columns] + coef - first)
        return Gaussian(means, variances)
