"""The candidates' geometric mean, in the shares that predict unseen rows well.

This is stacking (Breiman, 1996), with the shares' posterior mean in place of the best shares: on
few rows, averaging beats choosing.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .candidates import Evidence
from .posterior import posterior
from .sample import TINY, matmul
from .spectrum import Spectrum, sum_squares
from .unseen import best_strength

_PARTS = 8  # the grid of shares deals this many equal parts among the candidates
_TAIL = 4  # the degrees of freedom of Student's t, as is usual for robust regression


class Blend(NamedTuple):
    lambdas: np.ndarray  # (B, D), also for the unpenalised columns
    errors: np.ndarray  # (B, M): on unseen rows
    ridge_error: np.ndarray  # (B,): plain ridge's
    residuals: list[np.ndarray]  # on each trial's rows, (B, M, n)


def blend(
    spectra: Sequence[Spectrum],
    log_lambdas: Sequence[np.ndarray],
    trials: Sequence[Evidence],
    favour: float = 0,
) -> Blend:
    """Of ridge on each spectrum and the other candidates' log λ, all from the whole data."""
    weights = [trial.share for trial in trials]
    n_unseen = spectra[0].rows.size * min(sum(weights), 1)
    by_spectrum = zip(*(trial.ridges for trial in trials), strict=True)
    strengths = [best_strength(ridges, n_unseen) for ridges in by_spectrum]
    residuals = [trial.residuals_at(strengths) for trial in trials]
    tempered = [temper(each, trial.size) for each, trial in zip(residuals, trials, strict=True)]

    grid = share_grid(len(residuals[0]))
    errors = np.einsum("sa,bac,sc->bs", grid, _products(tempered, weights), grid).clip(min=TINY)
    shares = mean_shares(n_unseen * np.log(errors), grid, favour)

    ridges = [
        -np.log(strength * spectrum.all_scales**2) / 2
        for strength, spectrum in zip(strengths, spectra, strict=True)
    ]
    logs = zip(shares.T, [*ridges, *log_lambdas], strict=True)
    lambdas = np.exp(sum(share[:, None] * each for share, each in logs))
    mixed = [np.einsum("ba,abmn->bmn", shares, each) for each in residuals]
    errors = np.average([np.vecdot(each, each) for each in mixed], 0, weights)
    ridge_error = np.average([sum_squares(each[0])[:, 0] for each in residuals], 0, weights)
    return Blend(lambdas, errors, ridge_error, mixed)


def mean_shares(deviances: np.ndarray, grid: np.ndarray, favour: float) -> np.ndarray:
    """Under a prior that is uniform, times exp(`favour` · the last candidate's share)."""
    return matmul(posterior(deviances, np.exp(favour * grid[:, -1])).weights, grid)


def temper(residuals: np.ndarray, size: float) -> np.ndarray:
    """Weigh down the rows that every candidate misses by far, or one outlier would pick the shares.

    The weights are Student's: 1 / (1 + e² / (ν · mean e²)), for a row's least residual e.
    """
    if size > residuals.shape[-1]:  # a square root of many rows, which has lost their identity
        return residuals
    least = (residuals**2).sum(2, keepdims=True).min(0)
    mean = least.sum(2, keepdims=True) / size
    return residuals / np.sqrt(1 + least / (_TAIL * mean + TINY))


def _products(residuals: Sequence[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    """Of each pair of candidates, as the mean over trials: from (C, B, M, n) each to (B, C, C)."""
    return np.average([np.einsum("abmn,cbmn->bac", each, each) for each in residuals], 0, weights)


@cache
def share_grid(n_candidates: int) -> np.ndarray:
    deals = combinations_with_replacement(range(n_candidates), _PARTS)
    return np.array([np.bincount(deal, minlength=n_candidates) for deal in deals]) / _PARTS
