"""The choice of μ, the weight of the descent's regulariser, on folds that it does not see."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._solvers.refit import fit_coef
from ..spectral.copies import find_copies
from ..spectral.folds import MOST_FOLDS, Descent, keeping_together, restricted
from ..spectral.sample import Sample
from ..task import Task

_MUS = np.array([0, 1e-3, 1e-2, 1e-1, 1])  # times the number of splits, over which μ's term sums


def choose_mu(
    task: Task, start: Callable[[Task], np.ndarray], descent: Descent
) -> tuple[float, np.ndarray | float]:
    """The μ whose descents do best on rows that they have not seen, and each target's error."""
    task = keeping_together(task, find_copies(task.data))
    mus = _MUS / (task.cv if isinstance(task.cv, int) else len(task.cv))
    rows = []
    coverage = 0.0
    for train, valid in task.draw().merged(MOST_FOLDS):
        if inner := restricted(task, train):
            first = start(inner)
            seed = task.rng.randint(2**31)  # every μ meets the same folds
            tasks = [replace(inner, mu=mu, rng=np.random.RandomState(seed)) for mu in mus]
            coefs = np.array([fit_coef(inner.data, descent(each, first)) for each in tasks], float)
            held_out = Sample.reduced(task.data, valid)
            rows.append(held_out.share * (held_out.residuals(coefs) ** 2).sum(2))
            coverage += held_out.share
    if not rows:
        return 0.0, np.nan
    errors = np.array(rows) / coverage  # (folds, μ, targets)
    totals = errors.sum((0, 2))
    chosen_by_other_folds = (totals - errors.sum(2)).argmin(1)
    return float(mus[totals.argmin()]), errors[np.arange(len(rows)), chosen_by_other_folds].sum(0)
