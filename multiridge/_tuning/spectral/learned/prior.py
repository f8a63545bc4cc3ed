"""A prior that is learned from the estimates that it shrinks: a scale mixture of normals.

Each estimate over its standard error is z ~ Σ_k π_k N(0, 1 + g_k), on a fixed grid of ratios g of
signal to noise that starts at 0. EM learns π. This is the adaptive shrinkage of Stephens (2017).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

# Some posterior means times the evidence, (B, any, groups), from the prior of g, its likelihood,
# f = g / (1 + g) and z².
PosteriorMean = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_GRID_SIZE = 12  # of the non-zero ratios: 6 lose on the paper's first example, and 20 gain nothing

_EM_STEPS = 5  # in a round. Run to its end, EM trusts the early rounds' estimates too far.
# Small variances and zeros look alike, and zeros predict better. So EM counts some before any data.
_ZEROS_PER_DIRECTION = 0.04
_NODES = 128  # values of z² at which the mixture is evaluated, however many columns there are
_POWERS = np.array([[1], [2]])
_FAINTEST = -200  # log likelihood below the best's: a fainter one would be a slow subnormal number


def variance_grid(low: np.ndarray | float, high: np.ndarray) -> np.ndarray:
    """Zero, and then a geometric series from `low` to `high`: from (B, 1) to (B, grid)."""
    return np.hstack([0 * high, low * (high / low) ** np.linspace(0, 1, _GRID_SIZE)])


class ScaleMixture:
    """A prior for each problem. A group's columns, and a problem's targets, draw one variance."""

    def __init__(self, n_problems: int, sizes: np.ndarray, n_targets: float, rank: float) -> None:
        self._weights = np.ones((n_problems, 1, _GRID_SIZE + 1))  # π, up to a factor
        self._weights[..., 0] = _GRID_SIZE  # half of the coefficients start as zeros
        # One more group, spread over the grid, keeps every component alive.
        self._pseudo_counts = np.full(_GRID_SIZE + 1, 1 / (_GRID_SIZE + 1))
        self._pseudo_counts[0] += _ZEROS_PER_DIRECTION * min(rank, len(sizes))
        self._interpolate = len(sizes) > _NODES and not np.ptp(sizes)
        self._n_draws = n_targets * (sizes[0] if self._interpolate else sizes)

    def shrink(self, squares: np.ndarray, grid: np.ndarray) -> list[np.ndarray]:
        """Refit to each group's mean z². Give the posterior mean and variance of g / (1 + g)."""
        mean, square = self._expected(_powers, squares, grid, _EM_STEPS)
        return [mean, (square - mean**2).clip(min=0)]  # a huge z² would magnify its round-off

    def inclusion(self, squares: np.ndarray, grid: np.ndarray, n_steps: int) -> np.ndarray:
        """Refit likewise. Give the probability that each effect exceeds its standard error."""
        return self._expected(self._exceeding, squares, grid, n_steps)[0]

    def _exceeding(
        self, prior: np.ndarray, likelihood: np.ndarray, f: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """Given g, an effect is N(f z, f). The root mean square of n effects is nearly normal."""
        f, n = f[..., None], self._n_draws
        mean = np.sqrt(f * f * squares[:, None] + f * np.maximum(1 - 1 / n, 0))
        spread = np.sqrt(f / n) + 1e-12
        chances = ndtr((mean - 1) / spread) + ndtr((-1 - mean) / spread)
        return prior @ (likelihood * chances)

    def _expected(
        self, mean: PosteriorMean, squares: np.ndarray, grid: np.ndarray, n_steps: int
    ) -> list[np.ndarray]:
        """Some posterior means for each group, after some steps of EM."""
        if not self._interpolate:
            return self._refit(mean, squares, 1.0, grid, n_steps)
        # Each group is shared between the two nearest nodes, which are even in log(1 + z²).
        levels = np.log1p(squares)
        spacing = (levels.max(1, keepdims=True) + 1e-12) / (_NODES - 1.5)
        nodes = np.expm1(spacing * np.arange(_NODES))
        places = levels / spacing
        below = places.astype(int)
        past = places - below
        below += _NODES * np.arange(len(nodes))[:, None]
        counts = np.bincount(below.ravel(), minlength=nodes.size)
        passed = np.bincount(below.ravel(), past.ravel(), nodes.size)
        counts = counts - passed
        counts[1:] += passed[:-1]
        tables = self._refit(mean, nodes, counts.reshape(len(nodes), 1, -1), grid, n_steps)
        return [table.take(below) + np.diff(table.ravel()).take(below) * past for table in tables]

    def _refit(
        self,
        mean: PosteriorMean,
        squares: np.ndarray,
        counts: np.ndarray | float,
        grid: np.ndarray,
        n_steps: int,
    ) -> list[np.ndarray]:
        """Take EM steps on π for values of z² that occur `counts` times, and give the means.

        A step is π_k ← Σ_j counts_j π_k L_kj / Σ_k π_k L_kj, plus the pseudo-counts. The
        likelihood L is (B, grid, values).
        """
        totals = 1 + grid[..., None]
        misfit = (np.log(totals) + squares[:, None] / totals) * (self._n_draws / 2)
        likelihood = np.exp(np.maximum(misfit.min(1, keepdims=True) - misfit, _FAINTEST))
        for _ in range(n_steps):
            weights = self._weights
            evidence = weights @ likelihood  # (B, 1, groups)
            claims = (counts / evidence) @ likelihood.mT
            self._weights = weights * claims + self._pseudo_counts
        means = mean(weights, likelihood, grid / (1 + grid), squares) / evidence
        return list(means.swapaxes(0, 1))


def _powers(prior: np.ndarray, likelihood: np.ndarray, f: np.ndarray, _: np.ndarray) -> np.ndarray:
    return prior * f[:, None] ** _POWERS @ likelihood
