"""A penalty for each target and feature: the default fit's blend, with shares for each target."""

import numpy as np
from tqdm.auto import tqdm

from ...task import Task, Tuned
from ..blend import blend
from ..candidates import Candidates
from ..left_out import by_row
from .shared import Shared, Training


def tune_features(task: Task, shared: Shared, max_iter: int, verbose: bool) -> Tuned:
    """The history is the loss of each target's ridge, and then of its blend."""

    def propose(training: Training, batch: slice) -> Candidates:
        return Candidates(training.spectra, shared.read(batch, training.train).Y, max_iter)

    lambdas = np.ones((shared.data.Y.shape[1], len(task.labels)))
    inclusion = lambdas * ~task.penalized
    errors, ridge_error = np.zeros(len(lambdas)), 0.0
    weights = shared.data.weights
    held_out = [fold.valid for fold in shared.folds] or [weights]
    residuals = (
        np.zeros((len(lambdas), np.count_nonzero(weights))) if task.wants_residuals else None
    )
    for batch in tqdm(shared.batches, "targets") if verbose else shared.batches:
        trials = [
            propose(fold, batch).held_out(shared.read(batch, fold.valid)) for fold in shared.folds
        ]
        whole = propose(shared.whole, batch)
        found = blend(whole, whole.log_lambdas(), trials or [whole.left_out()])
        targets = shared.active[batch]
        lambdas[targets] = found.lambdas
        own = shared.data_of(batch)
        if task.wants_inclusion:
            inclusion[targets] = whole.inclusion(own, task.penalized)
        if residuals is not None:
            rows = by_row(own, held_out, shared.copies, [each[:, 0] for each in found.residuals])
            if rows is None:
                residuals = None
            else:
                residuals[targets] = rows * np.sqrt(shared.squares[batch, None])
        errors[targets] = found.errors[:, 0] * shared.squares[batch]
        ridge_error += np.vecdot(found.ridge_error, shared.squares[batch])
    lambdas *= task.penalized
    history = np.array([ridge_error, errors.sum()]) / 2
    return Tuned(lambdas, history, errors, residuals=residuals, inclusion=inclusion)
