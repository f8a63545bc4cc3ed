"""Refits of a series without each fifth of it, which show an overfit that single rows hide.

Smoothed or filled-in series hold far fewer independent observations than rows. With about as many
columns as observations, they fit any such y closely, and whitening cannot undo that. A row that is
left out is still predicted by its neighbours, but a long run of rows is not.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from ...._core import Rows
from ...._solvers.refit import fit_coef
from ..sample import TINY, matmul

_FOLDS = 5
_LIKELY = 0.5  # the probability from which a column is refitted
_FEWEST_LIKELY = 3  # columns, with the intercept, that can overfit
_OVERFIT = 2  # a typical fold's error when it is held out, over that when it is fitted


def refits(rows: Rows, lambdas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Θ' without each fold, (K, M, D), and each fit's squared errors on each fold, (K, M, K)."""
    folds = np.arange(rows.n_rows) * _FOLDS // rows.n_rows
    own = rows.weights * np.equal.outer(np.unique(folds), folds)
    coefs = np.array([fit_coef(rows.reweighted(rows.weights - each), lambdas) for each in own])
    return coefs, matmul((rows.Y.T - matmul(coefs, rows.X.T)) ** 2, own.T) + TINY


def if_stable(found: np.ndarray, rows: Rows, penalized: np.ndarray) -> np.ndarray:
    """The probabilities `found`, (problems, D), lowered for the targets that they overfit.

    There, a likely column gets at most 1 − p. This p is the jackknife's p-value for its coefficient
    by least squares, times the number of likely columns. The jackknife does not judge every target,
    since it would miss any feature that varies in only one fold.
    """
    caps = np.ones(found.shape)
    for cap, is_likely, Y in zip(caps, found > _LIKELY, np.hsplit(rows.Y, len(found)), strict=True):
        (likely,) = np.nonzero(is_likely)
        if len(likely) >= _FEWEST_LIKELY:
            coefs, errors = refits(replace(rows, X=rows.X[:, likely], Y=Y), np.zeros(len(likely)))
            ratios = np.median(errors.diagonal(0, 0, 2) / np.median(errors, 0), 1, keepdims=True)
            freedom = len(coefs) - 1
            t = abs(coefs.mean(0)) / np.sqrt(freedom * coefs.var(0) + TINY)
            cap[likely] -= (2 * len(likely) * stdtr(freedom, -t) * (ratios > _OVERFIT)).min(0)
    return np.where(penalized, caps.clip(0, found), found)
