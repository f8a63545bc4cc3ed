"""A penalty for each target and feature: the default fit's blend, with shares for each target."""

import numpy as np
from tqdm.auto import tqdm

from ...task import Task, Tuned
from ..blend import blend
from ..candidates import Candidates
from .shared import Shared, Training


def tune_features(task: Task, shared: Shared, max_iter: int, verbose: bool) -> Tuned:
    """The history is the loss of each target's ridge, and then of its blend."""

    def propose(training: Training, batch: slice) -> Candidates:
        return Candidates(training.spectra, shared.read(batch, training.train).Y, max_iter)

    lambdas = np.ones((shared.data.Y.shape[1], len(task.labels)))
    errors = np.zeros(2)
    for batch in tqdm(shared.batches, "targets") if verbose else shared.batches:
        trials = [
            propose(fold, batch).held_out(shared.read(batch, fold.valid)) for fold in shared.folds
        ]
        whole = propose(shared.whole, batch)
        found = blend(whole.spectra, whole.log_lambdas(task.labels), trials or [whole.left_out()])
        lambdas[shared.active[batch]] = found.lambdas
        errors += np.vecdot([found.ridge_error, found.error], shared.squares[batch])
    lambdas *= task.penalized
    return Tuned(lambdas, errors / 2, errors[-1])
