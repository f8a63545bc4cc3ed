"""Training rows in the basis of their singular vectors, where ridge regression is diagonal."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..._core import Cholesky, Implicit
from ..._data.sparse import Product, panels
from ..._solvers.svd import thin_svd
from .partialled import Partialled
from .posterior import RidgePath
from .sample import HOST, TINY, matmul

ROUND_OFF = 1e-14  # the share of a sum of squares that float64 cannot tell from zero
_EMPTY = (1e-3, 1e-2)  # of the usual variance: where a direction turns from empty to present
_ANY_STRENGTH = np.logspace(-6, 18, 145)[:, None]  # beyond these, the curves only change in size


def sum_squares(values: np.ndarray) -> np.ndarray:
    """Sum the squares over targets and rows: from (..., M, n) to (..., 1)."""
    return np.einsum("...mn,...mn->...", values, values)[..., None]


class Targets(NamedTuple):
    rotated: np.ndarray  # (B, M, R): Y U
    outside: np.ndarray  # (B, M, n): what no column explains
    presence: np.ndarray  # (B, R): 0 for a direction that is no observation, otherwise 1

    def leftover(self) -> np.ndarray:
        """The sum of squares outside U, (B, 1). Round-off keeps it above zero."""
        return sum_squares(self.outside) + ROUND_OFF * sum_squares(self.rotated) + TINY


class Spectrum:
    """X X' = U Diag(values) U', for the live columns times their scales."""

    def __init__(
        self,
        rows: Partialled,
        scales: np.ndarray,
        known: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`known` are the values and U, if they have been found already."""
        self.rows = rows
        self._projected: tuple[np.ndarray, Targets] | None = None
        self.all_scales = scales
        self.scales = scales[rows.live]
        n_rows, n_free = rows.basis.shape
        n_live = rows.X.shape[1]
        self.is_wide = 0 < max(n_rows, rows.size) - n_free <= n_live
        decompose = self._decompose_wide if self.is_wide else self._decompose_tall
        self.values, self.U = known or decompose()
        self._weaker = slice(2 * len(self.values) // 3 + 1)

        self._U_squared = self.U**2
        counts = matmul(rows.counts, self._U_squared)
        leverage = (rows.basis**2).sum(1) + self._U_squared.sum(1)
        # The share of each row, and the observations, that no strength lets the fit reach.
        self.outside = 0 * leverage if self.is_wide else 1 - leverage
        n_outside = 0 if self.is_wide else max(rows.size - (rows.counts * leverage).sum(), 0)
        n_unseen = n_live - len(self.values)
        self.path = RidgePath(self.values, counts, n_outside, n_unseen)

    def _decompose_tall(self) -> tuple[np.ndarray, np.ndarray]:
        """Take the eigenvalues of X'X. Directions without variance are left out of U."""
        values, V = HOST.eigh(self.rows.gram * np.outer(self.scales, self.scales))
        seen = values > ROUND_OFF * values.sum()
        to_U = self.scales[:, None] * V[:, seen] / np.sqrt(values[seen])
        return values[seen], matmul(self.rows.X, to_U)

    def _decompose_wide(self) -> tuple[np.ndarray, np.ndarray]:
        """Take the eigenvalues of X X'. U spans everything but the free columns."""
        free = self.rows.basis
        kernel = HOST.gram(self.rows.X, self.scales**2)
        trace = kernel.trace()
        # Lifting the free directions to the top parts them from those that X merely lacks.
        values, U = HOST.eigh(kernel + 2 * trace * matmul(free, free.T))
        rank = len(free) - free.shape[1]
        values = values[:rank]
        return values * (values > ROUND_OFF * trace), np.asfortranarray(U[:, :rank])

    @cached_property
    def X(self) -> np.ndarray:
        """U'X, (R, live columns)."""
        if isinstance(self.rows.X, Implicit):
            return cast(np.ndarray, Product(self.U.T, self.rows.X * self.scales))
        rotated = matmul(self.U.T, self.rows.X)
        rotated *= self.scales
        return rotated

    def squares(self) -> np.ndarray:
        """(U'X)², or what has the same product with any d that `unexplained` returns.

        As the strength varies, d ⊙ values keeps to a few dimensions, however many rows there are.
        So one pass over a sparse X finds its squares' products with a basis of those.
        """
        if not isinstance(self.X, Implicit):
            return self.X**2
        curves = self.values / (1 + _ANY_STRENGTH * self.values)
        curves /= curves.max(1, keepdims=True)
        _, sizes, basis = thin_svd(np.vstack([curves, curves * self._empty]))
        basis = basis[sizes > ROUND_OFF * sizes[0]]
        weights = basis / np.where(self.values, self.values, np.inf)
        table = np.empty((len(basis), self.X.shape[1]))
        for columns, panel in panels(self.X):
            panel *= panel
            table[:, columns] = matmul(weights, panel)
        return cast(np.ndarray, Product((basis * self.values).T, table))

    def project(self, Y: np.ndarray) -> Targets:
        """Several candidates ask for the same targets in turn, so the last answer is kept."""
        if self._projected is None or self._projected[0] is not Y:
            self._projected = Y, self._project(self.rows.of_targets(Y))
        return self._projected[1]

    def _project(self, Y: np.ndarray) -> Targets:
        rotated = matmul(Y, self.U)
        if self.is_wide:
            return Targets(rotated, np.zeros_like(Y), self._presence(rotated))
        return Targets(rotated, Y - matmul(rotated, self.U.T), np.ones_like(rotated[:, 0]))

    @cached_property
    def _empty(self) -> np.ndarray:
        """1 for each direction that X lacks."""
        return np.interp(self.values / (self.values[self._weaker].mean() + TINY), _EMPTY, (1, 0))

    def _presence(self, rotated: np.ndarray) -> np.ndarray:
        """Centring, whole or by batch, empties directions of both X and y.

        As observations they would say that there is no noise, and give away a row that is left out.
        """
        squares = (rotated**2).sum(1)
        empty = self._empty
        in_empty = (squares * empty).sum(1) / (empty.sum() + TINY)
        quiet = np.interp(in_empty / (squares[:, self._weaker].mean(1) + TINY), _EMPTY, (1, 0))
        return 1 - np.outer(quiet, empty)

    def unexplained(self, targets: Targets, strength: np.ndarray) -> np.ndarray:
        """The share d of each direction that ridge leaves: (..., B, 1) to (..., B, R)."""
        return targets.presence / (1 + strength * self.values)

    def one_minus_leverage(self, unexplained: np.ndarray) -> np.ndarray:
        """1 − H_ii for each row, under ridge: (..., R) to (..., n)."""
        return matmul(unexplained, self._U_squared.T) + self.outside

    def leave_one_out(
        self, targets: Targets, residuals: np.ndarray, one_minus_h: np.ndarray
    ) -> np.ndarray:
        """r / (1 − H_ii) for each row, (..., M, n), from a fit's residuals in this basis."""
        present = 1 - matmul(1 - targets.presence, self._U_squared.T)
        factors = present / one_minus_h.clip(min=ROUND_OFF)
        return (matmul(residuals, self.U.T) + targets.outside) * factors[..., None, :]

    def deviances(self, targets: Targets) -> np.ndarray:
        """−2 log marginal likelihood of each strength, (B, A)."""
        misfits = matmul((targets.rotated**2).sum(1), self.path.unexplained.T)
        return self.path.deviances(misfits + targets.leftover(), targets.presence)

    def likely_strength(self, targets: Targets) -> np.ndarray:
        """Each problem's ridge strength under the marginal likelihood, (B, 1)."""
        return self.path.weigh(self.deviances(targets))[0]


class MultiRidgeFactor:
    """A factor of I + X Diag(variances) X' in a spectrum's basis, for one problem."""

    def __init__(self, spectrum: Spectrum, presence: np.ndarray, variances: np.ndarray) -> None:
        self._spectrum = spectrum
        self._roots = np.sqrt(presence)
        kernel = HOST.gram(spectrum.X, variances)
        self._factor = Cholesky(HOST, kernel, np.ones(len(kernel)))

    def residuals(self, rotated: np.ndarray) -> np.ndarray:
        """Of the multi-ridge fit to each of these vectors, (M, R)."""
        return self._factor.solve(rotated * self._roots) * self._roots

    def residuals_of_rows(self) -> np.ndarray:
        """Those of each row's own unit vector, (n, R)."""
        return self._factor.backward(self._whitened) * self._roots

    def one_minus_leverage(self) -> np.ndarray:
        """1 − H_ii for each row."""
        return HOST.column_dots(self._whitened.T, self._whitened.T) + self._spectrum.outside

    @cached_property
    def _whitened(self) -> np.ndarray:
        return self._factor.forward(self._spectrum.U * self._roots)


def multi_ridge_products(
    spectrum: Spectrum, rotated: np.ndarray, presence: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """X'r, (B, M, live columns), for the residuals r of each problem's multi-ridge fit.

    The fit's coefficients are these products times its `variances`.
    """
    problems = zip(rotated, presence, variances, strict=True)
    residuals = [MultiRidgeFactor(spectrum, *given).residuals(Y) for Y, *given in problems]
    return matmul(np.array(residuals), spectrum.X)


def multi_ridge_coef(spectrum: Spectrum, targets: Targets, variances: np.ndarray) -> np.ndarray:
    """That fit's coefficients on the live columns in their own units, (B, M, live columns)."""
    products = multi_ridge_products(spectrum, targets.rotated, targets.presence, variances)
    return products * variances[:, None] * spectrum.scales
