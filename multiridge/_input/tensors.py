"""What PyTorch is doing with a user's tensors. Nothing here loads PyTorch."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from .checks import is_tensor

if TYPE_CHECKING:
    from torch import Tensor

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


def is_spent(tensor: Tensor) -> bool:
    """Whether a backward pass or an in-place change has destroyed part of the graph behind it."""
    nodes, seen = [tensor.grad_fn], set()
    while nodes:
        if (node := nodes.pop()) is None or node in seen:
            continue
        seen.add(node)
        nodes += [earlier for earlier, _ in node.next_functions]
        try:
            for name in (name for name in dir(node) if name.startswith("_raw_saved_")):
                saved = getattr(node, name)
                each = saved if isinstance(saved, tuple) else [saved]
                # Unpacking is the test, but a hook may recompute the tensor, as a checkpoint does.
                if not any(getattr(one, "unpack_hook", None) for one in each):
                    getattr(node, name.removeprefix("_raw"), None)
        except RuntimeError:
            return True
    return False
