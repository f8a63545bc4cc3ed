"""Training rows in the basis of their singular vectors, where ridge regression is diagonal.

With X X' = U Diag(s) U', and a prior variance w = 1/λ² for every coefficient in units of the
noise's, ridge leaves the share d = 1 / (1 + w s) of each direction of y in its residual.
Arrays of targets may lead with axes over independent problems.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import svd

from ...._data.memory import check_fits
from ...._linalg import eigh_upper
from .sample import HOST, Sample, matmul, ramp

TINY = 1e-100  # keeps logarithms finite where y is all zero
_ROUND_OFF = 1e-14  # the share of a sum of squares that float64 cannot tell from zero
_COLLINEAR = 1e-12  # the same for a column that others explain, in data that was once float32
_COPIES = 4  # of X that are held at once
_VARIANCES = np.logspace(-4, 11, 61)  # on offer to ridge, times X's sum of squares: none to exact
_EMPTY = (1e-3, 1e-2)  # of the usual variance: where a direction turns from empty to present


def sum_squares(values: np.ndarray) -> np.ndarray:
    """(..., M, n) to (..., 1)."""
    return (values**2).sum((-2, -1))[..., None]


class Targets(NamedTuple):
    rotated: np.ndarray  # (..., M, R): Y U
    outside: np.ndarray  # (..., M, n): what no column explains
    presence: np.ndarray  # (..., R): 0 for a direction that is no observation, otherwise 1

    def leftover(self) -> np.ndarray:
        """The sum of squares outside U, (..., 1). Round-off keeps it above zero."""
        return sum_squares(self.outside) + _ROUND_OFF * sum_squares(self.rotated) + TINY


class Spectrum:
    """The `live` columns times their `scales`, once those of scale zero are regressed out."""

    def __init__(self, sample: Sample, scales: np.ndarray) -> None:
        check_fits(_COPIES * sample.X.nbytes, "The default fit", "Name an optimizer and an init.")
        squares = HOST.column_dots(sample.X, sample.X)
        self._free = (scales == 0) & (squares > 0)
        norms = np.sqrt(squares[self._free])
        left, sizes, right = svd(sample.X[:, self._free] / norms, full_matrices=False)
        rank = np.count_nonzero(sizes**2 > _COLLINEAR)
        self._basis = basis = left[:, :rank]
        self._to_basis = right[:rank].T / sizes[:rank] / norms[:, None]
        self._slopes = matmul(basis.T, sample.X)
        X = sample.X - matmul(basis, self._slopes)
        self.live = (scales > 0) & (HOST.column_dots(X, X) > _COLLINEAR * squares)
        self.scales = scales[self.live]
        X = X.compress(self.live, 1)
        X *= self.scales

        self._wide = 0 < max(len(X), sample.size) - rank <= X.shape[1]
        self.values, self.U, self.X = _decompose_wide(X, basis) if self._wide else _decompose(X)
        self.variances = _VARIANCES / (self.values.sum() or 1)
        self._U_squared, free_leverage = self.U**2, (basis**2).sum(1)
        self._outside = (1 - free_leverage - self._U_squared.sum(1)) * (not self._wide)
        # The observations that each direction holds, and those outside U.
        self.counts = matmul(sample.counts, self._U_squared)
        spent = self.counts.sum() + (sample.counts * free_leverage).sum()
        self.n_outside = 0 if self._wide else max(sample.size - spent, 0)

    def project(self, Y: np.ndarray) -> Targets:
        """Targets of shape (..., M, n) in this basis."""
        Y = Y - matmul(matmul(Y, self._basis), self._basis.T)
        rotated = matmul(Y, self.U)
        if not self._wide:
            return Targets(rotated, Y - matmul(rotated, self.U.T), np.ones_like(rotated[..., 0, :]))
        # Centring, whole or by batch, empties directions of both X and y. As observations they
        # would say that there is no noise, and would give away any row that is left out.
        squares, weaker = (rotated**2).sum(-2), slice(2 * len(self.values) // 3 + 1)
        empty = 1 - ramp((self.values + TINY) / (self.values[weaker].mean() + TINY), _EMPTY)
        in_empty = (squares * empty).sum(-1) / (empty.sum() + TINY)
        noisy = ramp(in_empty / (squares[..., weaker].mean(-1) + TINY), _EMPTY)
        return Targets(rotated, 0 * Y, 1 - empty * (1 - noisy[..., None]))

    def reduce(self, held_out: Sample, Y: np.ndarray) -> Sample:
        """Other rows in the terms of `X`, less what the free columns predict when fitted to Y."""
        coordinates = matmul(held_out.X[:, self._free], self._to_basis)
        X = (held_out.X - matmul(coordinates, self._slopes))[:, self.live] * self.scales
        return held_out._replace(X=X, Y=held_out.Y - matmul(matmul(Y, self._basis), coordinates.T))

    def unexplained(self, targets: Targets, variance: np.ndarray) -> np.ndarray:
        """d for each prior variance: (..., 1) to (..., R)."""
        return targets.presence / (1 + variance * self.values)

    def leave_one_out(self, targets: Targets, residuals: np.ndarray, d: np.ndarray) -> np.ndarray:
        """r / (1 − H_ii) for each row, (..., M, n), from a fit's residuals in this basis."""
        slack = matmul(d, self._U_squared.T) + self._outside
        present = 1 - matmul(1 - targets.presence, self._U_squared.T) if self._wide else 1
        factors = present / slack.clip(min=_ROUND_OFF)
        return (matmul(residuals, self.U.T) + targets.outside) * factors[..., None, :]

    def deviances(self, targets: Targets) -> np.ndarray:
        """−2 log marginal likelihood of each of the A `variances` at its best noise, (..., A)."""
        gains, counts = 1 + self.values[:, None] * self.variances, self.counts * targets.presence
        misfit = matmul((targets.rotated**2).sum(-2), 1 / gains) + targets.leftover()
        size = counts.sum(-1, keepdims=True) + self.n_outside
        return size * np.log(misfit) + matmul(counts, np.log(gains))

    def error_freedom(self) -> np.ndarray:
        """How many squares each of the `variances` leaves in its residuals, in effect."""
        d = 1 / (1 + self.variances[:, None] * self.values)
        first, second = ((self.counts * d**power).sum(1) + self.n_outside for power in (1, 2))
        return (first**2 / (second + TINY)).clip(min=1)

    def best_variance(self, deviances: np.ndarray) -> np.ndarray:
        """The posterior's geometric mean, (..., 1), which unlike its mode moves smoothly.

        The prior is uniform in the fit's degrees of freedom, so that the flat ends of the grid,
        which interpolate or predict zero, weigh no more than any other one model.
        """
        gains = self.variances[:, None] * self.values
        prior = (self.counts * gains / (1 + gains) ** 2).sum(1) + TINY
        posterior = prior * np.exp((deviances.min(-1, keepdims=True) - deviances) / 2)
        return np.exp((posterior * np.log(self.variances)).sum(-1) / posterior.sum(-1))[..., None]


def _decompose(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """s, U and U'X, from X'X. Directions without variance are left outside."""
    values, V = eigh_upper(HOST.grams(X[None])[0])
    seen = values > _ROUND_OFF * values.sum()
    values, V = values[seen], V[:, seen]
    return values, matmul(X, V / np.sqrt(values)), V.T * np.sqrt(values)[:, None]


def _decompose_wide(X: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """s, U and U'X, from X X'. U spans everything but the `free` directions."""
    kernel = HOST.grams(X.T[None])[0]
    trace, rank = kernel.trace(), len(X) - free.shape[1]
    # Lifting the free directions to the top parts them from those that X merely lacks.
    values, U = eigh_upper(kernel + 2 * trace * matmul(free, free.T))
    values, U = values[:rank] * (values[:rank] > _ROUND_OFF * trace), U[:, :rank]
    return values, U, matmul(U.T, X)
