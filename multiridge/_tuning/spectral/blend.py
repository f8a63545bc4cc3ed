"""A mean of the candidates' penalties, in the shares that predict unseen rows well.

This is stacking (Breiman, 1996), with the shares' posterior mean in place of the best shares: on
few rows, averaging beats choosing.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._core import Cholesky
from ..task import Ingredients
from .candidates import Candidates, Trial
from .posterior import posterior
from .sample import HOST, TINY, matmul
from .spectrum import Spectrum, sum_squares
from .unseen import best_strength

_PARTS = 8  # the grid of shares deals this many equal parts among the candidates
_CAUTION = 0.3  # the most that log λ is raised where some rows lie far out
_TAIL = 4  # the degrees of freedom of Student's t, as is usual for robust regression


class Blend(NamedTuple):
    lambdas: np.ndarray  # (B, D), also for the unpenalised columns
    errors: np.ndarray  # (B · M,): each target's, on unseen rows
    ridge_error: np.ndarray  # (B,): plain ridge's
    residuals: list[np.ndarray]  # on each trial's rows, (B · M, n)


def blend(
    whole: Candidates,
    log_lambdas: Sequence[np.ndarray],
    trials: Sequence[Trial],
    ingredients: Ingredients,
    favour: float = 0,
) -> Blend:
    """Blend ridge on each spectrum with the other candidates' `log_lambdas`, each (B or 1, D).

    Those come from all rows, as `whole` does. The `trials` hold each candidate's residuals on rows
    that it has not seen: one trial for leave-one-out, or one for each fold.
    """
    spectra = whole.spectra
    weights = [trial.share for trial in trials]
    n_unseen = spectra[0].rows.size * min(sum(weights), 1)
    by_spectrum = zip(*(trial.ridges for trial in trials), strict=True)
    strengths = [best_strength(ridges, n_unseen) for ridges in by_spectrum]
    residuals = [trial.residuals_at(strengths) for trial in trials]
    tempered = residuals
    if ingredients.tempers:
        tempered = [temper(each, trial.size) for each, trial in zip(residuals, trials, strict=True)]

    grid = share_grid(len(residuals[0]), ingredients.dropped)
    # A mixture's error is a quadratic form in its shares, of the residuals' (B, C, C) products.
    products = np.average([np.einsum("abmn,cbmn->bac", e, e) for e in tempered], 0, weights)
    errors = np.einsum("sa,bac,sc->bs", grid, products, grid).clip(min=TINY)
    if ingredients.averages:
        shares = mean_shares(n_unseen * np.log(errors), grid, favour)
    else:
        shares = grid[errors.argmin(1)]

    ridges = [
        -np.log(strength * spectrum.all_scales**2) / 2
        for strength, spectrum in zip(strengths, spectra, strict=True)
    ]
    logs = np.stack(np.broadcast_arrays(*ridges, *log_lambdas), 1)
    mean = np.einsum("ba,bad->bd", shares, logs)
    rows = spectra[1].rows
    if 0 < (tallness := 1 - len(rows.squares) / rows.size) < 1:
        wanted = _of_mixed_fits(spectra[1], whole.Y, logs[..., rows.live], shares)
        wanted += _CAUTION * _leverage_excess(spectra[0], strengths[0])
        mean += rows.to_all(tallness * (wanted - mean[:, rows.live]))
    pairs = zip(residuals, trials, strict=True)
    mixed = [np.vstack(np.einsum("ba,abmn->bmn", shares, each) * t.units) for each, t in pairs]
    errors = np.average([np.vecdot(each, each) for each in mixed], 0, weights)
    ridge_error = np.average([sum_squares(each[0])[:, 0] for each in residuals], 0, weights)
    return Blend(np.exp(mean), errors, ridge_error, mixed)


def _of_mixed_fits(
    spectrum: Spectrum, Y: np.ndarray, logs: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The log λ whose fit is near the mixture of the candidates' fits, which the shares were for.

    Each fit solves X'(y − Xθ) = λ² ⊙ θ, which is linear in θ. So their mixture solves it with
    λ² = mean(λ² ⊙ θ) / mean(θ). Root mean squares stand for the means, since signs may differ.
    `logs` is (B, C, live columns). On wide data the geometric mean predicts better, since a sparse
    candidate's zeros then outweigh ridge's many small coefficients.
    """
    X, pool = spectrum.X, spectrum.rows.groups.pool
    gram = spectrum.rows.gram * np.outer(spectrum.scales, spectrum.scales)
    penalties = np.exp(2 * logs) * spectrum.scales**2
    moments = matmul(spectrum.project(Y).rotated, X)
    problems = zip(penalties, moments, strict=True)
    squares = [
        [(Cholesky(HOST, gram, each).solve(xy) ** 2).sum(0) for each in own] for own, xy in problems
    ]
    weights = shares[..., None] * (pool(np.array(squares)) + TINY)
    return np.log((weights * np.exp(4 * logs)).sum(1) / weights.sum(1)) / 4


def _leverage_excess(spectrum: Spectrum, strength: np.ndarray) -> np.ndarray | float:
    """From 0 where the rows are alike to 1 where ridge fits some row exactly, (B, 1).

    Where one row lies far out, a new one may lie further, and leave-one-out cannot show that.
    """
    rows = spectrum.rows
    if not rows.has_rows:
        return 0.0
    gaps = spectrum.one_minus_leverage(1 / (1 + strength * spectrum.values)).clip(min=TINY)
    gaps /= gaps + (1 - gaps) / np.maximum(rows.weights, 1)  # a heavy row need not lie far out
    return 1 - gaps.min(1, keepdims=True) / (gaps @ rows.counts / rows.size)[:, None]


def mean_shares(deviances: np.ndarray, grid: np.ndarray, favour: float) -> np.ndarray:
    """The shares' posterior mean, (B, C), from the deviance of each row of `grid`.

    The prior is uniform, times exp(`favour` · the last candidate's share).
    """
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


@cache
def share_grid(n_candidates: int, dropped: tuple[int, ...] = ()) -> np.ndarray:
    """Every way to deal eight equal parts among the candidates, with a row for each."""
    kept = [place for place in range(n_candidates) if place not in dropped]
    deals = combinations_with_replacement(kept, _PARTS)
    return np.array([np.bincount(deal, minlength=n_candidates) for deal in deals]) / _PARTS
