"""Whether rows that are in order need whitening, and which of their columns cannot take it.

Whitening mixes each row with the one before. That is sound only for a column that is unrelated to
the noise of every row. A lag of y holds the noise of an earlier row, so whitening would hide it,
and credit the next lags of the other true terms in its place.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.linalg import circulant

from ...._core import Rows
from ...._data.sparse import panels
from ...._solvers.refit import fit_each
from ...task import Task
from ..learned.propagation import MOST_ROUNDS, Propagation
from ..left_out import on_folds
from ..sample import Sample, matmul
from .whitening import ENOUGH_ROWS, MOST_TARGETS, excerpt, spectrum_of, whitened

_PERSISTENT = 0.1  # the correlation of residuals' signs, an eighth to a quarter of a stretch apart
_MOST_PAIRS = 2**17  # of a column and a target that are searched for feedback
_BEYOND_CHANCE = 6  # by which a squared z must exceed the largest that chance is apt to give


def noise_persists(task: Task, lambdas: np.ndarray, stretch: int) -> bool:
    """Whether held-out residuals stay correlated for too long for a sandwich of such stretches."""
    data = cast(Rows, task.data)
    targets = np.arange(data.Y.shape[1])[:: data.Y.shape[1] // MOST_TARGETS + 1]
    some = replace(task, data=replace(data, Y=data.Y[:, targets]))
    signs = np.sign(np.nan_to_num(on_folds(some, lambdas, targets % len(lambdas))))
    gap = stretch // 8 + 1
    products = [np.vecdot(signs[:, lag:], signs[:, :-lag]) for lag in range(gap, 2 * gap)]
    return bool((np.mean(products, 0) / (abs(signs).sum(1) + 1)).max() > _PERSISTENT)


def whitened_series(task: Task, rows: Rows) -> Rows:
    """In two steps, since the changes of a smooth series persist too."""
    return whitened(task, whitened(task, rows))


def feedback_columns(task: Task, white: Rows) -> np.ndarray:
    """A mask of the columns that follow the noise of other rows, as a lag of y does.

    Each whitened column is correlated with the residuals' signs at every shift but zero, and
    feedback makes one shift stand out. Both directions count, since the newest row may come first.
    """
    rows = excerpt(white, slice(-ENOUGH_ROWS, None), _MOST_PAIRS // white.n_columns + 1)
    sample = Sample.of(rows, rows.weights)
    found = np.zeros(rows.n_columns, bool)
    if spectrum := spectrum_of(task, sample):
        (residuals,) = Propagation(spectrum, sample.Y[None], MOST_ROUNDS).leave_one_out()
        # The largest of n squared normal deviates is near 2 log n.
        chance = 2 * np.log(residuals.size * rows.n_columns) + _BEYOND_CHANCE
        for signs in np.sign(residuals):
            for columns, products in panels(sample.X, circulant(signs).T[1:]):
                squares = products**2
                found[columns] |= squares.max(0) > chance * squares.mean(0)
    return found


def without_columns(rows: Rows, columns: np.ndarray, lambdas: np.ndarray) -> Rows:
    """The rows with the masked columns set to zero, and their part of the fit taken from Y."""
    Y = rows.Y.copy()
    for targets, coef in fit_each(rows, lambdas, np.arange(Y.shape[1]) % len(lambdas)):
        Y.T[targets] -= matmul(coef * columns, rows.X.T)
    return replace(rows, X=rows.X * ~columns, Y=Y)
