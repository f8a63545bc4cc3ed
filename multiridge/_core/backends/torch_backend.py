"""The primitives in PyTorch, on any device."""

from __future__ import annotations

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor


def is_lossy(values: Tensor) -> bool:
    """Whether the process lets products of these be rounded to TF32 or bfloat16."""
    library = {"cuda": torch.backends.cuda, "cpu": torch.backends.mkldnn}.get(values.device.type)
    may_round = library is not None and library.matmul.fp32_precision not in ("none", "ieee")
    return may_round and values.dtype == torch.float32


class TorchBackend:
    """Tensors of one precision on one device."""

    xp = torch

    def __init__(self, dtype: np.dtype, device: str | torch.device | None) -> None:
        self.limits = np.finfo(dtype)
        self._dtype = getattr(torch, self.limits.dtype.name)
        try:
            self._device = torch.zeros(1, dtype=self._dtype, device=device).device
        except (RuntimeError, AssertionError, ImportError, TypeError) as error:
            reason = str(error).partition("\n")[0][:120]
            raise ValueError(
                f"device={device!r} is unknown, or is not available for {dtype} on this machine. "
                f"Use 'cpu', 'cuda' or 'mps'. PyTorch says: {reason}"
            ) from error

    def asarray(self, values: ArrayLike) -> Tensor:
        if isinstance(values, np.ndarray):  # PyTorch takes no read-only memory or negative stride
            values = np.require(values, requirements=["C", "W"])
        return torch.as_tensor(values, dtype=self._dtype, device=self._device)

    def to_numpy(self, values: Tensor) -> np.ndarray:
        return values.cpu().numpy()

    def zeros(self, shape: tuple[int, ...]) -> Tensor:
        return torch.zeros(shape, dtype=self._dtype, device=self._device)

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        if is_lossy(a):  # the setting is the whole process's, and cannot be changed for one call
            return (a.double() @ b.double()).float()
        return torch.matmul(a, b, out=a.new_empty(0))  # autocast leaves calls with `out` alone

    def column_dots(self, a: Tensor, b: Tensor, weights: Tensor | None = None) -> Tensor:
        return (a * b if weights is None else a * weights[:, None] * b).sum(0)

    def gram(self, X: Tensor, weights: np.ndarray | None = None) -> Tensor:
        return self.matmul(X if weights is None else X * self.asarray(weights), X.T)

    def cholesky(self, matrix: Tensor, diagonal: Tensor) -> tuple[Tensor, Tensor]:
        return torch.linalg.cholesky_ex(matrix.T + diagonal.diag())

    def solve_triangular(self, lower: Tensor, vectors: Tensor, transposed: bool) -> Tensor:
        """Its operands are contiguous, since older MPS misreads any others."""
        triangle = (lower.T if transposed else lower).contiguous()
        return torch.linalg.solve_triangular(triangle, vectors.T.contiguous(), upper=transposed).T

    def invert_triangular(self, lower: Tensor) -> Tensor:
        return self.solve_triangular(lower, torch.ones_like(lower[0]).diag(), transposed=False).T

    def eigh(self, matrix: Tensor) -> tuple[Tensor, Tensor]:
        values, vectors = torch.linalg.eigh(matrix.cpu() if matrix.is_mps else matrix, UPLO="U")
        return values.to(self._device), vectors.to(self._device)  # MPS has no eigh
