"""Counts the PyTorch calls that would copy from the host, or wait, if the tensors were on a GPU."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

_CONSTRUCTORS = {"as_tensor", "asarray", "tensor", "new_tensor"}
_READS = {"item", "tolist", "numpy", "__array__", "__bool__", "__float__", "__int__", "__index__"}
_SHAPED_BY_VALUES = {"nonzero", "argwhere", "masked_select", "unique", "bincount"}
_CHECKED = {"equal", "linalg_cholesky", "linalg_solve", "linalg_inv", "linalg_eigh"}


class Traffic(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.copies = self.waits = 0

    def __torch_function__(
        self, func: Callable, types: object, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        name, operands = func.__name__, list(_flattened([args, list((kwargs or {}).values())]))
        if name in _CONSTRUCTORS:
            self.copies += not isinstance(args[-1], torch.Tensor)
        else:
            self.copies += sum(isinstance(operand, np.ndarray) for operand in operands)
        masks = name in ("__getitem__", "__setitem__") and any(
            getattr(index, "dtype", None) is torch.bool for index in _flattened(args[1])
        )
        self.waits += masks or name in _READS | _SHAPED_BY_VALUES | _CHECKED
        return func(*args, **kwargs or {})


def _flattened(value: object) -> Iterator[object]:
    if isinstance(value, list | tuple):
        for part in value:
            yield from _flattened(part)
    else:
        yield value
