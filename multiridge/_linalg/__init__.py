"""The primitives of linear algebra, once for SciPy and once for PyTorch."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from .interface import (
    ONES,
    ZERO,
    Array,
    Backend,
    Cholesky,
    Implicit,
    Index,
    Triangular,
    are_ones,
    formed,
    pivot_limits,
    total_weight,
)
from .scipy_backend import NumpyBackend, ScipyBackend, eigh_upper

if TYPE_CHECKING:
    import torch

__all__ = ["ONES", "ZERO", "Array", "Backend", "Cholesky", "Device", "Index", "Triangular"]
__all__ += ["Implicit", "NumpyBackend", "ScipyBackend", "backend_for"]
__all__ += ["are_ones", "eigh_upper", "formed", "pivot_limits", "total_weight"]

Device: TypeAlias = "str | torch.device | None"


def require_torch(needed_by: str) -> None:
    if not find_spec("torch"):
        raise ImportError(f"{needed_by} needs PyTorch: pip install torch")


def backend_for(dtype: np.dtype, device: Device = None) -> Backend:
    """SciPy on the CPU, and PyTorch anywhere else or for "torch-cpu"."""
    if device is not None and not isinstance(device, Hashable):
        raise ValueError(f"device={device!r} is unknown. Use 'cpu', 'cuda' or 'mps'.")
    return _backend(dtype, device)


@cache
def _backend(dtype: np.dtype, device: Device) -> Backend:
    if device is None or str(device) == "cpu":
        return ScipyBackend(dtype)
    require_torch("device")
    from .torch_backend import TorchBackend, usable_device

    forced = device == "torch-cpu"
    device = usable_device("cpu" if forced else device, dtype)
    if device.type == "cpu" and not forced:
        return ScipyBackend(dtype)
    return cast(Backend, TorchBackend(dtype, device))  # see `Array`
