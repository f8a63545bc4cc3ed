"""The primitives of linear algebra, once for SciPy and once for PyTorch."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from .cholesky import Cholesky
from .interface import Array, Backend, Implicit, formed
from .scipy_backend import ScipyBackend

if TYPE_CHECKING:
    import torch

__all__ = ["Array", "Backend", "Cholesky", "Device", "Implicit", "ScipyBackend", "formed"]

Device: TypeAlias = "str | torch.device | None"


def require_torch(needed_by: str) -> None:
    if not find_spec("torch"):
        raise ImportError(f"{needed_by} needs PyTorch: pip install torch")


def backend_for(dtype: np.dtype, device: Device = None) -> Backend:
    """SciPy on the CPU, and PyTorch anywhere else or for "torch-cpu"."""
    if not isinstance(device, Hashable):
        raise ValueError(f"device={device!r} is unknown. Use 'cpu', 'cuda' or 'mps'.")
    return _backend(dtype, device)


@cache
def _backend(dtype: np.dtype, device: Device) -> Backend:
    if str(device) in ("None", "cpu", "cpu:0"):
        return ScipyBackend(dtype)
    require_torch("device")
    from .torch_backend import TorchBackend

    return cast(Backend, TorchBackend(dtype, "cpu" if device == "torch-cpu" else device))
