"""Penalties from expectation propagation, under priors that are learned from the data.

If a prior mixes zero-mean Gaussians, the posterior mean that expectation propagation converges to
is a multi-ridge solution. Each coefficient has a Gaussian site. The sites share one variance, as in
vector approximate message passing, so that a round needs no factorisation.

Arrays lead with an axis over two priors. Both learn a mixture of variances on a fixed grid. The
adaptive one also learns what share of the coefficients is zero; the sparse one holds it at 99%.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from .spectrum import Spectrum, matmul, row_products

PRIORS = ("adaptive", "sparse")
ROUNDS = 40

_GRID_SIZE = 12
_ZERO_PSEUDO_SHARE = 0.01  # of the groups, counted as zeros before any data
_SPARSE_ODDS = 99
_NOISE_PSEUDO_ROWS = 2  # hold the noise near its start, or it may drift to zero on wide data


class Round(NamedTuple):
    """The estimate under each prior, over the live columns."""

    coef: np.ndarray  # (priors, M, D)
    log_lambdas: np.ndarray  # (priors, D)
    log_forecast: (
        np.ndarray
    )  # (priors,): of the error on a new row, by generalised cross-validation


class Mixture:
    """The two priors. The columns of a group draw their variance together."""

    def __init__(self, variances: np.ndarray, groups: np.ndarray, n_targets: float) -> None:
        self.variances, self.groups, self.n_targets = variances, groups, n_targets
        self.weights = np.full((len(PRIORS), 1, len(variances)), 1 / (len(variances) - 1))
        self.weights[..., 0] = 1
        self._order = groups.argsort()
        self._firsts = np.flatnonzero(np.diff(groups[self._order], prepend=-1))

    def pool(self, values: np.ndarray) -> np.ndarray:
        """Sum axis 1, which runs over columns, within each group."""
        ordered = values[:, self._order]
        tied = len(self._firsts) < len(self.groups)
        return np.add.reduceat(ordered, self._firsts, axis=1) if tied else ordered

    def shrink(self, squares: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Refit to estimates r with these squares and error variances v, by steps of EM.

        Returns the posterior's mean over r, and its variance over v.
        """
        totals = spread[..., None] + self.variances
        misfit = self.pool(np.log(totals) + squares[..., None] / totals) * (self.n_targets / 2)
        likelihood = np.exp((misfit.min(2, keepdims=True) - misfit).clip(min=-200))
        for _ in range(3):
            posterior = likelihood * self.weights
            posterior /= posterior.sum(2, keepdims=True)
            self.weights = posterior.sum(1, keepdims=True) + 1 / _GRID_SIZE
            self.weights[0, 0, 0] += _ZERO_PSEUDO_SHARE * len(self._firsts)
            self.weights[1, 0, 0] = _SPARSE_ODDS * self.weights[1, 0, 1:].sum()
        factors = self.variances / totals
        weighted = posterior[:, self.groups] * factors
        mean = weighted.sum(2).clip(1e-9, 1 - 1e-12)
        return mean, mean + ((weighted * factors).sum(2) - mean**2).clip(min=0) * squares / spread


def propagate(spectrum: Spectrum, alpha: float, labels: np.ndarray) -> Iterator[Round]:
    """Endless rounds from the shared penalty α. `labels` are the live columns' groups."""
    X, values, n_spare = spectrum.X, spectrum.values, spectrum.n_spare
    forward, back, leftover, n_targets = _decorrelate(spectrum, alpha)
    Y = matmul(forward, spectrum.Y)
    X_squared, D = X * X, X.shape[1]
    width = np.full((len(PRIORS), 1), spectrum.n_rows / alpha)  # the sites' variance / the noise's
    centres = np.zeros((len(PRIORS), len(Y), D))
    first_noise = ((Y**2 / (1 + width[0] * values)).sum() + leftover) / n_spare
    mixture, step, last_move = None, np.full((len(PRIORS), D), 0.25), centres.copy()
    while True:
        damping = 1 / (1 + width * values)
        residuals = (Y - matmul(centres, X.T)) * damping[:, None]
        pull, precision = matmul(residuals, X), matmul(damping, X_squared)
        precision = precision.clip(min=1e-12 * precision.max())
        leverage = (width * precision).clip(max=1 - 1e-12)
        coef = matmul((centres + width[:, None] * pull).mT, back.T).mT
        noise = (residuals**2).sum((1, 2))[:, None] + leftover
        noise += _NOISE_PSEUDO_ROWS * first_noise
        unspent = n_spare - leverage.sum(1, keepdims=True) + _NOISE_PSEUDO_ROWS
        noise /= unspent

        # The cavity: what the data and the other sites say of each coefficient.
        estimates, spread = centres + pull / precision[:, None], (1 - leverage) / precision
        if mixture is None:
            grid = noise[0] * _variance_grid(width[0, 0], float(np.median(spread)), D)
            groups = np.unique(labels, return_inverse=True)[1]
            mixture = Mixture(grid, groups, n_targets)
        kept, variance = mixture.shrink((estimates**2).sum(1), noise * spread)
        penalties = mixture.pool(1 - kept) / mixture.pool(kept * spread)
        forecast = noise[:, 0] * (n_spare + _NOISE_PSEUDO_ROWS) / unspent[:, 0]
        yield Round(coef, np.log(penalties)[:, mixture.groups] / 2, np.log(forecast))

        # Match the posterior's means, and the sum of its variances.
        width = width * variance.sum(1, keepdims=True) / leverage.sum(1, keepdims=True)
        move = estimates * (kept - (1 - kept) * width / spread)[:, None] - centres
        # Collinear columns move together and overshoot, so each slows down when it turns back.
        step = (step * np.where((move * last_move).sum(1) < 0, 0.5, 1.2)).clip(max=0.6)
        centres, last_move = centres + step[:, None] * move, move


def _variance_grid(shared: float, spread: float, n_columns: int) -> np.ndarray:
    """Zero, then from barely visible in the noise to the whole signal in one column."""
    low = min(max(0.3 * shared, 0.1 * spread), spread)
    return np.append(0, np.geomspace(low, max(shared * n_columns, 20 * spread), _GRID_SIZE))


def _decorrelate(spectrum: Spectrum, alpha: float) -> tuple[np.ndarray, np.ndarray, float, float]:
    """A map to targets of equal, independent noise; its inverse; their leftover; their number.

    The number is an effective one: a copy of a target, or a constant one, is no further evidence.
    """
    whitened = spectrum.Y / np.sqrt(1 + spectrum.values * spectrum.n_rows / alpha)
    sizes, axes = eigh(row_products(whitened) + spectrum.leftover_products)
    sizes = sizes.clip(min=0) / max(sizes.sum(), 1e-100)
    scales = np.sqrt(sizes + 1 / spectrum.n_spare)  # few rows cannot resolve many targets
    forward, evidence = (axes / scales).T, (sizes / scales**2).clip(min=1e-100)
    leftover = (matmul(forward, spectrum.leftover_products) * forward).sum()
    n_targets = evidence.sum() ** 2 / (evidence**2).sum()
    return forward, axes * scales, max(leftover, spectrum.leftover / scales.max() ** 2), n_targets
