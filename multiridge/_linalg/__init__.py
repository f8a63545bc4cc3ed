"""The primitives of linear algebra, once for SciPy and once for PyTorch."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from .interface import ZERO, Array, Backend, pivot_limits
from .scipy_backend import ScipyBackend

if TYPE_CHECKING:
    import torch

__all__ = ["ZERO", "Array", "Backend", "Device", "ScipyBackend", "backend_for", "pivot_limits"]

Device: TypeAlias = "str | torch.device | None"


def require_torch(needed_by: str) -> None:
    if not find_spec("torch"):
        raise ImportError(f"{needed_by} needs PyTorch: pip install torch")


def backend_for(dtype: np.dtype, device: Device = None) -> Backend:
    """SciPy on the CPU, PyTorch anywhere else."""
    if device is None or str(device) == "cpu":
        return ScipyBackend(dtype)
    require_torch("device")
    from .torch_backend import TorchBackend, usable_device

    device = usable_device(device, dtype)
    if device.type == "cpu":
        return ScipyBackend(dtype)
    return cast(Backend, TorchBackend(dtype, device))  # see `Array`
