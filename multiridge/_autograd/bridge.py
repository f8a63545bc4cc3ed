"""The analytic gradient as a node of PyTorch's graph."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import BackwardCFunction

from .._core import Array


def as_tensor(values: Array | np.floating | Tensor) -> Tensor:
    """A tensor over the same memory, unless that is read-only or strided."""
    if isinstance(values, Tensor):
        return values
    return torch.from_numpy(np.require(values, requirements=["C", "W"]))


class Context(BackwardCFunction):
    """What `AnalyticBackward` keeps for the way back."""

    saved_tensors: tuple[Tensor]
    lambdas: Tensor
    plain: Callable[[Tensor], Tensor]


class AnalyticBackward(torch.autograd.Function):
    """The loss with its analytic gradient. One that is to be differentiated comes from `plain`."""

    generate_vmap_rule = True

    @staticmethod
    def forward(
        lambdas: Tensor,
        value_and_grad: Callable[[Tensor], tuple[Array | Tensor, ...]],
        plain: Callable[[Tensor], Tensor],
    ) -> tuple[Tensor, Tensor]:
        loss, grad = map(as_tensor, value_and_grad(lambdas))
        return loss, grad.sum_to_size(lambdas.shape).to(lambdas)

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple, output: tuple[Tensor, Tensor]) -> None:
        ctx.lambdas, _, ctx.plain = inputs
        ctx.mark_non_differentiable(output[1])
        ctx.save_for_backward(output[1])

    @staticmethod
    def backward(ctx: Context, upstream: Tensor, _: Tensor) -> tuple[Tensor, None, None]:
        (grad,) = ctx.saved_tensors
        if torch.is_grad_enabled():
            (grad,) = torch.autograd.grad(ctx.plain(ctx.lambdas), ctx.lambdas, create_graph=True)
        return upstream.to(grad) * grad, None, None
