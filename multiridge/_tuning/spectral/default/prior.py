"""A prior that is learned from the estimates that it shrinks: a scale mixture of normals.

Each estimate over its standard error is z ~ Σ_k π_k N(0, 1 + g_k), on a fixed grid of ratios g of
signal to noise that starts at 0. EM learns π. This is the adaptive shrinkage of Stephens (2017).
"""

import numpy as np

_EM_STEPS = 3  # in a round. Run to its end, EM trusts the early rounds' estimates too far.
# Small variances and zeros look alike, and zeros predict better. So EM counts some before any data.
_ZEROS_PER_GROUP, _ZEROS_PER_DIRECTION = 0.01, 0.04
_NODES = 128  # values of z² at which the mixture is evaluated, however many columns there are


class ScaleMixture:
    """A group's columns, and all targets, draw one variance. Leading axes are separate priors."""

    def __init__(self, shape: tuple[int, ...], sizes: np.ndarray, rank: float) -> None:
        self._weights = np.ones(shape)  # π, up to a factor: (..., grid)
        self._weights[..., 0] = shape[-1] - 1  # half of the coefficients start as zeros
        self._n_zeros = _ZEROS_PER_GROUP * len(sizes) + _ZEROS_PER_DIRECTION * min(rank, len(sizes))
        self._interpolate = len(sizes) > _NODES and not np.ptp(sizes)
        self._sizes = sizes[0] if self._interpolate else sizes[:, None]

    def shrink(self, squares: np.ndarray, n_targets: float, grid: np.ndarray) -> list[np.ndarray]:
        """Refit to each group's mean z². Returns the posterior mean and variance of g / (1 + g)."""
        if not self._interpolate:
            return self._refit(squares, np.ones_like(squares), n_targets, grid)
        # Each group is shared between the two nearest nodes, which are even in log(1 + z²).
        levels = np.log1p(squares)
        spacing = levels.max(-1, keepdims=True) / (_NODES - 1.5) + 1e-12
        nodes, places = np.expm1(spacing * np.arange(_NODES)), levels / spacing
        below = places.astype(int)
        past = places - below
        below += _NODES * np.arange(spacing.size).reshape(spacing.shape)
        counts = np.bincount(below.ravel(), 1 - past.ravel(), nodes.size)
        counts += np.bincount(below.ravel() + 1, past.ravel(), nodes.size)
        tables = self._refit(nodes, counts.reshape(nodes.shape), n_targets, grid)
        return [table.take(below) * (1 - past) + table.take(below + 1) * past for table in tables]

    def _refit(
        self, squares: np.ndarray, counts: np.ndarray, n_targets: float, grid: np.ndarray
    ) -> list[np.ndarray]:
        totals = 1 + grid[..., None, :]
        misfit = (np.log(totals) + squares[..., None] / totals) * (n_targets * self._sizes / 2)
        likelihood = np.exp((misfit.min(-1, keepdims=True) - misfit).clip(min=-200))  # no underflow
        for _ in range(_EM_STEPS):
            posterior = likelihood * self._weights[..., None, :]
            posterior /= posterior.sum(-1, keepdims=True)
            # One more group, spread over the grid, keeps every component alive.
            self._weights = (posterior * counts[..., None]).sum(-2) + 1 / grid.shape[-1]
            self._weights[..., 0] += self._n_zeros
        factors = grid[..., None, :] / totals
        mean = (posterior * factors).sum(-1)
        return [mean, (posterior * (factors - mean[..., None]) ** 2).sum(-1)]
