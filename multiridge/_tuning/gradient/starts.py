"""Starting penalties: the best shared one, or the LASSO's choice of features."""

import numpy as np
from scipy.linalg import eigh
from sklearn.linear_model import lasso_path

from ..._data import Blocks, EachRow, Rows
from ..._solvers import make_loss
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
    backend = task.data.backend
    objective = make_loss(task.data, task.draw())
    sizes = task.column_sizes()
    typical = np.quantile(sizes[sizes > 0], 0.5, method="lower") if sizes.any() else 1.0
    unit = task.penalized * typical

    def loss(size: float) -> float:
        return float(objective.value_and_grad(backend.asarray(size * unit))[0])

    return unit * min(min(_COARSE_GRID, key=loss) * _FINE_GRID, key=loss)


def lasso_start(task: Task) -> np.ndarray:
    """1 where the cross-validated LASSO keeps a feature (or any of its group), and 10 elsewhere."""
    splits, data = task.draw(), task.data
    if isinstance(splits, EachRow):
        splits = splits.merged(_LASSO_FOLDS)
    X, Y, weights, owners = _rows(data) if isinstance(data, Rows) else _equivalent_rows(data)
    X, Y = X[:, : X.shape[1] - data.has_intercept].astype(float), Y.astype(float)
    intercept = data.has_intercept and isinstance(data, Rows)  # blocks are centred as a whole

    def centred(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x_mean, y_mean = (intercept * np.average(values, 0, weights) for values in (X, Y))
        return X - x_mean, Y - y_mean

    # `LassoCV` would do this, but it swaps the process's warning filters and draws from its seed.
    X_all, Y_all = _weighted(*centred(weights), weights)
    strongest = np.linalg.norm(X_all.T @ Y_all, axis=1).max() / len(X_all)
    strengths, errors = max(strongest, np.finfo(float).resolution) * _LASSO_GRID, 0 * _LASSO_GRID
    loosest = np.full_like(strengths, _TOLERANCE)
    for train, valid in splits:
        rows = centred(train[owners])
        path, tolerances = _lasso(*_weighted(*rows, train[owners]), strengths, _TOLERANCE)
        loosest = np.maximum(loosest, tolerances)
        X_valid, Y_valid = _weighted(*rows, valid[owners])
        errors += [np.mean((X_valid @ coef - Y_valid) ** 2) for coef in path]
    best, kept = errors.argmin(), np.zeros(data.n_columns)
    (coef,), _ = _lasso(X_all, Y_all, strengths[[best]], loosest[best])
    kept[: X.shape[1]] = coef.any(1)
    return np.where(np.bincount(task.labels, kept)[task.labels], _KEPT, _DROPPED) * task.penalized


def _weighted(X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows with weight, scaled so that their plain means are the weighted ones."""
    rows = weights > 0
    roots = np.sqrt(weights[rows] / weights[rows].mean())[:, None]
    return np.asfortranarray(X[rows] * roots), np.asfortranarray(Y[rows] * roots)


def _lasso(
    X: np.ndarray, Y: np.ndarray, strengths: np.ndarray, tol: float
) -> tuple[list[np.ndarray], list[float]]:
    """The (D, M) coefficients at each strength, and the tolerances that they were found to.

    Giving up would warn, which only the whole process can silence. So a slow stretch of the path is
    finished, and the next one gets a looser tolerance.
    """
    y = Y[:, 0] if Y.shape[1] == 1 else Y
    options = {"precompute": False, "max_iter": _SWEEPS**3, "random_state": 0, "check_input": False}
    if y.ndim == 1 and len(X) > X.shape[1] and len(strengths) > 1:
        options |= {"precompute": X.T @ X, "Xy": X.T @ y}
    path, tolerances, start = [], [], None
    for alphas in np.split(strengths, range(_STRETCH, len(strengths), _STRETCH)):
        _, coefs, _, sweeps = lasso_path(
            X, y, alphas=alphas, coef_init=start, tol=tol, return_n_iter=True, **options
        )
        path += list(coefs.T.reshape(len(alphas), X.shape[1], -1))
        tolerances += [tol] * len(alphas)
        start, tol = coefs[..., -1].copy(), tol * max(1, max(sweeps) / _SWEEPS) ** 0.5
    return path, tolerances


def _rows(data: Rows) -> tuple[np.ndarray, ...]:
    X, Y = map(data.backend.to_numpy, (data.X, data.Y))
    return np.asarray(X), Y, data.weights, np.arange(len(X))


def _equivalent_rows(data: Blocks) -> tuple[np.ndarray, ...]:
    """D rows per block that have the block's X'X and X'Y, and the block that each came from."""
    X, Y = [], []
    for xx, yx in zip(*map(data.backend.to_numpy, data.sums[:2]), strict=True):
        values, vectors = eigh(xx, lower=False)
        seen = values > values[-1] * len(values) * data.backend.limits.eps
        roots = np.sqrt(np.where(seen, values, 1))[:, None]
        X.append(vectors.T * roots * seen[:, None])
        Y.append(vectors.T @ yx.T / roots * seen[:, None])
    owners = np.repeat(np.arange(len(X)), data.n_columns)
    return np.vstack(X), np.vstack(Y), np.ones(len(owners)), owners
