"""Leaves out the columns that hold only a trace, unless the rows show that they matter.

Such a column's few entries may be tiny beside those of new rows, which would then magnify any noise
in its coefficient. No left-out row can show that risk, but left-out rows do show what it gains.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from .._core import Data, Rows, Sums
from .spectral.sample import TINY, features_on_host, matmul
from .task import Task, Tuned

_BEYOND_CHANCE = 4  # by which a squared z must exceed the largest that chance is apt to give
_LIKELY = 0.5  # the inclusion probability that keeps a column
_TOLERATED_LOSS = 1.1  # of the error on unseen rows, for leaving out all the others
_REMOVING = 1e8  # λ over a column's size: its coefficient is then at round-off


def tune_without_traces(task: Task, tune: Callable[[Task], Tuned]) -> Tuned:
    """Tune with the traces set to zero, and bring back those that the rows show to matter.

    If a trace follows the left-out residuals, it tunes twice more on the same folds: on all
    columns, and without only the traces that are unlikely to have an effect.
    """
    if task.traces is None or not task.traces.any():
        return tune(task)

    def without(columns: np.ndarray) -> Tuned:
        data, rng = _zeroed(task.data, columns), deepcopy(task.rng)
        tuned = tune(replace(task, data=data, rng=rng, wants_residuals=True))
        sizes = np.sqrt(task.data.mean_squares)
        return tuned._replace(lambdas=np.maximum(tuned.lambdas, _REMOVING * sizes * columns))

    lean = without(task.traces)
    if not _may_explain(task.data, task.traces, lean.residuals):
        return lean
    full = tune(replace(task, rng=deepcopy(task.rng), wants_inclusion=True))
    if full.inclusion is not None:
        likely = task.traces & (np.atleast_2d(full.inclusion).max(0) > _LIKELY)
        lean = without(task.traces & ~likely) if likely.any() else lean
    loses = np.mean((lean.error + TINY) / (full.error + TINY)) > _TOLERATED_LOSS
    return full if loses else lean


def _may_explain(data: Data, columns: np.ndarray, residuals: np.ndarray | None) -> bool:
    """Whether any of these columns follows the left-out residuals further than chance would."""
    if residuals is None or not isinstance(data, Rows):
        return True
    rows = data.reweighted(data.weights)
    residuals, shares = np.nan_to_num(residuals), rows.weights / rows.weights.sum()
    products = matmul(residuals * shares, features_on_host(rows)[:, columns])
    sizes = np.outer(residuals**2 @ shares, rows.mean_squares[columns]) + TINY
    # The largest of n squared normal deviates is near 2 log n.
    chance = 2 * np.log(min(products.size, residuals.size)) + _BEYOND_CHANCE
    return bool((rows.n_rows * products**2 / sizes).max() > chance)


def _zeroed(data: Data, columns: np.ndarray) -> Data:
    kept = data.backend.asarray(~columns)
    if isinstance(data, Rows):
        return replace(data, X=data.X * kept)
    sums = Sums(data.sums.table * 1)
    sums.xx[...] *= kept * kept[:, None]
    sums.yx[...] *= kept
    return replace(data, sums=sums)
