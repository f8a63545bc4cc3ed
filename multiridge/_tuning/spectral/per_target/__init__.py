"""Penalties for each target, from decompositions that all targets share."""

import numpy as np

from ...task import Task, Tuned
from ..sample import on_host
from ..scales import plain_scales, robust_scales
from .features import tune_features
from .groups import MOST_GROUPS, tune_groups
from .shared import Shared

FEW_TARGETS = 32  # up to here the blend, which ridge guards, is worth its solves for each target


def tune_per_target(task: Task, max_iter: int, verbose: bool) -> Tuned:
    """λ has a row for each target, or for each cluster of targets."""
    n_penalties = len(np.unique(task.labels[task.penalized]))
    if n_penalties <= MOST_GROUPS and n_penalties < task.penalized.sum():
        shared = Shared(task, [robust_scales(task)])
        has_columns = all(each.rows.live.any() for each in [shared.whole, *shared.folds])
        if has_columns and len(shared.active) > _most_to_blend(task):
            return tune_groups(task, shared, verbose)
    shared = Shared(task, [plain_scales(task), robust_scales(task)], as_sums=True)
    return tune_features(task, shared, max_iter, verbose)


def _most_to_blend(task: Task) -> int:
    """Of targets with groups. Unlike the mixes, the blend depends on the groups' units."""
    squares = on_host(task.data, task.data.mean_squares)
    is_standardised = np.allclose(squares[squares > 0], 1, rtol=0.01)
    return FEW_TARGETS if is_standardised else 1
