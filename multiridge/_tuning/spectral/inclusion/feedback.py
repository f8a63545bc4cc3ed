"""Finds the columns of ordered rows that cannot take whitening.

Whitening mixes each row with those before. That is sound only for a column that is unrelated to
the noise of every row. A lag of y holds the noise of an earlier row, so whitening would hide it,
and credit the next lags of the other true terms in its place.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import circulant

from ...._core import Rows
from ...._data.sparse import panels
from ...._solvers.refit import fit_each
from ...task import Task
from ..learned.propagation import DAMPED_ROUNDS, Propagation
from ..partialled import Groups
from ..sample import Sample, matmul
from .whitening import ENOUGH_ROWS, excerpt, some_targets, spectrum_of

_MOST_PAIRS = 2**17  # of a column and a target that are searched for feedback
_BEYOND_CHANCE = 6  # by which a squared z must exceed the largest that chance is apt to give


def feedback_columns(task: Task, white: Rows) -> np.ndarray:
    """For each target, the columns that follow its noise in other rows, as its lags do: (M, D).

    Each whitened column is correlated with the residuals' signs at every shift but zero, and
    feedback makes one shift stand out. Both directions count, since the newest row may come first.
    A group of columns is tested as a whole, so it has feedback if any of them has.
    """
    M, D = white.Y.shape[1], white.n_columns
    searched = some_targets(white, _MOST_PAIRS // D + 1)
    rows = excerpt(white, slice(-ENOUGH_ROWS, None), searched)
    sample = Sample.of(rows, rows.weights)
    found = np.zeros((M, D), bool)
    if spectrum := spectrum_of(task, sample):
        (residuals,) = Propagation(spectrum, sample.Y[None], DAMPED_ROUNDS).leave_one_out()
        # The largest of n squared normal deviates is near 2 log n.
        chance = 2 * np.log(residuals.size * D) + _BEYOND_CHANCE
        for target, signs in zip(searched, np.sign(residuals), strict=True):
            for columns, products in panels(sample.X, circulant(signs).T[1:]):
                squares = products**2
                found[target, columns] = squares.max(0) > chance * squares.mean(0)
    return Groups(task.labels).pool(1.0 * found) > 0


def without_columns(rows: Rows, chosen: np.ndarray, lambdas: np.ndarray) -> Rows:
    """Each target loses the part that its `chosen` columns predict, and those become zeros."""
    Y = rows.Y.copy()
    for targets, coef in fit_each(rows, lambdas, np.arange(Y.shape[1]) % len(lambdas)):
        Y.T[targets] -= matmul(coef * chosen[targets], rows.X.T)
    return replace(rows, X=rows.X * ~chosen.any(0), Y=Y)
