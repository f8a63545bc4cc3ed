"""Leaves out the columns that hold only a trace, unless the rows show that they matter.

Such a column's few entries may be tiny beside those of new rows, which would then magnify any noise
in its coefficient. No left-out row can show that risk, but left-out rows do show what it gains.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from .._data import Data, Rows
from .spectral.sample import TINY
from .task import Task, Tuned

_LIKELY = 0.5  # the inclusion probability that keeps a column
_TOLERATED_LOSS = 1.1  # of the error on unseen rows, for leaving out all the others
_REMOVING = 1e8  # λ over a column's size: its coefficient is then at round-off


def tune_without_traces(task: Task, tune: Callable[[Task], Tuned]) -> Tuned:
    """If the task has traces, it is tuned twice, on the same folds."""
    if task.traces is None or not task.traces.any():
        return tune(task)
    with_all = tune(replace(task, wants_inclusion=True, rng=deepcopy(task.rng)))
    idle = task.traces
    if with_all.inclusion is not None:
        idle = idle & (np.atleast_2d(with_all.inclusion).max(0) < _LIKELY)
    if not idle.any():
        return with_all
    without = tune(replace(task, data=_zeroed(task.data, idle)))
    if np.mean((without.error + TINY) / (with_all.error + TINY)) > _TOLERATED_LOSS:
        return with_all
    sizes = np.sqrt(task.data.backend.to_numpy(task.data.mean_squares))
    return without._replace(lambdas=np.where(idle, _REMOVING * sizes, without.lambdas))


def _zeroed(data: Data, columns: np.ndarray) -> Data:
    kept = data.backend.asarray(~columns)
    if isinstance(data, Rows):
        return replace(data, X=data.X * kept)
    sums = data.sums._replace(xx=data.sums.xx * kept * kept[:, None], yx=data.sums.yx * kept)
    return replace(data, sums=sums)
