"""The primitives of linear algebra, once for SciPy and once for PyTorch."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from .interface import ZERO, Array, Backend, Index, pivot_limits
from .scipy_backend import NumpyBackend, ScipyBackend, eigh_upper

if TYPE_CHECKING:
    import torch

__all__ = ["ZERO", "Array", "Backend", "Device", "Index", "NumpyBackend", "ScipyBackend"]
__all__ += ["backend_for", "eigh_upper", "pivot_limits"]

Device: TypeAlias = "str | torch.device | None"


def require_torch(needed_by: str) -> None:
    if not find_spec("torch"):
        raise ImportError(f"{needed_by} needs PyTorch: pip install torch")


def backend_for(dtype: np.dtype, device: Device = None) -> Backend:
    """SciPy on the CPU, and PyTorch anywhere else or for "torch-cpu"."""
    if device is None or str(device) == "cpu":
        return ScipyBackend(dtype)
    require_torch("device")
    from .torch_backend import TorchBackend, usable_device

    forced = device == "torch-cpu"
    device = usable_device("cpu" if forced else device, dtype)
    if device.type == "cpu" and not forced:
        return ScipyBackend(dtype)
    return cast(Backend, TorchBackend(dtype, device))  # see `Array`
