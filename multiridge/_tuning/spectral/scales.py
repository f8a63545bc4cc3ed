"""The columns' prior standard deviations before y is seen, for the two kinds of ridge.

Each set is equal within a group, and scaled to give the penalised columns a total variance of 1.
"""

import numpy as np

from ..task import Task

_WIDEST_RANGE = 1e3  # of the columns' sizes. A smaller column would be beyond ridge's strengths.


def plain_scales(task: Task) -> np.ndarray:
    """One penalty for all columns, in the units that they have."""
    sizes = task.column_sizes()
    lifted = sizes.clip(min=sizes.max() / _WIDEST_RANGE)
    return _scales_for(sizes, lifted)


def robust_scales(task: Task) -> np.ndarray:
    """Free of units, and less for a column that owes its variance to a few rows."""
    labels, each = task.labels, task.kurtosis
    of_groups = np.bincount(labels, each) / np.bincount(labels, each > 0).clip(min=1)
    return _scales_for(task.column_sizes(), of_groups.clip(min=1)[labels] ** -0.5)


def _scales_for(sizes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The factors that bring columns to the wanted sizes. One of no size gets the least of them."""
    present = sizes > 0
    if not present.any():
        return np.ones(len(sizes))
    factors = wanted[present] / sizes[present] / np.linalg.norm(wanted[present])
    scales = np.full(len(sizes), factors.min())
    scales[present] = factors
    return scales
