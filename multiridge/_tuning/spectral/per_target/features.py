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
    errors = np.zeros(2)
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
        found = blend(whole.spectra, whole.log_lambdas(task.labels), trials or [whole.left_out()])
        targets = shared.active[batch]
        lambdas[targets] = found.lambdas
        inclusion[targets] = whole.inclusion(task.penalized)
        if residuals is not None:
            sizes = np.sqrt(shared.squares[batch, None])
            own = [each[:, 0] * sizes for each in found.residuals]
            residuals[targets] = by_row(shared.data_of(batch), held_out, shared.copies, own)
        errors += np.vecdot([found.ridge_error, found.error], shared.squares[batch])
    lambdas *= task.penalized
    return Tuned(lambdas, errors / 2, errors[-1], residuals=residuals, inclusion=inclusion)
