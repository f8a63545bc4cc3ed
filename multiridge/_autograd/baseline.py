"""The paper's baseline: autograd through the D×D solve."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import FunctionCtx

from .._core import Rows, Splits, formed
from .._core.backends.torch_backend import is_lossy
from .._core.gradient import Term
from .bridge import as_tensor
from .differentiable import products, split_loss, weighted


def backpropagate(
    data: Rows, splits: Splits, terms: Sequence[Term], lambdas: np.ndarray
) -> tuple[np.floating, np.ndarray]:
    """The loss and its gradient in λ, by autograd through each split's D×D solve.

    `linalg.solve` reuses its factors on the way back, which is far cheaper than differentiating a
    Cholesky factorisation. On MPS, `_CholeskySolve` takes its place.
    """
    X, Y = as_tensor(formed(data.X)), as_tensor(data.Y)
    if is_lossy(X):
        X, Y = X.double(), Y.double()
    leaf, total = X.new_tensor(lambdas).requires_grad_(), 0.0
    with torch.enable_grad(), torch.autocast(X.device.type, enabled=False):
        for k in range(len(splits)):
            fit = partial(_solve, *products(*weighted(X, Y, splits, splits.train(k))))
            loss = split_loss(X, Y, leaf.square(), splits, k, terms, fit)
            loss.backward()  # split by split, so that one graph is held at a time
            total += loss.item()
    assert leaf.grad is not None
    return np.float64(total), leaf.grad.numpy(force=True)


def _solve(gram: Tensor, moments: Tensor, diagonal: Tensor) -> Tensor:
    solve = _CholeskySolve.apply if gram.is_mps else torch.linalg.solve
    try:
        return solve(gram + diagonal.diag(), moments)
    except torch.linalg.LinAlgError as error:
        raise ValueError(
            'lambdas is zero on collinear or empty columns, which only method="analytic" handles.'
        ) from error


class _CholeskySolve(torch.autograd.Function):
    """On MPS, the way back through `linalg.solve` waits for the device at every pivot."""

    @staticmethod
    def forward(ctx: FunctionCtx, matrix: Tensor, targets: Tensor) -> Tensor:
        lower = torch.linalg.cholesky(matrix).contiguous()
        ctx.save_for_backward(lower, solution := _substitute(lower, targets))
        return solution

    @staticmethod
    def backward(ctx: FunctionCtx, grad: Tensor) -> tuple[Tensor, Tensor]:
        lower, solution = ctx.saved_tensors  # type: ignore[attr-defined]
        adjoint = _substitute(lower, grad)
        return -adjoint @ solution.T, adjoint


def _substitute(lower: Tensor, targets: Tensor) -> Tensor:
    """Older MPS has no `cholesky_solve`, and misreads operands that are not contiguous."""
    half = torch.linalg.solve_triangular(lower, targets.contiguous(), upper=False)
    return torch.linalg.solve_triangular(lower.T.contiguous(), half.contiguous(), upper=True)
