"""The fit that needs no settings: one blend of candidates for all targets."""

import math

import numpy as np
from tqdm.auto import tqdm

from ..._solvers.refit import fit_coef
from ..task import Task, Tuned
from .blend import blend
from .candidates import Candidates, Evidence
from .copies import find_copies
from .folds import MOST_FOLDS, Descent, keeping_together, restricted, subset
from .learned.propagation import MOST_ROUNDS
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
) -> Tuned:
    """A `descent` is one more candidate, which starts from propagation's and has this `favour`."""
    data = task.data
    as_sums = needs_sums(data)
    no_folds = task.has_independent_rows and not (descent or as_sums)  # neither has a closed form
    check_room(data, not no_folds)
    read = Sample.of if no_folds else Sample.reduced
    copies = None if as_sums else find_copies(data)
    task = keeping_together(task, copies)
    scales = plain_scales(task), robust_scales(task)

    def propose(weights: np.ndarray, verbose: bool = False) -> Candidates:
        sample = read(data, weights, copies)
        rows = Partialled(sample, task)
        Y = sample.Y[None]
        del sample  # makes room
        spectra = [Spectrum(rows, each) for each in scales]
        return Candidates(spectra, Y, max_iter, verbose, task.weighs_targets)

    def descend(inner: Task | None, found: Candidates) -> np.ndarray:
        start = np.exp(found.log_lambdas()[-1][0]) * task.penalized
        return descent(inner, start) if descent and inner else start

    def on_fold(train: np.ndarray, valid: np.ndarray) -> Evidence:
        found = propose(train)
        held_out = read(data, valid, copies)
        held_out = held_out._replace(Y=held_out.Y[None])
        evidence = found.held_out(held_out)
        if descent:
            coef = fit_coef(subset(data, train), descend(restricted(task, train), found))
            evidence.residuals.append(held_out.residuals(coef.astype(float)) / found.units)
        return evidence

    folds = () if no_folds else task.draw().merged(MOST_FOLDS)
    enough = _ENOUGH_ROWS * data.n_columns / data.n_rows
    skips_folds = as_sums and task.has_independent_rows and enough < 1
    if folds and skips_folds:
        folds = folds.only(np.arange(math.ceil(enough * len(folds))))
    trials = [on_fold(*fold) for fold in (tqdm(folds, "folds") if verbose and folds else folds)]
    whole = propose(data.weights, verbose)
    log_lambdas = whole.log_lambdas()
    if descent:
        log_lambdas.append(np.log(descend(task, whole).clip(*_LAMBDA_RANGE)))
    found = blend(whole, log_lambdas, trials or [whole.left_out()], favour)
    residuals = None
    if task.wants_residuals and not skips_folds:
        held_out = [valid for _, valid in folds] or [data.weights]
        residuals = by_row(data, held_out, copies, [each[0] for each in found.residuals])
    return Tuned(
        found.lambdas[0] * task.penalized,
        np.divide(whole.history, 2),
        found.errors[0],
        residuals=residuals,
        inclusion=whole.inclusion(data, task.penalized)[0] if task.wants_inclusion else None,
    )
