"""Starting penalties: the best shared one, or the LASSO's choice of features."""

from dataclasses import replace

import numpy as np
from sklearn.linear_model import lasso_path

from ..._solvers import make_loss
from ..spectral.partialled import Partialled
from ..spectral.sample import TINY, Sample, matmul
from ..spectral.spectrum import sum_squares
from ..task import Task

_COARSE_GRID = np.logspace(2, -4, 13)  # λ over a typical column's size, from no fit to no penalty
_FINE_GRID = np.logspace(0.4, -0.4, 9)  # spans the gaps of the coarse one
_LASSO_FOLDS = 5  # in place of leave-one-out, for which the LASSO has no shortcut
_LASSO_GRID = np.logspace(0, -3, 100)  # `LassoCV`'s, from the strength that keeps no feature
_TOLERANCE, _SWEEPS = 1e-4, 1000  # its tolerance, and the sweeps after which it gives up
_STRETCH = 4  # strengths that are solved at one tolerance
_KEPT, _DROPPED = 1.0, 10.0  # the paper's starting λ for its third example


def ridge_start(task: Task) -> np.ndarray:
    """The one λ for all columns with the lowest validation loss: a coarse grid, then a fine one."""
    objective = make_loss(task.data, task.draw())
    sizes = task.column_sizes()
    typical = np.quantile(sizes[sizes > 0], 0.5, method="lower") if sizes.any() else 1.0
    unit = task.penalized * typical

    def loss(size: float) -> float:
        return float(objective.value_and_grad(size * unit)[0])

    return unit * min(min(_COARSE_GRID, key=loss) * _FINE_GRID, key=loss)


def lasso_start(task: Task) -> np.ndarray:
    """1 where the cross-validated LASSO keeps a feature (or any of its group), and 10 elsewhere.

    This is the search of `LassoCV` and `MultiTaskLassoCV`, which cannot be called here: they swap
    the process's warning filters, and they take no sums of blocks of rows.
    """
    data, splits = task.data, task.draw()
    if splits.is_leave_one_out:
        splits = splits.merged(_LASSO_FOLDS)
    features = np.arange(data.n_columns) < data.n_columns - data.has_intercept

    def centred(weights: np.ndarray) -> tuple[Partialled, np.ndarray]:
        sample = Sample.reduced(data, weights)
        return Partialled(sample, replace(task, penalized=features)), sample.Y

    whole, Y = centred(data.weights)
    strongest = np.linalg.norm(matmul(Y, whole.X), axis=0).max(initial=TINY)
    strengths, errors, loosest = strongest * _LASSO_GRID, [], []
    for train, valid in splits:
        rows, own = centred(train)
        held_out = rows.of_held_out(Sample.reduced(data, valid), own)
        path, tolerances = _lasso(rows, own, strengths, _TOLERANCE)
        errors.append([sum_squares(held_out.residuals(coef)) for coef in path])
        loosest.append(tolerances)
    best = np.sum(errors, 0).argmin()
    (coef,), _ = _lasso(whole, Y, strengths[[best]], np.max(loosest, 0)[best])
    kept = np.isin(task.labels, task.labels[whole.live][coef.any(0)])
    return np.where(kept, _KEPT, _DROPPED) * task.penalized


def _lasso(
    rows: Partialled, Y: np.ndarray, strengths: np.ndarray, tol: float
) -> tuple[list[np.ndarray], list[float]]:
    """At each strength α, the Θ' that minimises ½‖Y − XΘ‖² + α Σ_j ‖Θ_j‖, and its tolerance.

    A solver that gives up would warn, which only the whole process can silence. So a slow stretch
    of the path is finished, and the next one gets a looser tolerance.
    """
    X, y = np.asfortranarray(rows.X), np.asfortranarray(rows.of_targets(Y).T)
    n, D = X.shape
    options = {"precompute": False, "max_iter": _SWEEPS**3, "random_state": 0, "check_input": False}
    if len(Y) == 1:
        y = y[:, 0]
        if n > D:
            options |= {"precompute": X.T @ X, "Xy": X.T @ y}
    path, tolerances, start = [], [], None
    for first in range(0, len(strengths), _STRETCH):
        alphas = strengths[first : first + _STRETCH] / n
        _, coefs, _, sweeps = lasso_path(
            X, y, alphas=alphas, coef_init=start, tol=tol, return_n_iter=True, **options
        )
        for coef in coefs.T:
            path.append(np.atleast_2d(coef.T))
            tolerances.append(tol)
        start, tol = coefs[..., -1].copy(), tol * max(1, max(sweeps) / _SWEEPS) ** 0.5
    return path, tolerances
