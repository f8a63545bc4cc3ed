"""Penalties from expectation propagation (Minka, 2001) under a learned prior.

Each coefficient's prior is replaced by a Gaussian site. The sites share one variance, as in vector
approximate message passing (Rangan, Schniter and Fletcher, 2019), so a round factors nothing. The
posterior mean at the fixed point is a multi-ridge solution. docs/default.md has the equations.
Variances are in units of the noise's. Leading axes are independent problems.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._linalg import eigh_upper
from .prior import ScaleMixture
from .sample import matmul
from .spectrum import TINY, Spectrum, Targets, sum_squares

MOST_ROUNDS = 40  # very wide data does not settle: its prior drifts on, and predicts no better
_SETTLED = 2e-3  # the relative change of the residuals in a round
_GRID_SIZE = 12  # of the prior's non-zero variances: 6 lose on the first example, 20 gain nothing
_NOISE_PSEUDO_ROWS = 2  # hold the noise near ridge's, or it may drift to zero on wide data
# Collinear columns move together and overshoot. So a site takes only a share of its update, which
# falls when it turns back and rises while it keeps its way.
_FIRST_STEP, _LONGEST_STEP, _ON_TURNING, _ON_KEEPING = 0.25, 0.6, 0.5, 1.2
_MARGIN = 1e-12  # keeps shares off 0 and 1, which would be infinite penalties or variances
_STEEPEST = 0.999  # the mean slope may pass 1, where the matching variance would be negative


class Gaussian(NamedTuple):
    mean: np.ndarray  # (..., M, D)
    variance: np.ndarray  # (..., D), or (..., 1) if the columns share it


class Fit(NamedTuple):
    """Ridge regression about the sites' means."""

    coef: np.ndarray  # (..., M, D)
    residuals: np.ndarray  # (..., M, R)
    unexplained: np.ndarray  # (..., R): d


def propagate(
    spectrum: Spectrum, targets: Targets, start: np.ndarray, groups: np.ndarray
) -> Iterator[tuple[Fit, np.ndarray]]:
    """Each round's fit and log λ, from ridge with the prior variance `start`, until they settle.

    `groups` numbers the live columns' groups from 0.
    """
    X_squared, leftover, sizes = spectrum.X**2, targets.leftover(), np.bincount(groups)
    outside = matmul(targets.outside, targets.outside.mT)
    n_rows = spectrum.counts.sum() + spectrum.n_outside
    order, firsts = groups.argsort(), sizes.cumsum() - sizes
    prior = ScaleMixture((*start.shape[:-1], _GRID_SIZE + 1), sizes, spectrum.counts.sum())
    sites = Gaussian(np.zeros((*targets.rotated.shape[:-1], len(groups))), start)
    step, last_move, last_residuals = np.array(_FIRST_STEP), sites.mean, 0 * targets.rotated

    def by_group(values: np.ndarray) -> np.ndarray:
        ordered = values.take(order, -1)
        return np.add.reduceat(ordered, firsts, -1) / sizes if len(sizes) < len(order) else ordered

    for count in range(MOST_ROUNDS):
        fit, cavity = _regress(spectrum, X_squared, targets, sites)
        misfit = sum_squares(fit.residuals) + leftover
        freedom = (spectrum.counts * fit.unexplained).sum(-1, keepdims=True) + spectrum.n_outside
        typical = np.exp(np.log(cavity.variance).mean(-1, keepdims=True))
        if not count:
            first_noise = misfit / freedom
            grid = first_noise * _variance_grid(start, typical, len(groups))
        noise = (misfit + _NOISE_PSEUDO_ROWS * first_noise) / (freedom + _NOISE_PSEUDO_ROWS)

        squares, n_targets = _whitened_squares(cavity.mean, fit.residuals, outside, n_rows)
        z_squared = squares / (noise * cavity.variance)
        moments = prior.shrink(by_group(z_squared), n_targets, grid / (noise * typical))
        kept, doubt = (moment.take(groups, -1).clip(_MARGIN, 1 - _MARGIN) for moment in moments)
        penalties = by_group(1 - kept) / by_group(kept * cavity.variance)  # which shrink as much
        yield fit, np.log(penalties).take(groups, -1) / 2
        if (sum_squares(fit.residuals - last_residuals) < _SETTLED**2 * misfit).all():
            return

        matched = _match_moments(sites, cavity, kept, kept + doubt * z_squared)
        move = matched.mean - sites.mean
        turning = (move * last_move).sum(-2, keepdims=True) < 0
        step = (step * np.where(turning, _ON_TURNING, _ON_KEEPING)).clip(max=_LONGEST_STEP)
        sites = Gaussian(sites.mean + step * move, matched.variance)
        last_move, last_residuals = move, fit.residuals


def _regress(
    spectrum: Spectrum, X_squared: np.ndarray, targets: Targets, sites: Gaussian
) -> tuple[Fit, Gaussian]:
    """The fit, and the cavity: what the data and the other sites say of each coefficient."""
    d = spectrum.unexplained(targets, sites.variance)
    residuals = (targets.rotated - matmul(sites.mean, spectrum.X.T)) * d[..., None, :]
    pull, precision = matmul(residuals, spectrum.X), matmul(d, X_squared)
    precision = precision.clip(min=_MARGIN * precision.max(-1, keepdims=True))
    variance = (1 - sites.variance * precision).clip(min=_MARGIN) / precision
    cavity = Gaussian(sites.mean + pull / precision[..., None, :], variance)
    return Fit(sites.mean + sites.variance[..., None] * pull, residuals, d), cavity


def _whitened_squares(
    estimates: np.ndarray, residuals: np.ndarray, outside: np.ndarray, n_rows: float
) -> tuple[np.ndarray, float]:
    """Each column's sum of squares over targets of equal, independent noise, and their number.

    The number is an effective one: a copy of a target, or a constant one, is no further evidence.
    """
    if estimates.shape[-2] == 1:
        return estimates[..., 0, :] ** 2, 1.0
    sizes, axes = eigh_upper(matmul(residuals, residuals.T) + outside)
    sizes = sizes.clip(min=0) / (sizes.sum() + TINY)
    weights = 1 / (sizes + 1 / n_rows)  # few rows cannot resolve a smaller share of the noise
    evidence = sizes * weights + TINY
    squares = matmul(weights / evidence.sum(), matmul(axes.T, estimates) ** 2)
    return squares, evidence.sum() ** 2 / (evidence**2).sum()


def _match_moments(
    sites: Gaussian, cavity: Gaussian, kept: np.ndarray, slope: np.ndarray
) -> Gaussian:
    """Sites for a posterior whose mean is `kept`, and variance `slope`, times the cavity's."""
    present = (sites.variance / (sites.variance + cavity.variance)).mean(-1, keepdims=True)
    wanted = slope.mean(-1, keepdims=True).clip(max=_STEEPEST)
    variance = sites.variance * (wanted / (1 - wanted)) / (present / (1 - present + _MARGIN))
    factors = kept - (1 - kept) * variance / cavity.variance
    return Gaussian(cavity.mean * factors[..., None, :], variance)


def _variance_grid(ridge: np.ndarray, cavity: np.ndarray, n_columns: int) -> np.ndarray:
    """Zero, then from barely visible in the noise to the whole signal in one column."""
    low, high = (0.3 * ridge).clip(0.1 * cavity, cavity), np.maximum(ridge * n_columns, 20 * cavity)
    return np.concatenate([0 * low, low * (high / low) ** np.linspace(0, 1, _GRID_SIZE)], -1)
