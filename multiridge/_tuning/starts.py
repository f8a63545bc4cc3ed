"""Starting penalties: the best shared one, or the LASSO's choice of features."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.linalg import eigh
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, MultiTaskLassoCV

from .._data import Blocks, EachRow, Rows
from .._solvers import make_loss
from .task import Task

_COARSE_GRID = np.logspace(2, -4, 13)  # λ over a typical column's size, from no fit to no penalty
_FINE_GRID = np.logspace(0.4, -0.4, 9)  # spans the gaps of the coarse one
_LASSO_FOLDS = 5  # in place of leave-one-out, for which the LASSO has no shortcut
_MOST_LASSO_FOLDS = 20  # it holds every fold's training rows at once, so more are merged
_KEPT, _DROPPED = 1.0, 10.0  # the paper's starting λ for its third example


def ridge_start(task: Task) -> np.ndarray:
    """The one λ for all columns with the lowest validation loss: a coarse grid, then a fine one."""
    backend = task.data.backend
    objective = make_loss(task.data, task.draw())
    sizes = task.column_sizes()
    typical = np.quantile(sizes[sizes > 0], 0.5, method="lower") if sizes.any() else 1.0
    unit = task.penalized * typical

    def best(grid: np.ndarray) -> float:
        return min(
            grid, key=lambda s: float(objective.value_and_grad(backend.asarray(s * unit))[0])
        )

    return unit * best(best(_COARSE_GRID) * _FINE_GRID)


def lasso_start(task: Task) -> np.ndarray:
    """1 where the cross-validated LASSO keeps a feature (or any of its group), and 10 elsewhere."""
    drawn = task.draw()
    splits = drawn.merged(_LASSO_FOLDS if isinstance(drawn, EachRow) else _MOST_LASSO_FOLDS)
    data = task.data
    X, Y, weights, owners = _rows(data) if isinstance(data, Rows) else _equivalent_rows(data)
    pairs = [
        (np.flatnonzero(train[owners]), np.flatnonzero(valid[owners])) for train, valid in splits
    ]
    intercept = data.has_intercept and isinstance(data, Rows)  # blocks are centred as a whole
    model, y = (LassoCV, Y[:, 0]) if Y.shape[1] == 1 else (MultiTaskLassoCV, Y)
    with warnings.catch_warnings():
        # Only the support matters, and the weakest strengths on the path are the slow ones.
        warnings.simplefilter("ignore", ConvergenceWarning)
        lasso = model(cv=pairs, fit_intercept=intercept)
        lasso.fit(X[:, : X.shape[1] - data.has_intercept], y, sample_weight=weights)
    kept = np.zeros(data.n_columns)
    kept[: lasso.n_features_in_] = np.atleast_2d(lasso.coef_).any(0)
    return np.where(np.bincount(task.labels, kept)[task.labels], _KEPT, _DROPPED) * task.penalized


def _rows(data: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray]:
    X, Y = map(data.backend.to_numpy, (data.X, data.Y))
    return X, Y, None if (data.weights == 1).all() else data.weights, np.arange(len(X))


def _equivalent_rows(data: Blocks) -> tuple[np.ndarray, np.ndarray, None, np.ndarray]:
    """D rows per block that have the block's X'X and X'Y, and the block that each came from."""
    X, Y = [], []
    for xx, yx in zip(*map(data.backend.to_numpy, data.sums[:2]), strict=True):
        values, vectors = eigh(xx, lower=False)
        seen = values > values[-1] * len(values) * data.backend.limits.eps
        roots = np.sqrt(np.where(seen, values, 1))[:, None]
        X.append(vectors.T * roots * seen[:, None])
        Y.append(vectors.T @ yx.T / roots * seen[:, None])
    return np.vstack(X), np.vstack(Y), None, np.repeat(np.arange(len(X)), data.n_columns)
