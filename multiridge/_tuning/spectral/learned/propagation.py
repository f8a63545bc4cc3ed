"""Penalties from expectation propagation (Minka, 2001) under a learned prior.

Each coefficient's prior is replaced by a Gaussian site. The sites share one variance, as in vector
approximate message passing (Rangan, Schniter and Fletcher, 2019), so a round factors nothing. The
posterior mean at the fixed point is a multi-ridge solution.

The sites N(m_j, w) start as robust ridge, with m = 0. With X X' = U Diag(s) U' and
d = 1 / (1 + w s), a round has five steps:

1. Regress about the sites: r = U (d ⊙ U'(y − X m)), and the noise is σ² = ‖r‖² / Σ d.
2. Take each cavity. With q_j = Σ_k d_k (U'X)_kj², its mean is c_j = m_j + x_j'r / q_j and its
   variance is v_j = 1 / q_j − w.
3. Refit the prior of z_j = c_j / (σ √v_j), as `prior.py` describes.
4. Shrink. The posterior mean is f_j c_j, where f_j = E[g / (1 + g)]. Its slope in c_j is
   a_j = f_j + z_j² Var[g / (1 + g)].
5. Match moments. w changes until the mean of w / (w + v_j) is that of a_j, and m_j takes a damped
   step toward c_j (f_j − (1 − f_j) w / v_j).

At the fixed point, λ_j² = (1 − f_j) / (f_j v_j).

On precise data with correlated columns, the damped steps leave a strong column's mean many standard
errors short, and its neighbours are credited with the rest. Late rounds then take r from the
multi-ridge fit with those λ, and set m_j = (1 / λ_j² − w) x_j'r, which makes step 1 give that r.
They serve only the probabilities, since their penalties predict worse on real tables.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from ...._solvers.svd import thin_svd
from ..sample import TINY, matmul
from ..spectrum import (
    ROUND_OFF,
    MultiRidgeFactor,
    Spectrum,
    Targets,
    multi_ridge_products,
    sum_squares,
)
from .prior import ScaleMixture, variance_grid

MOST_ROUNDS = 32
DAMPED_ROUNDS = 24  # more gain about 1%, and on wide data they are most of the time

# Exact rounds follow the damped ones only if a strong column's mean is still moving.
_STRONG = 300  # z²
_MOVING = 1e-3  # the square of its move, in standard errors
_SETBACK = 2  # of the error. Nothing damps such a round, so one that swings is taken back.
_SETTLED = 2e-3  # the relative change of the residuals in a round
_NOISE_PSEUDO_ROWS = 2  # hold the noise near ridge's, or it may drift to zero on wide data
# Collinear columns move together and overshoot. So a site takes only a share of its update, which
# falls when it turns back and rises while it keeps its way.
_FIRST_STEP = 0.4
_LONGEST_STEP = 0.8
_ON_TURNING = 0.5
_ON_KEEPING = 1.2
_FASTEST_GROWTH = 2  # of the sites' variance in a round: a leap would set the rounds swinging
_MARGIN = 1e-12  # keeps shares off 0 and 1, which would be infinite penalties or variances
_STEEPEST_MEAN = 0.999  # a slope may pass 1, where the variance that matches it would be negative
_STEEPEST = 0.8  # the same for one column's slope, which is far noisier


class Gaussian(NamedTuple):
    mean: np.ndarray  # (B, M, D)
    variance: np.ndarray  # (B, D), or (B, 1) if the columns share it


class Mixtures(NamedTuple):
    """Mixtures of the targets whose residuals are uncorrelated. They are no more than the rows."""

    rotated: np.ndarray  # (B, mixtures, R)
    axes: np.ndarray  # (M, mixtures), orthonormal
    precisions: np.ndarray
    n_effective: float  # a copy of a target, or a constant one, is no further evidence


class Round(NamedTuple):
    """The posterior's mean is `kept` times the cavity's, and its variance `slope` times."""

    kept: np.ndarray  # (B, D)
    slope: np.ndarray  # (B, D): also the derivative of the one mean in the other
    sites: Gaussian
    cavity: Gaussian
    residuals: np.ndarray  # (B, M, R): of ridge about the sites
    unexplained: np.ndarray  # (B, R): by ridge about the sites
    noise: np.ndarray  # (B, 1): σ²
    error: float  # by generalised cross-validation, summed over all targets


class Propagation:
    """The prior variances, (B, live columns), that shrink as much as the last damped round does."""

    def __init__(
        self, spectrum: Spectrum, Y: np.ndarray, max_iter: int, verbose: bool = False
    ) -> None:
        self.spectrum, self.Y = spectrum, Y
        self.targets = spectrum.project(Y)
        self.history: list[float] = []
        most = min(max_iter, MOST_ROUNDS)
        start = spectrum.likely_strength(self.targets)
        self.mixtures = _decorrelated(spectrum, self.targets, start)
        rounds = propagate(spectrum, self.targets, self.mixtures, start, most)
        for self.last in tqdm(rounds, "auto", most) if verbose else rounds:
            if len(self.history) < DAMPED_ROUNDS:
                self._last_damped = self.last
            self.history.append(self.last.error)
        self.variances = _variances(spectrum, self._last_damped.kept, self._last_damped.cavity)

    def leave_one_out(self) -> np.ndarray:
        """The multi-ridge fit's residuals, under the leverage of the whole procedure.

        A column whose variance owes much to one row follows that row more closely than a fixed
        variance would let it. So the leverage is that of the variances which match each column's
        slope. Those are capped, so it is never taken as less than under the sites' shared variance.
        """
        spectrum, targets, last = self.spectrum, self.targets, self._last_damped
        slope = last.slope.clip(max=_STEEPEST)
        matching = np.maximum(self.variances, last.cavity.variance * slope / (1 - slope))
        residuals = np.empty_like(targets.rotated)
        one_minus_h = spectrum.one_minus_leverage(last.unexplained)
        for b, presence in enumerate(targets.presence):
            fit = MultiRidgeFactor(spectrum, presence, self.variances[b])
            residuals[b] = fit.residuals(targets.rotated[b])
            sloped = MultiRidgeFactor(spectrum, presence, matching[b])
            one_minus_h[b] = np.minimum(one_minus_h[b], sloped.one_minus_leverage())
        return spectrum.leave_one_out(targets, residuals, one_minus_h)


def propagate(
    spectrum: Spectrum, targets: Targets, mixtures: Mixtures, start: np.ndarray, most: int
) -> Iterator[Round]:
    """The rounds, from ridge at the strength `start`, until the residuals settle."""
    X, path, groups = spectrum.X, spectrum.path, spectrum.rows.groups
    X_squared = spectrum.squares()
    leftover = targets.leftover()
    Y, _, precisions, n_targets = mixtures
    prior = ScaleMixture(len(Y), groups.sizes, n_targets, path.counts.sum())
    sites = Gaussian(np.zeros((*Y.shape[:2], X.shape[1])), start)
    step: np.ndarray | float = _FIRST_STEP
    last_move, last_residuals, last_errors = sites.mean, np.zeros_like(Y), leftover

    for count in range(most):
        d = spectrum.unexplained(targets, sites.variance)
        residuals = (Y - matmul(sites.mean, X.T)) * d[:, None]
        cavity = _cavity(sites, matmul(residuals, X), matmul(d, X_squared))

        misfit = sum_squares(residuals) + leftover
        freedom = path.freedom(d[:, None])
        typical = np.exp(np.log(cavity.variance).mean(1, keepdims=True))
        if not count:
            first_noise = misfit / freedom
            # From barely visible in the noise to the whole signal in one column.
            low = (0.3 * start).clip(0.1 * typical, typical)
            grid = first_noise * variance_grid(low, np.maximum(start * X.shape[1], 20 * typical))
        noise = (misfit + _NOISE_PSEUDO_ROWS * first_noise) / (freedom + _NOISE_PSEUDO_ROWS)

        squares = np.einsum("m,bmd->bd", precisions, cavity.mean**2)
        z_squared = spectrum.rows.credit * squares / (noise * cavity.variance)
        kept, doubt = prior.shrink(groups.means(z_squared), grid / (noise * typical))
        kept = groups.spread(kept).clip(_MARGIN, 1 - _MARGIN)
        slope = kept + groups.spread(doubt) * z_squared
        errors = misfit * (spectrum.rows.size / freedom) ** 2
        if count >= DAMPED_ROUNDS and (errors > _SETBACK * last_errors).any():
            return
        yield Round(kept, slope, sites, cavity, residuals, d, noise, errors.sum())
        if (sum_squares(residuals - last_residuals) < _SETTLED**2 * misfit).all():
            return

        matched = _match_moments(sites, cavity, kept, slope)
        move = matched.mean - sites.mean
        if count + 1 < DAMPED_ROUNDS:
            turning = np.einsum("bmd,bmd->bd", move, last_move)[:, None] < 0
            step = np.minimum(step * np.where(turning, _ON_TURNING, _ON_KEEPING), _LONGEST_STEP)
            # A damped mean lags behind its match. Were the variance to fall below that lag, precise
            # data would be fitted about the wrong means, and their error credited to other columns.
            lag = np.einsum("m,bmd->b", precisions, ((1 - step) * move) ** 2)[:, None] / X.shape[1]
            variance = np.maximum(matched.variance, np.minimum(lag / noise, sites.variance))
            sites = Gaussian(sites.mean + step * move, variance)
        else:
            moves = np.einsum("m,bmd->bd", precisions, move**2) / (noise * cavity.variance)
            if count < DAMPED_ROUNDS and not (moves[z_squared > _STRONG] > _MOVING).any():
                return
            variances = _variances(spectrum, kept, cavity)
            products = multi_ridge_products(spectrum, Y, targets.presence, variances)
            sites = Gaussian(products * (variances - matched.variance)[:, None], matched.variance)
        last_move, last_residuals, last_errors = move, residuals, errors


def _variances(spectrum: Spectrum, kept: np.ndarray, cavity: Gaussian) -> np.ndarray:
    """The 1 / λ² under which a posterior mean is `kept` times its cavity's."""
    pool = spectrum.rows.groups.pool
    return pool(kept * cavity.variance) / pool(1 - kept)


def _decorrelated(spectrum: Spectrum, targets: Targets, strength: np.ndarray) -> Mixtures:
    if targets.rotated.shape[1] == 1:
        return Mixtures(targets.rotated, np.ones((1, 1)), np.ones(1), 1.0)
    (Y,) = targets.rotated
    residuals = np.hstack([Y * spectrum.unexplained(targets, strength), targets.outside[0]])
    axes, roots, _ = thin_svd(residuals)
    seen = roots >= ROUND_OFF * roots[0]
    shares = roots[seen] ** 2 / ((roots**2).sum() + TINY)
    # Few rows cannot resolve a smaller share of the noise.
    precisions = 1 / (shares + 1 / spectrum.rows.size)
    evidence = shares * precisions + TINY
    n_targets = evidence.sum() ** 2 / (evidence**2).sum()
    axes = axes[:, seen]
    return Mixtures(matmul(axes.T, Y)[None], axes, precisions / evidence.sum(), n_targets)


def _cavity(sites: Gaussian, products: np.ndarray, precision: np.ndarray) -> Gaussian:
    """What the data and the other sites say of each coefficient, from x_j'r and x_j'D x_j."""
    precision = np.maximum(precision, _MARGIN * precision.max(1, keepdims=True))
    variance = np.maximum(1 - sites.variance * precision, _MARGIN) / precision
    return Gaussian(sites.mean + products / precision[:, None], variance)


def _match_moments(
    sites: Gaussian, cavity: Gaussian, kept: np.ndarray, slope: np.ndarray
) -> Gaussian:
    """The sites that give each posterior its mean, and all of them their mean variance."""
    present = (sites.variance / (sites.variance + cavity.variance)).mean(1, keepdims=True)
    wanted = np.minimum(slope.mean(1, keepdims=True), _STEEPEST_MEAN)
    variance = sites.variance * (wanted / (1 - wanted)) / (present / (1 - present + _MARGIN))
    variance = np.minimum(variance, _FASTEST_GROWTH * sites.variance)
    factors = kept - (1 - kept) * variance / cavity.variance
    return Gaussian(cavity.mean * factors[:, None], variance)
