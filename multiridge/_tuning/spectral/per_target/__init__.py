"""Penalties for each target, from decompositions that all targets share."""

import numpy as np

from ...task import Task, Tuned
from ..scales import plain_scales, robust_scales
from .features import tune_features
from .groups import MOST_GROUPS, tune_groups
from .shared import Shared


def tune_per_target(task: Task, max_iter: int, verbose: bool) -> Tuned:
    """λ has a row for each target, or for each cluster of targets."""
    n_penalties = len(np.unique(task.labels[task.penalized]))
    if n_penalties <= MOST_GROUPS and n_penalties < task.penalized.sum():
        shared = Shared(task, [robust_scales(task)])
        has_columns = all(each.rows.live.any() for each in [shared.whole, *shared.folds])
        # One target shares the mixes with no other, and gets the guard of the blend for less.
        if has_columns and len(shared.active) > 1:
            return tune_groups(task, shared, verbose)
    shared = Shared(task, [plain_scales(task), robust_scales(task)])
    return tune_features(task, shared, max_iter, verbose)
