"""The final model: Θ on all rows."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lstsq

from .._data import Data, Rows
from .choice import whole_form
from .penalties import bounded, penalties_of

_LARGEST_STACKED_SYSTEM = 2 * 10**7  # entries; a larger one takes many seconds to decompose
_RANK_TOLERANCE = 50  # times eps: what round-off leaves of a singular value that should be zero


def fit_coef(data: Data, lambdas: np.ndarray) -> np.ndarray:
    """Θ' on all rows, (M, D)."""
    penalties = penalties_of(data, data.backend.asarray(bounded(data, lambdas)))
    solver = next(whole_form(data).solvers(penalties, [1.0]))
    if solver.mended and isinstance(data, Rows):
        N, D = data.X.shape
        if (N + D) * D <= _LARGEST_STACKED_SYSTEM:
            return _stacked_least_squares(data, penalties)
    return data.backend.to_numpy(solver.coef[0])


def _stacked_least_squares(data: Rows, penalties: np.ndarray) -> np.ndarray:
    """Slower than a Cholesky factor, but exact for collinear columns that have no penalty."""
    roots = np.sqrt(data.weights / data.weights.sum())[:, None]
    system = np.vstack([roots * data.X, np.diag(np.sqrt(penalties))])
    targets = np.vstack([roots * data.Y, np.zeros((data.n_columns, data.Y.shape[1]))])
    norms = np.linalg.norm(system, axis=0)
    return (
        lstsq(system / norms, targets, cond=_RANK_TOLERANCE * data.backend.limits.eps)[0].T / norms
    )
