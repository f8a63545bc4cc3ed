"""The paper's second example, and the three ways to get its gradient."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from sklearn.model_selection import KFold

import multiridge

METHODS = ["analytic", "autograd", "autograd-same-form"]
N_ROWS, N_TRAIN, N_TARGETS = 1000, 800, 10

Split = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Case:
    """The inputs of one gradient: NumPy arrays on the CPU, tensors on any other device."""

    X: Any
    Y: Any
    lambdas: Any
    cv: int | list[Split]
    gammas: tuple[float, ...] = (1.0,)

    @property
    def splits(self) -> list[Split]:
        if isinstance(self.cv, int):
            return list(KFold(self.cv).split(np.arange(len(self.X))))
        return self.cv


def normal_case(n_rows: int, n_features: int, n_targets: int, cv: int, seed: int = 0) -> Case:
    """X, Y and λ drawn from N(0, 1), so λ has both signs and some tiny entries."""
    rng = np.random.default_rng(seed)
    shapes = (n_rows, n_features), (n_rows, n_targets), (n_features,)
    X, Y, lambdas = (rng.standard_normal(shape) for shape in shapes)
    return Case(X, Y, lambdas, cv)


@lru_cache(maxsize=4)
def second_example(
    n_features: int, dtype: str = "float64", device: str = "cpu", seed: int = 0
) -> Case:
    """1,000 rows in one 80:20 split, with 10 targets. float32 is the float64 draw, rounded."""
    require_device(device, dtype)
    case = normal_case(N_ROWS, n_features, N_TARGETS, cv=1, seed=seed)
    arrays: list[Any] = [a.astype(dtype, copy=False) for a in (case.X, case.Y, case.lambdas)]
    if device != "cpu":
        arrays = [torch.as_tensor(array, device=device) for array in arrays]
    X, Y, lambdas = arrays
    rows = np.arange(N_ROWS)
    return replace(case, X=X, Y=Y, lambdas=lambdas, cv=[(rows[:N_TRAIN], rows[N_TRAIN:])])


def require_device(device: str, dtype: str) -> None:
    """Raise NotImplementedError, which asv records as skipped, if this machine cannot do it."""
    if device != "cpu" and not getattr(torch, device).is_available():
        raise NotImplementedError(f"no {device} device")
    if (device, dtype) == ("mps", "float64"):
        raise NotImplementedError("mps has no float64")


def gradient(method: str, case: Case) -> np.ndarray:
    """One gradient from the raw data, set-up included. Its copy to the host waits for a device."""
    if method == "autograd-same-form":
        grad = _same_form_gradient(case)
    else:
        objective = multiridge.CVObjective(case.X, case.Y, cv=case.cv, gammas=case.gammas)
        if method == "analytic":
            _, grad = objective.value_and_grad(case.lambdas)
        else:
            _, grad = objective.value_and_grad(case.lambdas, method=method)
    return grad if isinstance(grad, np.ndarray) else grad.detach().cpu().numpy()


def _same_form_gradient(case: Case) -> Any:
    """Plain PyTorch through the smaller of the D×D and N×N systems.

    Folds and γ share one product. `solve` is used because its backward pass reuses the
    factors, where that of `cholesky` costs several more cubic operations.
    """
    X, Y = torch.as_tensor(case.X), torch.as_tensor(case.Y)
    lambdas = torch.as_tensor(case.lambdas).clone().requires_grad_()
    splits = [(_as_index(train), _as_index(valid)) for train, valid in case.splits]
    is_tall = X.shape[1] <= len(Y[splits[0][0]])
    predictions = _primal_predictions if is_tall else _dual_predictions
    losses = [
        (predicted - Y[valid]).square().sum() / (2 * len(predicted))
        for predicted, valid in predictions(X, Y, lambdas, splits, case.gammas)
    ]
    torch.stack(losses).mean().backward()
    return lambdas.grad


def _primal_predictions(X: Any, Y: Any, lambdas: Any, splits: Any, gammas: Any) -> Any:
    totals = (X.T @ X, X.T @ Y) if len(splits) > 1 else None
    for train, valid in splits:
        X_valid, Y_train = X[valid], Y[train]
        if totals:  # the folds partition the rows
            gram, moment = totals[0] - X_valid.T @ X_valid, totals[1] - X_valid.T @ Y[valid]
        else:
            gram, moment = X[train].T @ X[train], X[train].T @ Y_train
        for gamma in gammas:
            system = gram + torch.diag(len(Y_train) * (gamma * lambdas) ** 2)
            yield X_valid @ torch.linalg.solve(system, moment), valid


def _dual_predictions(X: Any, Y: Any, lambdas: Any, splits: Any, gammas: Any) -> Any:
    # With X itself on one side, the backward pass needs one large product and not two.
    weights = lambdas**-2
    kernel = (X * weights) @ X.T if len(splits) > 1 else None
    for train, valid in splits:
        block = (X[train] * weights) @ X[train].T if kernel is None else kernel[train][:, train]
        identity = torch.eye(len(block), dtype=X.dtype, device=X.device)
        for gamma in gammas:
            alpha = torch.linalg.solve(block + len(block) * gamma**2 * identity, Y[train])
            if kernel is None:
                yield X[valid] @ (weights[:, None] * (X[train].T @ alpha)), valid
            else:
                yield kernel[valid][:, train] @ alpha, valid


def _as_index(rows: np.ndarray) -> slice | np.ndarray:
    """A slice where the rows are consecutive, so that selecting them copies nothing."""
    return slice(int(rows[0]), int(rows[-1]) + 1) if (np.diff(rows) == 1).all() else rows
