"""What PyTorch is doing with a user's tensors. Nothing here loads PyTorch."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from .checks import is_tensor

P = ParamSpec("P")
T = TypeVar("T")


def untraced(function: Callable[P, T]) -> Callable[P, T]:
    """Keep `torch.compile` out, or it would translate our NumPy into tensor operations."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if "torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_compiling():
            return sys.modules["torch"].compiler.disable(function)(*args, **kwargs)
        return function(*args, **kwargs)

    return call


def is_hidden(value: object) -> bool:
    """Whether it is a tensor whose values a transform of `torch.func` keeps from us."""
    if not is_tensor(value):
        return False
    used = value.detach()  # a constant is wrapped only when it is used
    return sys.modules["torch"].func.debug_unwrap(used) is not used


def is_transformed(value: object) -> bool:
    """Whether it is hidden, or carries a forward-mode derivative."""
    if not is_tensor(value):
        return False
    forward_ad = sys.modules["torch"].autograd.forward_ad
    return is_hidden(value) or forward_ad.unpack_dual(value).tangent is not None


def requires_grad(value: object) -> bool:
    return is_tensor(value) and value.requires_grad
