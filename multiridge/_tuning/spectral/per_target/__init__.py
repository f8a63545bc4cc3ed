"""Penalties for each target, from decompositions that all targets share."""

from ...task import Task, Tuned
from .features import tune_features
from .groups import MOST_GROUPS, tune_groups
from .shared import Shared


def tune_per_target(task: Task, max_iter: int, verbose: bool) -> Tuned:
    """λ has a row for each target, or for each cluster of targets."""
    shared, n_penalties = Shared(task), len(set(task.labels[task.penalized]))
    grouped = n_penalties <= MOST_GROUPS and n_penalties < task.penalized.sum()
    if grouped and all(each.spectrum.live.any() for each in [shared.whole, *shared.folds]):
        return tune_groups(task, shared, verbose)
    return tune_features(task, shared, max_iter, verbose)
