"""The ways to get a gradient: ours and the baselines. Each loads its library on first use."""

import numpy as np

import multiridge

from .cases import Case

METHODS = ["analytic", "autograd", "autograd-same-form"]


def gradient(method: str, case: Case) -> np.ndarray:
    """One gradient from the raw data, set-up included. Its copy to the host waits for a device."""
    if method == "autograd-same-form":
        from .same_form import same_form_gradient

        grad = same_form_gradient(case)
    else:
        objective = multiridge.CVObjective(case.X, case.Y, cv=case.cv, gammas=case.gammas)
        if method == "analytic":
            _, grad = objective.value_and_grad(case.lambdas)
        else:
            _, grad = objective.value_and_grad(case.lambdas, method=method)
    return grad if isinstance(grad, np.ndarray) else grad.detach().cpu().numpy()
