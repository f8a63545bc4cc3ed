"""Penalties from what is known of the features: log λ = Z w, by L-BFGS on the analytic gradient.

The gradient in w is Z'(λ ⊙ ∇). The result joins the default fit's blend, on folds that it has not
seen: its own loss falls about as far by chance as for a weak real effect.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import gmean

from ..._core import Splits
from ..._solvers import make_loss
from ..._solvers.svd import least_squares
from ..spectral.sample import matmul
from ..spectral.scales import robust_scales
from ..task import Task

FAVOUR = 4  # in the blend, where this candidate stands for the ridges that it includes
_PRECISION = 8  # of a prior on the effect of one standard deviation of a covariate
_LEVEL_PRECISION = 0.3  # weak, but it keeps the level off the flat ends of the loss
_WIDEST = 12  # the range of log λ on either side of its start, so that no trial step overflows
_STOPPING = {"maxiter": 40, "gtol": 1e-2, "ftol": 1e-5}  # far finer than the data can tell
_ROUND_OFF = 1e-14  # the relative range of a covariate that is constant but for round-off
_LEAST_LOSS = 1e-30  # keeps the logarithm finite where y is constant


def fit_covariates(task: Task, start: np.ndarray, design: np.ndarray) -> np.ndarray:
    """λ for a `design` with a row per penalised column. w = 0 is robust ridge."""
    data = task.data
    penalized = task.penalized
    # Leave-one-out takes a factorisation for each distinct weight, so it needs equal ones.
    each_row = task.has_independent_rows and not np.ptp(data.weights)
    loss = make_loss(data, Splits.of_each_row(data.weights) if each_row else task.draw())
    Z = np.vstack([np.ones(len(design)), _standardised(design).T])
    precisions = np.array([_LEVEL_PRECISION] + [_PRECISION] * design.shape[1])
    scales = robust_scales(task)[penalized]
    ridge = gmean(start[penalized] * scales) / scales

    def lambdas_of(w: np.ndarray) -> np.ndarray:
        lambdas = np.zeros(len(penalized))
        lambdas[penalized] = ridge * np.exp(matmul(w, Z).clip(-_WIDEST, _WIDEST))
        return lambdas

    def objective(w: np.ndarray) -> tuple[float, np.ndarray]:
        """The loss as a negative log likelihood, and the prior's."""
        lambdas = lambdas_of(w)
        error, grad = loss.value_and_grad(lambdas)
        value = float(error) + _LEAST_LOSS
        slope = matmul((lambdas * grad)[penalized], Z.T) / value
        deviance = data.n_rows * np.log(value) + precisions @ w**2
        return deviance / 2, data.n_rows * slope / 2 + precisions * w

    best = minimize(objective, 0 * precisions, jac=True, method="L-BFGS-B", options=_STOPPING)
    return lambdas_of(best.x)


def effects(lambdas: np.ndarray, design: np.ndarray) -> np.ndarray:
    """The least-squares slope of log λ in each term. A covariate's categories sum to zero."""
    logs = np.log(lambdas)
    return least_squares(_standardised(design), logs - logs.mean(), cond=1e-8) / _spreads(design)


def _standardised(design: np.ndarray) -> np.ndarray:
    return (design - design.mean(0)) / _spreads(design)


def _spreads(design: np.ndarray) -> np.ndarray:
    """Infinite for a constant term. An indicator's unit is half its range, however rare it is."""
    two_valued = ((design == design.min(0)) | (design == design.max(0))).all(0)
    spreads = np.where(two_valued, np.ptp(design, 0) / 2, design.std(0))
    return np.where(np.ptp(design, 0) > _ROUND_OFF * abs(design).max(0), spreads, np.inf)
