"""Posteriors on a grid: over any options, and over ridge's strength.

A posterior mean moves smoothly with the data, where a minimum would jump.
"""

from typing import NamedTuple

import numpy as np

from .sample import TINY, matmul

STRENGTHS = np.logspace(-4, 11, 46)  # the signal's variance over the noise's: from none to exact

_EM_STEPS = 3  # run to its end, EM leaves a prior of a few spikes
_PSEUDO_PROBLEMS = 5  # the weight of the first prior, so that a few problems rule nothing out


class Posterior(NamedTuple):
    weights: np.ndarray  # (B, options)
    deviance: np.ndarray  # (B,): over all options together


def posterior(deviances: np.ndarray, prior: np.ndarray | float = 1) -> Posterior:
    """From each problem's −2 log likelihood of each option, (B, options).

    With several problems, EM refits the prior, so one with weak evidence follows the others.
    """
    least = deviances.min(1)
    likelihood = (least[:, None] - deviances) / 2
    np.exp(likelihood, out=likelihood)
    prior = prior + np.full(deviances.shape[1], TINY)
    prior = pseudo = _PSEUDO_PROBLEMS * prior / prior.sum()
    for _ in range(min(_EM_STEPS, len(deviances) - 1)):
        prior = prior * matmul(1 / matmul(prior, likelihood.T), likelihood) + pseudo
    evidence = matmul(prior, likelihood.T)
    likelihood *= prior
    likelihood /= evidence[:, None]
    return Posterior(likelihood, least - 2 * np.log(evidence))


class RidgePath:
    """Ridge regression at each strength w, for a kernel with the eigenvalues s.

    It leaves the share d = 1 / (1 + w s) of each direction of y in its residual. Each direction
    holds `counts` observations, and `n_outside` more are in none. `n_unseen` is the number of
    directions of the coefficients that the rows do not reach.
    """

    def __init__(
        self,
        values: np.ndarray,
        counts: np.ndarray,
        n_outside: float,
        n_unseen: float,
        strengths: np.ndarray = STRENGTHS,
    ) -> None:
        self.values = values
        self.strengths = strengths
        self.counts = counts
        self.n_outside = n_outside
        self.unexplained = d = 1 / (1 + strengths[:, None] * values)  # (A, R)
        # Uniform in the log of what the fit leaves open. So the flat ends of the path weigh no more
        # than any other one model, unless the rows just determine the coefficients: then each
        # further digit of precision counts.
        self._prior = matmul(counts, (d * (1 - d)).T) / (self.freedom(d) + n_unseen + TINY)

    def freedom(self, d: np.ndarray) -> np.ndarray:
        """The residual degrees of freedom, N − tr H, of a fit that leaves d: (..., R) to (...)."""
        return np.vecdot(d, self.counts) + self.n_outside

    def n_squares(self, d: np.ndarray) -> np.ndarray:
        """How many squares of equal size the residuals amount to, by Satterthwaite's formula."""
        return np.maximum(self.freedom(d) ** 2 / (self.freedom(d * d) + TINY), 1)

    def deviances(self, misfits: np.ndarray, presence: np.ndarray | float = 1) -> np.ndarray:
        """−2 log marginal likelihood at the best noise, from y' (I + w K)⁻¹ y. Both are (B, A)."""
        counts = self.counts * presence
        size = counts.sum(-1, keepdims=True) + self.n_outside
        return size * np.log(misfits) - matmul(counts, np.log(self.unexplained).T)

    def weigh(self, deviances: np.ndarray) -> tuple[np.ndarray, Posterior]:
        """Each problem's strength, (B, 1), as the geometric mean of its posterior; and that."""
        found = posterior(deviances, self._prior)
        return np.exp(matmul(found.weights, np.log(self.strengths)[:, None])), found
