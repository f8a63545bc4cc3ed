"""Plain PyTorch through the same form as ours."""

from typing import Any

import numpy as np
import torch

from .cases import Case


def same_form_gradient(case: Case) -> Any:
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
