"""The paper's baseline: autograd through the D×D solve."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._data import Rows, RowSet, Splits
from .._linalg import Array, formed
from .._linalg.torch_backend import is_lossy
from .bridge import as_tensor


def _solve(matrix: Tensor, targets: Tensor) -> Tensor:
    try:
        return torch.linalg.solve(matrix, targets)
    except torch.linalg.LinAlgError as error:
        raise ValueError(
            'lambdas is zero on collinear or empty columns, which only method="analytic" handles.'
        ) from error


def backpropagate(
    data: Rows, splits: Splits, gammas: Sequence[float], mu: float, lambdas: Array
) -> tuple[Tensor, Tensor]:
    """The loss and its gradient by autograd through each split's D×D solve.

    `linalg.solve` reuses its factors on the way back, which is far cheaper than differentiating a
    Cholesky factorisation. Only λ is differentiated.
    """
    given = as_tensor(data.backend.asarray(lambdas)).detach()
    leaf = (given.double() if is_lossy(given) else given).requires_grad_()

    def select(part: RowSet) -> tuple[Tensor, Tensor, float]:
        rows, weights = part
        X_part, Y_part = (
            as_tensor(formed(values[rows])).to(leaf.dtype) for values in (data.X, data.Y)
        )
        if (weights != 1).any():
            roots = leaf.new_tensor(np.sqrt(weights))[:, None]
            X_part, Y_part = X_part * roots, Y_part * roots
        return X_part, Y_part, float(weights.sum())

    losses = []
    with torch.enable_grad(), torch.autocast(leaf.device.type, enabled=False):
        for train, valid in zip(map(splits.train, range(len(splits))), splits.valid, strict=True):
            (X_train, Y_train, n_train), (X_valid, Y_valid, n_valid) = select(train), select(valid)
            gram, moments = X_train.T @ X_train, X_train.T @ Y_train
            coefs = {
                gamma: _solve(gram + torch.diag(n_train * gamma**2 * leaf**2), moments)
                for gamma in {*gammas, *([1.0] if mu else [])}
            }
            errors = [(X_valid @ coefs[gamma] - Y_valid).square().sum() for gamma in gammas]
            loss = sum(errors[1:], errors[0]) / (2 * n_valid * len(gammas) * len(splits))
            if mu:
                loss = loss + mu / 2 * (leaf[:, None] * coefs[1.0]).square().sum()
            loss.backward()  # split by split, so that one graph is held at a time
            losses.append(loss.detach())
    assert leaf.grad is not None
    return sum(losses[1:], losses[0]).to(given.dtype), leaf.grad.to(given.dtype)
