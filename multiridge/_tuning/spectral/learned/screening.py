"""Ridge whose prior variances follow each column's squared correlation with the targets.

Propagation credits one of several correlated columns. This credits them all, which suits genes.
"""

import numpy as np

from ..sample import HOST, TINY, matmul
from ..spectrum import ROUND_OFF, Kernel, Spectrum

_FLOOR = 0.1  # of the mean squared correlation, so that no column is ruled out by chance


class Screening:
    """For one problem. The variances are of the `robust` spectrum's columns, (1, live columns).

    They also follow the columns' units, as `plain` ridge does, and total its likely strength.
    """

    def __init__(self, plain: Spectrum, robust: Spectrum, Y: np.ndarray) -> None:
        self._spectrum = robust
        self.targets = robust.project(Y)
        rows = robust.rows
        (self._Y,) = rows.of_targets(Y)
        self._products = matmul(self._Y, rows.X)  # (M, live columns)

        squares = rows.groups.pool(rows.squares)
        explained = rows.groups.pool(HOST.column_dots(self._products, self._products)) + TINY
        explained += _FLOOR * (explained / squares).mean() * squares
        total = (explained * squares * (plain.scales * robust.scales) ** 2).sum()
        self._rates = plain.likely_strength(plain.project(Y)) / total * plain.scales**2
        self.variances = self._rates * explained

    def leave_one_out(self) -> np.ndarray:
        """Exact for fixed variances, and to first order in each row's effect on them.

        With A = (I + K)⁻¹ X, leaving out row i makes a_j = A_ij / (1 − H_ii) the part of x_ij that
        the other rows do not predict, and takes A_ij e_i from x_j'r. So a change Δ_j in variance j
        adds Δ_j a_j (x_j'r − A_ij e_i) to the row's prediction.
        """
        spectrum, targets = self._spectrum, self.targets
        kernel = Kernel(spectrum, targets.presence[0], self.variances[0])
        residuals = kernel.residuals(targets.rotated[0])
        slack = kernel.slack().clip(min=ROUND_OFF)
        fixed = spectrum.leave_one_out(targets, residuals, slack)

        changes = self._changes()
        A = matmul(kernel.residuals(spectrum.U), spectrum.X)
        changes *= A
        moved = matmul(matmul(residuals, spectrum.X), changes.T)
        return fixed - (moved - fixed * HOST.column_dots(changes.T, A.T)) / slack

    def _changes(self) -> np.ndarray:
        """In each variance when each row is left out, (n, live columns)."""
        rows = self._spectrum.rows
        changes = rows.X * HOST.column_dots(self._Y, self._Y)[:, None]
        changes -= matmul(self._Y.T, 2 * self._products)
        changes *= rows.X
        changes = rows.groups.pool(changes)
        changes *= self._rates
        return changes
