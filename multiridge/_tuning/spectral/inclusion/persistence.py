"""Which targets of ordered rows have noise that persists, and whether sorting explains it.

A table that was sorted by a feature looks like a series if that feature's effect is curved: what a
straight line leaves of the curve changes slowly from row to row. Whitening would remove the effect
together with that remainder. If the table was sorted by y, it would remove every effect.
"""

from typing import cast

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from ...._core import Rows, formed
from ...task import Task
from ..left_out import on_folds
from ..partialled import Groups
from ..sample import TINY
from .feedback import without_columns

_PERSISTENT = 0.1  # the correlation of residuals' signs, an eighth to a quarter of a stretch apart
_STANDARD_ERRORS = 4  # of that. On many rows a smaller correlation misleads too, and can be seen.
_PSEUDO_ROWS = 9  # without correlation, so that two rows, too few to whiten, never show any
_SMOOTHEST = 5  # of the kinds of noise
_SAMPLED_ROWS = 100  # that show whether a column is sorted


def kinds_of_noise(task: Task, lambdas: np.ndarray, stretch: int) -> np.ndarray:
    """For each target, 0 if its held-out residuals do not persist, and else a level of smoothness.

    One level more means that the changes from row to row are e times smaller, beside their size.
    """
    targets = np.arange(cast(Rows, task.data).Y.shape[1])
    residuals = np.nan_to_num(on_folds(task, lambdas, targets % len(lambdas)))
    sizes, changes = (abs(each).sum(1) + TINY for each in (residuals, np.diff(residuals)))
    levels = 1 + np.log(sizes / changes).clip(0, _SMOOTHEST).astype(int)
    return levels * _persists(residuals, stretch)


def explained_by_sorting(task: Task, rows: Rows, lambdas: np.ndarray, stretch: int) -> np.ndarray:
    """(M, D): the columns that can be tested as if the rows were independent.

    They are the sorted ones, or the others if a target is sorted. The unsorted columns must leave
    nothing of y but a curve with one turn, and independent noise. Splits that only look ahead, and
    so are no partition, say that the rows are a series.
    """
    is_key, has_sorted_target = _is_sorted(rows.X), _is_sorted(rows.Y).any()
    chosen = np.tile(is_key != has_sorted_target, (rows.Y.shape[1], 1)) & task.draw().is_partition
    if chosen.any():
        # No column is shrunk by much over half, so those that persist leave their mark.
        capped = np.minimum(lambdas, np.sqrt(rows.mean_squares))
        Y = without_columns(rows, np.broadcast_to(~is_key, chosen.shape), capped).Y
        left = np.array([[_less_valley(sign * y, stretch) for sign in (1, -1)] for y in Y.T])
        chosen[(_persists(left, 1) | _persists(left, stretch)).all(1)] = False
    return Groups(task.labels).pool(1.0 * chosen) > 0


def _is_sorted(values: np.ndarray) -> np.ndarray:
    """Whether each column only rises, or only falls."""
    steps = np.diff(formed(values[:: len(values) // _SAMPLED_ROWS + 1]), axis=0)
    return np.any(steps > 0, 0) != np.any(steps < 0, 0)


def _less_valley(y: np.ndarray, stretch: int) -> np.ndarray:
    """y less the closest curve that falls to its lowest stretch and then rises."""
    before, after = np.split(y, [uniform_filter1d(y, stretch).argmin()])
    return y - np.r_[-isotonic_regression(-before).x, isotonic_regression(after).x]


def _persists(residuals: np.ndarray, stretch: int) -> np.ndarray:
    """Whether each of the (..., N) series stays correlated for too long for a sandwich."""
    signs, gap = np.sign(residuals), stretch // 8 + 1
    products = [np.vecdot(signs[..., lag:], signs[..., :-lag]) for lag in range(gap, 2 * gap)]
    least = min(_PERSISTENT, _STANDARD_ERRORS / (gap * signs.shape[-1]) ** 0.5)
    return np.mean(products, 0) / (abs(signs).sum(-1) + _PSEUDO_ROWS) > least
