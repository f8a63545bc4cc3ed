"""Which targets of ordered rows have noise that persists, and whether sorting explains it.

A table that was sorted by a feature looks like a series if that feature's effect is curved: what a
straight line leaves of the curve changes slowly from row to row. Whitening would remove the effect
together with that remainder. If the table was sorted by y, it would remove every effect, and
nothing in the rows tells such a table from a series that only rises.
"""

from typing import cast

import numpy as np
from scipy.linalg import qr
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from ...._core import Rows, formed
from ...._core.dual import batches
from ...task import Task
from ..left_out import on_folds
from ..partialled import Groups
from ..sample import HOST, TINY, matmul
from ..spectrum import ROUND_OFF
from .feedback import without_columns

_PERSISTENT = 0.1  # the correlation of residuals' signs, an eighth to a quarter of a stretch apart
_STANDARD_ERRORS = 4  # of that. On many rows a smaller correlation misleads too, and can be seen.
_PSEUDO_ROWS = 9  # without correlation, so that two rows, too few to whiten, never show any
_MOST_LEVELS = 6  # of smoothness, since each costs a whitening
_ROWS_PER_STRAY = 20  # that may be out of order in a sorted target
_SAMPLED_ROWS = 100  # which rule out most columns as sorted, so a sparse X is not made dense
_CURVED = 0.99  # in straightness. A sorted normal sample has 0.95.
_MOST_KEYS = 3  # sorted columns of a table, such as a feature and its powers


def kinds_of_noise(task: Task, lambdas: np.ndarray, stretch: int) -> np.ndarray:
    """For each target, 0 if its held-out residuals do not persist, and else a level of smoothness.

    The level is 1 + log(mean |r| / mean |Δr|), rounded down. Targets that share penalties have only
    two levels, since to part them further would weaken their joint evidence.
    """
    targets = np.arange(cast(Rows, task.data).Y.shape[1])
    residuals = np.nan_to_num(on_folds(task, lambdas, targets % len(lambdas)))
    sizes, changes = (abs(each).sum(1) + TINY for each in (residuals, np.diff(residuals)))
    levels = (1 + np.log(sizes / changes)).clip(1, _MOST_LEVELS if len(lambdas) > 1 else 2)
    return levels.astype(int) * _persists(residuals, stretch)


def has_sorted_target(Y: np.ndarray) -> bool:
    """Whether any target moves nearly always one way, apart from the rows at both ends."""
    ends = len(Y) // _ROWS_PER_STRAY
    steps = np.diff(Y[ends : len(Y) - ends], axis=0)
    strays = np.minimum((steps > 0).sum(0), (steps < 0).sum(0))
    moves = np.count_nonzero(steps[1:-1], 0)  # a lone event at either end makes only one step
    return bool(ends and (_ROWS_PER_STRAY * strays < moves).any())


def sorting_features(task: Task, rows: Rows, lambdas: np.ndarray, stretch: int) -> np.ndarray:
    """(M, D): the sorted columns, for each target whose rows are independent given those.

    Such a target, less what the other columns predict, is a curve with at most one turn plus
    independent noise. Many sorted columns are rather those of a series that grows.
    """
    (keys,) = np.nonzero(_is_sorted(rows.X[:: rows.n_rows // _SAMPLED_ROWS + 1]))
    is_key = np.zeros((rows.Y.shape[1], rows.n_columns), bool)
    for some in batches(keys, rows.n_rows):
        is_key[:, some] = _is_sorted(rows.X[:, some])
    if not 0 < is_key[0].sum() <= _MOST_KEYS:
        return is_key & False
    Y = without_columns(rows, ~is_key, lambdas).Y
    left = np.array([[_less_valley(sign * y, stretch) for sign in (1, -1)] for y in Y.T])
    is_key[(_persists(left, 1) | _persists(left, stretch)).all(1)] = False
    return Groups(task.labels).pool(1.0 * is_key) > 0


def _is_sorted(X: np.ndarray) -> np.ndarray:
    """Whether each column only rises, or only falls, and yet looks like no part of a series.

    A date and a running total are nearly straight, and the indicator of a period has one step.
    """
    X = formed(X)
    steps = np.diff(X, axis=0)
    is_monotone = np.any(steps > 0, 0) != np.any(steps < 0, 0)
    return is_monotone & (np.count_nonzero(steps, 0) > 1) & (straightness(X) < _CURVED)


def straightness(X: np.ndarray) -> np.ndarray:
    """Each column's squared correlation with the row number, or 0 for a constant."""
    line, _ = qr(np.vander(range(len(X)), 2, increasing=True), mode="economic")
    of_mean, of_slope = matmul(line.T, X) ** 2
    return of_slope / (HOST.column_dots(X, X) - of_mean).clip(min=ROUND_OFF * of_mean + TINY)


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
