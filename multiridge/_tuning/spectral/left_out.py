"""Each row's residual under a fit without it: (M, rows with weight), NaN if never held out."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._core import Data, Rows
from ..._data.labels import means_by_label
from ..._solvers.refit import fit_each
from ..task import Task
from .folds import MOST_FOLDS
from .sample import features_on_host, matmul, on_host


def by_row(
    data: Data,
    held_out: Sequence[np.ndarray],
    copies: np.ndarray | None,
    residuals: Sequence[np.ndarray],
) -> np.ndarray | None:
    """Map the `residuals` of the samples with the weights `held_out` back to the data's rows.

    A sample scales each row by the root of its share of the weight, and merges copies. This undoes
    both. It gives None for a sample that was reduced to a square root, which has lost its rows.
    """
    if not isinstance(data, Rows):
        return None
    labels = np.arange(data.n_rows) if copies is None else copies
    parts = []
    for weights, merged in zip(held_out, residuals, strict=True):
        rows = weights > 0
        distinct, own = np.unique(labels[rows], return_inverse=True)
        if len(distinct) != merged.shape[1]:
            return None
        shares = weights[rows] / weights.sum()
        Y = on_host(data, data.Y)[rows]
        predictions = means_by_label(Y, shares, own).T - merged / np.sqrt(np.bincount(own, shares))
        parts.append((rows, Y.T - predictions[:, own]))
    return _averaged(data, parts)


def on_folds(task: Task, lambdas: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Refit on each fold with the penalties held fixed. They are a table, as in `fit_each`."""
    data = task.data
    assert isinstance(data, Rows)
    parts = []
    for train, valid in task.draw().merged(MOST_FOLDS):
        held_out = data.reweighted(valid)
        residuals = on_host(data, held_out.Y).T.copy()
        for targets, coef in fit_each(data.reweighted(train), lambdas, models):
            residuals[targets] -= matmul(coef, features_on_host(held_out).T)
        parts.append((valid > 0, residuals))
    return _averaged(data, parts)


def _averaged(data: Rows, parts: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Average each row's residuals over the splits that hold it out."""
    totals = np.zeros(data.Y.T.shape)
    counts = np.zeros(data.n_rows)
    for rows, residuals in parts:
        totals[:, rows] += residuals
        counts += rows
    return (totals / np.where(counts, counts, np.nan))[:, data.weights > 0]
