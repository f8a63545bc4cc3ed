"""Ridge whose prior variances follow each column's squared correlation with the targets.

Propagation credits one of several correlated columns. This credits them all, which suits genes.
"""

import numpy as np

from ...._core import Implicit
from ...._data.memory import check_fits
from ...._data.sparse import Panels, panels, plus_product
from ..sample import HOST, TINY, matmul
from ..spectrum import ROUND_OFF, MultiRidgeFactor, Spectrum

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
        kernel = MultiRidgeFactor(spectrum, targets.presence[0], self.variances[0])
        residuals = kernel.residuals(targets.rotated[0])
        one_minus_h = kernel.one_minus_leverage().clip(min=ROUND_OFF)
        fixed = spectrum.leave_one_out(targets, residuals, one_minus_h)

        products = matmul(residuals, spectrum.X)
        moved = np.zeros_like(fixed)
        unpredicted = panels(spectrum.X, kernel.residuals_of_rows())
        del kernel  # makes room
        for (columns, changes), (_, A) in zip(self._pooled_changes(), unpredicted, strict=True):
            changes *= A
            moved += matmul(products[:, columns], changes.T)
            moved -= fixed * HOST.column_dots(changes.T, A.T)
        return fixed - moved / one_minus_h

    def _pooled_changes(self) -> Panels:
        """A group may span panels, so then the groups' means take a pass of their own."""
        rows = self._spectrum.rows
        groups = rows.groups
        if groups.trivial or not isinstance(rows.X, Implicit):
            return ((columns, groups.pool(changes)) for columns, changes in self._changes())
        check_fits(8 * len(groups.sizes) * len(rows.X), "feature_groups", "Use fewer groups.")
        means = np.zeros((len(groups.sizes), len(rows.X)))
        runs = []
        for columns, changes in self._changes():
            np.add.at(means, groups.codes[columns], changes.T)
            runs.append(columns)
        means /= groups.sizes[:, None]
        return ((columns, means[groups.codes[columns]].T) for columns in runs)

    def _changes(self) -> Panels:
        """The change in each column's variance when each row is left out, (n, some live columns).

        Without row i, ‖Y x_j‖² changes by x_ij (x_ij ‖y_i‖² − 2 y_i'Y x_j).
        """
        Y = self._Y
        squares = HOST.column_dots(Y, Y)[:, None]
        for columns, X in panels(self._spectrum.rows.X):
            changes = plus_product(X * squares, Y.T, -2 * self._products[:, columns])
            changes *= X
            changes *= self._rates[:, columns]
            yield columns, changes
