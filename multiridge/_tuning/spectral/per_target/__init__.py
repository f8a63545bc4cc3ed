"""Penalties for each target. The targets of a batch share their decompositions and a prior."""

from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from ...task import Task, Tuned
from ..default import default_fit
from .groups import MOST_GROUPS, tune_groups
from .shared import Batches, Shared

FEW_TARGETS = 32  # up to here the blend, which ridge guards, is worth its solves for each target


def tune_per_target(task: Task, max_iter: int, verbose: bool) -> Tuned:
    """λ has a row for each target, or for each cluster of targets."""
    batches = Batches(task)
    n_penalties = len(np.unique(task.labels[task.penalized]))
    has_few_groups = n_penalties <= MOST_GROUPS and n_penalties < task.penalized.sum()
    if has_few_groups and len(batches.active) > _most_to_blend(task):
        shared = Shared(task, batches)
        if all(each.spectrum.rows.live.any() for each in [shared.whole, *shared.folds]):
            return tune_groups(task, shared, verbose)
    return _blend_each(task, batches, max_iter, verbose)


def _most_to_blend(task: Task) -> int:
    """The most targets with groups that get the blend, which depends on the groups' units."""
    squares = task.data.mean_squares
    is_standardised = np.allclose(squares[squares > 0], 1, rtol=0.01)
    return FEW_TARGETS if is_standardised else 1


def _blend_each(task: Task, batches: Batches, max_iter: int, verbose: bool) -> Tuned:
    """Run the default fit on each batch, and bring its results back to the targets' units."""
    M = len(batches.squares)
    lambdas = np.ones((M, 1)) * task.penalized
    inclusion, errors, history = 1 - lambdas, np.zeros(M), np.zeros(2)
    residuals = np.zeros((M, np.count_nonzero(task.data.weights))) if task.wants_residuals else None
    for batch in tqdm(batches.targets, "targets") if verbose else batches.targets:
        tuned = default_fit(replace(task, data=batches.data_of(batch)), max_iter, per_target=True)
        squares = batches.squares[batch]
        lambdas[batch], errors[batch] = tuned.lambdas, tuned.error * squares
        history += tuned.history @ squares
        if task.wants_inclusion:
            inclusion[batch] = tuned.inclusion
        if residuals is None or tuned.residuals is None:
            residuals = None
        else:
            residuals[batch] = tuned.residuals * np.sqrt(squares[:, None])
    return Tuned(lambdas, history, errors, residuals=residuals, inclusion=inclusion)
