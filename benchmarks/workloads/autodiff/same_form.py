"""PyTorch through the same form as ours: the smaller of the D×D and N×N systems.

`solve` is used because its backward pass reuses the factors, where that of `cholesky` costs
several more cubic operations. On MPS, `_CholeskySolve` takes its place.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import FunctionCtx

from ..cases import Case
from .hold_out import HoldOut, as_index, hold_out_loss


class _CholeskySolve(torch.autograd.Function):
    """On MPS, the way back through `linalg.solve` waits for the device at every pivot.

    The core has the same class, but the suites also measure commits that lack it.
    """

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


def _solve(matrix: Tensor, targets: Tensor) -> Tensor:
    return (_CholeskySolve.apply if matrix.is_mps else torch.linalg.solve)(matrix, targets)


def _loss(lambdas: Tensor, data: HoldOut, gammas: tuple[float, ...]) -> Tensor:
    return hold_out_loss(lambdas, data, gammas, torch, lambda A, _, B: _solve(A, B))


@cache
def _compiled_loss() -> Callable[..., Tensor]:
    return torch.compile(_loss, dynamic=False, fullgraph=True)


def prepare(case: Case, built: bool, compiled: bool = False) -> Callable[[], Tensor]:
    lambdas = torch.as_tensor(case.lambdas).clone().requires_grad_()
    if isinstance(case.cv, int) or len(case.cv) > 1:
        return lambda: torch.autograd.grad(_folds_loss(lambdas, case), lambdas)[0]
    data = HoldOut.of(case, torch.as_tensor)
    data, loss = data.precomputed() if built else data, _loss
    if compiled:
        torch.compiler.reset()  # it refuses a function's ninth shape
        loss = _compiled_loss()
    return lambda: torch.autograd.grad(loss(lambdas, data, case.gammas), lambdas)[0]


def _folds_loss(lambdas: Tensor, case: Case) -> Tensor:
    """For folds that partition the rows. They and the γ share one product."""
    X, Y = torch.as_tensor(case.X), torch.as_tensor(case.Y)
    splits = [(as_index(train), as_index(valid)) for train, valid in case.splits]
    is_tall = X.shape[1] <= len(Y[splits[0][0]])
    predictions = _primal_predictions if is_tall else _dual_predictions
    losses = [
        (predicted - Y[valid]).square().sum() / (2 * len(predicted))
        for predicted, valid in predictions(X, Y, lambdas, splits, case.gammas)
    ]
    return torch.stack(losses).mean()


def _primal_predictions(
    X: Tensor, Y: Tensor, lambdas: Tensor, splits: Any, gammas: Any
) -> Iterator[Any]:
    total_gram, total_moment = X.T @ X, X.T @ Y
    for _, valid in splits:
        X_valid = X[valid]
        gram, moment = total_gram - X_valid.T @ X_valid, total_moment - X_valid.T @ Y[valid]
        for gamma in gammas:
            system = gram + torch.diag((len(X) - len(X_valid)) * (gamma * lambdas) ** 2)
            yield X_valid @ _solve(system, moment), valid


def _dual_predictions(
    X: Tensor, Y: Tensor, lambdas: Tensor, splits: Any, gammas: Any
) -> Iterator[Any]:
    kernel = (X * lambdas**-2) @ X.T
    for train, valid in splits:
        block = kernel[train][:, train]
        identity = torch.eye(len(block), dtype=X.dtype, device=X.device)
        for gamma in gammas:
            alpha = _solve(block + len(block) * gamma**2 * identity, Y[train])
            yield kernel[valid][:, train] @ alpha, valid
