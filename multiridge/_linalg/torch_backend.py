"""The primitives in PyTorch, batched over splits.

No shape and no branch here depends on a tensor's values, so a step never waits for the device.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .interface import pivot_limits

_RIDGE_MARGIN = 10  # over SciPy's first ridge, since there is only one attempt to mend a matrix


def usable_device(name: str | torch.device, dtype: np.dtype) -> torch.device:
    try:
        device = torch.device(name)
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"device={name!r} is unknown. Use 'cpu', 'cuda' or 'mps'.") from error
    try:
        torch.zeros(1, dtype=getattr(torch, np.dtype(dtype).name), device=device)
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        reason = str(error).partition("\n")[0][:120]
        raise ValueError(
            f"device={name!r} is not available for {np.dtype(dtype)} on this machine: {reason}"
        ) from error
    return device


class TorchCholesky:
    mended = False  # asking would wait for the device

    def __init__(self, matrices: Tensor, diagonals: Tensor, keep: np.ndarray | None = None) -> None:
        self._keep: Tensor | float = 1.0
        if keep is not None:
            mask = torch.as_tensor(keep, device=matrices.device)[:, None, :]
            matrices, self._keep = matrices * mask * mask.mT, mask
        size = matrices.diagonal(dim1=1, dim2=2).abs() + diagonals
        matrices = matrices + torch.diag_embed(diagonals)
        # Factor twice, since there is no branching on failure: the second time with a ridge on
        # those matrices that proved singular.
        smallest_pivot, ridge = pivot_limits(matrices.element_size())
        trial, failed = torch.linalg.cholesky_ex(matrices)
        diagonal = matrices.diagonal(dim1=1, dim2=2)
        sound = (trial.diagonal(dim1=1, dim2=2) ** 2 > smallest_pivot * size).all(1)
        diagonal += _RIDGE_MARGIN * ridge * size * ~(sound & (failed == 0))[:, None]
        self._factors = torch.linalg.cholesky_ex(matrices)[0]

    def forward(self, vectors: Tensor) -> Tensor:
        vectors = vectors * self._keep
        return torch.linalg.solve_triangular(self._factors.mT, vectors, upper=True, left=False)

    def backward(self, vectors: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factors, vectors, upper=False, left=False)

    def solve(self, vectors: Tensor) -> Tensor:
        return self.backward(self.forward(vectors))

    def inverse(self) -> Tensor:
        return self.forward(torch.diag(torch.ones_like(self._factors[0, 0])))[0]


class TorchBackend:
    """Tensors of one precision on one device."""

    xp = torch
    cholesky = TorchCholesky

    def __init__(self, dtype: np.dtype, device: torch.device) -> None:
        self.dtype, self.device = getattr(torch, np.dtype(dtype).name), device
        self.limits = torch.finfo(self.dtype)

    def asarray(self, values: ArrayLike) -> Tensor:
        if isinstance(values, np.ndarray):
            values = np.require(values, requirements=["C", "W"])
        return torch.as_tensor(values, dtype=self.dtype, device=self.device)

    def to_numpy(self, values: Tensor) -> np.ndarray:
        return values.cpu().numpy()

    def stack(self, arrays: Sequence[Tensor]) -> Tensor:
        return torch.stack(list(arrays))

    def sum_squares(self, values: Tensor) -> Tensor:
        return values.square().sum()

    def matmul(self, a: Tensor, b: Tensor) -> Tensor:
        return a @ b

    symmetric_matmul = matmul

    def grams(self, matrices: Sequence[Tensor]) -> Tensor:
        padded = torch.nn.utils.rnn.pad_sequence(list(matrices), batch_first=True)
        return padded.mT @ padded

    def kernel(self, X: Tensor, variances: Tensor) -> Tensor:
        return (X * variances) @ X.T

    def outliers(self, values: Tensor, rank: int, factor: float) -> tuple[Tensor | int, Tensor]:
        # All that could be outliers, so that their count is known in advance.
        largest, indices = values.topk(min(rank, len(values)))
        return (largest[-1].clamp(min=1) if rank <= len(values) else 1), indices

    def pool(self, values: Tensor, labels: np.ndarray) -> Tensor:
        index = torch.as_tensor(labels, device=self.device)
        return torch.zeros_like(values).index_add_(0, index, values)[index]
