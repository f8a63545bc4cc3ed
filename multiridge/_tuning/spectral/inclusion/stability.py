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
from ...task import Task
from ..sample import TINY, matmul

_FOLDS = 5
_UNSEEN = 0.2  # of a column's squares. With less on the training rows, it is a local event.
_LIKELY = 0.5  # the probability from which a column is refitted
_FEWEST_LIKELY = 3  # columns, with the intercept, that can overfit
_OVERFIT = 2  # times the ratio of held-out to fitted error that independent rows would have


def refits(rows: Rows, lambdas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Θ' without each fold, (K, M, D), and each fit's squared errors on each fold, (K, M, K).

    A fit that has not seen an event takes its coefficient from the others, since to miss it is no
    sign of an overfit.
    """
    folds = np.arange(rows.n_rows) * _FOLDS // rows.n_rows
    own = rows.weights * np.equal.outer(np.unique(folds), folds)
    coefs = np.array([fit_coef(rows.reweighted(rows.weights - each), lambdas) for each in own])
    squares = matmul(rows.weights - own, rows.X * rows.X)[:, None]
    coefs = np.where(squares < _UNSEEN * squares.max(0), np.median(coefs, 0), coefs)
    return coefs, matmul((rows.Y.T - matmul(coefs, rows.X.T)) ** 2, own.T) + TINY


def if_stable(task: Task, rows: Rows, found: np.ndarray) -> np.ndarray:
    """The probabilities `found`, (problems, D), lowered where their likely columns overfit.

    Those columns are refitted by least squares. With k of them and n independent rows, a held-out
    error would be 1 / (1 − k/n)² times a fitted one. If it is far larger on most folds, a column
    gets at most 1 − k p, for the jackknife's p-value of its coefficient. A group gets its best.
    """
    caps = np.zeros((len(found), task.labels.max() + 1))
    for cap, is_likely, Y in zip(caps, found > _LIKELY, np.hsplit(rows.Y, len(found)), strict=True):
        (likely,), own = np.nonzero(is_likely), np.ones(rows.n_columns)
        if (k := len(likely)) >= _FEWEST_LIKELY:
            coefs, errors = refits(replace(rows, X=rows.X[:, likely], Y=Y), np.zeros(k))
            ratios = np.median(errors.diagonal(0, 0, 2) / np.median(errors, 0), 1, keepdims=True)
            overfits = ratios * (1 - k / rows.n_rows / (1 - 1 / _FOLDS)) ** 2 > _OVERFIT
            freedom = len(coefs) - 1
            t = abs(coefs.mean(0)) / np.sqrt(freedom * coefs.var(0) + TINY)
            own[likely] -= (2 * k * stdtr(freedom, -t) * overfits).min(0)
        np.maximum.at(cap, task.labels, np.maximum(own, ~task.penalized))
    return np.minimum(found, caps[:, task.labels])
