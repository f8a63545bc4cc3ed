"""The fit that needs no settings: read the rows, decompose them, propose penalties, and blend."""

import math

import numpy as np
from tqdm.auto import tqdm

from ..._solvers.refit import fit_coef
from ..task import Task, Tuned
from .blend import blend
from .candidates import Candidates, Trial
from .copies import find_copies
from .folds import MOST_FOLDS, Descent, keeping_together, restricted, subset
from .learned.propagation import DAMPED_ROUNDS, MOST_ROUNDS
from .left_out import by_row
from .partialled import Partialled
from .sample import Sample, check_room, needs_sums
from .scales import plain_scales, robust_scales
from .spectrum import Spectrum

_LAMBDA_RANGE = (1e-12, 1e12)  # a descent may end on zero, which has no logarithm
_ENOUGH_ROWS = 10  # held out for each column of a sparse X. A further fold costs time and memory.


def default_fit(
    task: Task,
    max_iter: int = MOST_ROUNDS,
    descent: Descent | None = None,
    verbose: bool = False,
    favour: float = 0,
    per_target: bool = False,
) -> Tuned:
    """Blend the candidates' penalties, in the shares that predict unseen rows well.

    A `descent` is one more candidate. It starts from propagation's penalties, and `favour` raises
    the prior of its share.

    The targets are one problem, with one λ. With `per_target` each is a problem of its own, so λ is
    (M, D), and the history is (2, M): the loss of each target's ridge, and then of its blend.
    """
    data = task.data
    as_sums = needs_sums(data)
    no_folds = task.has_independent_rows and not (descent or as_sums)  # neither has a closed form
    check_room(data, not no_folds)
    copies = None if as_sums else find_copies(data)
    task = keeping_together(task, copies)
    scales = plain_scales(task), robust_scales(task)

    def read(weights: np.ndarray) -> Sample:
        sample = (Sample.of if no_folds else Sample.reduced)(data, weights, copies)
        return sample._replace(Y=sample.Y[:, None] if per_target else sample.Y[None])

    def propose(weights: np.ndarray, n_rounds: int, verbose: bool = False) -> Candidates:
        sample = read(weights)
        rows, Y = Partialled(sample, task), sample.Y
        del sample  # makes room
        spectra = [Spectrum(rows, each) for each in scales]
        return Candidates(spectra, Y, n_rounds, verbose, task.weighs_targets)

    def descend(inner: Task | None, found: Candidates) -> np.ndarray:
        start = np.exp(found.log_lambdas()[-1][0]) * task.penalized
        return descent(inner, start) if descent and inner else start

    def on_fold(train: np.ndarray, valid: np.ndarray) -> Trial:
        # The later rounds serve only the probabilities.
        found, held_out = propose(train, min(max_iter, DAMPED_ROUNDS)), read(valid)
        trial = found.held_out(held_out)
        if descent:
            coef = fit_coef(subset(data, train), descend(restricted(task, train), found))
            trial.residuals.append(held_out.residuals(coef.astype(float)) / found.units)
        return trial

    folds = () if no_folds else task.draw().merged(MOST_FOLDS)
    enough = _ENOUGH_ROWS * data.n_columns / data.n_rows
    skips_folds = as_sums and task.has_independent_rows and enough < 1 and not per_target
    if folds and skips_folds:
        folds = folds.only(np.arange(math.ceil(enough * len(folds))))
    trials = [on_fold(*fold) for fold in (tqdm(folds, "folds") if verbose and folds else folds)]
    whole = propose(data.weights, max_iter, verbose)
    log_lambdas = whole.log_lambdas()
    if descent:
        log_lambdas.append(np.log(descend(task, whole).clip(*_LAMBDA_RANGE)))
    found = blend(whole, log_lambdas, trials or [whole.left_out()], task.ingredients, favour)
    rows = whole.spectra[0].rows
    if no_folds and rows.basis.shape[1] >= rows.size:
        found.errors[:] = np.nan  # the free columns fit every row, so none can be left out
    residuals = None
    if task.wants_residuals and not skips_folds:
        held_out = [valid for _, valid in folds] or [data.weights]
        residuals = by_row(data, held_out, copies, found.residuals)
    problems = slice(None) if per_target else 0
    return Tuned(
        found.lambdas[problems] * task.penalized,
        np.divide([found.ridge_error, found.errors] if per_target else whole.history, 2),
        found.errors,
        residuals=residuals,
        scored=folds.weights_of(folds.joined()[0]) if folds and skips_folds else None,
        inclusion=whole.inclusion(data, task.penalized)[problems] if task.wants_inclusion else None,
    )
