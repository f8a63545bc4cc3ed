"""The primitives in PyTorch, batched over splits.

On small matrices no shape and no branch depends on a tensor's values, so a step never waits for
the device. It does the work of the worst case instead, which on large ones costs more than a wait.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .interface import Index, pivot_limits

_RIDGE_MARGIN = 10  # over SciPy's first ridge, since there is only one attempt to mend a matrix
_LARGEST_WITHOUT_WAITS = 256  # order of a matrix
_STRIP = 80  # columns of a symmetric product at a time; PyTorch has no `syrk`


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


def is_lossy(values: Tensor) -> bool:
    """Whether the process lets products of these be rounded to TF32 or bfloat16."""
    library = {"cuda": torch.backends.cuda, "cpu": torch.backends.mkldnn}.get(values.device.type)
    if library is None or values.dtype != torch.float32:
        return False
    return library.matmul.fp32_precision not in ("none", "ieee")


def _matmul(a: Tensor, b: Tensor) -> Tensor:
    if is_lossy(a):  # the setting is the whole process's, and cannot be changed for one call
        return (a.double() @ b.double()).float()
    if a.ndim > b.ndim:  # one product for all splits
        return _matmul(a.flatten(0, -2), b).unflatten(0, a.shape[:-1])
    return torch.matmul(a, b, out=a.new_empty(0))  # autocast leaves calls with `out` alone


def _upper_product(a: Tensor, b: Tensor, out: Tensor) -> Tensor:
    """The upper triangle of a' b, written over zeros, and a little more."""
    for start in range(0, out.shape[-1], _STRIP):
        strip = slice(start, start + _STRIP)
        out[..., strip, start:] = _matmul(a[..., strip].mT, b[..., start:])
    return out


class TorchCholesky:
    def __init__(self, matrices: Tensor, diagonals: Tensor, keep: Tensor | None = None) -> None:
        self._keep = None if keep is None else keep[:, None, :]
        work = matrices.clone() if keep is None else matrices * (keep[:, :, None] & keep[:, None])
        diagonal = work.diagonal(dim1=1, dim2=2)
        size = diagonal.abs() + diagonals
        diagonal += diagonals
        smallest_pivot, ridge = pivot_limits(work.element_size())
        self._upper, failed = out = torch.linalg.cholesky_ex(work, upper=True)
        pivots = self._upper.diagonal(dim1=1, dim2=2)
        singular = ~(pivots**2 > smallest_pivot * size).all(1) | (failed != 0)
        self.mended = singular.any()
        if work.shape[1] <= _LARGEST_WITHOUT_WAITS or self.mended:
            diagonal += _RIDGE_MARGIN * ridge * size * singular[:, None]
            torch.linalg.cholesky_ex(work, upper=True, out=tuple(out))
            # What a failure leaves looks like a factor. NaN reaches every answer, and is noticed.
            self._upper.diagonal(dim1=1, dim2=2).masked_fill_(failed[:, None] != 0, torch.nan)

    def forward(self, vectors: Tensor) -> Tensor:
        vectors = vectors if vectors.ndim == 3 else vectors[None]
        vectors = vectors if self._keep is None else vectors * self._keep
        return torch.linalg.solve_triangular(self._upper.mT, vectors.mT, upper=False).mT

    def backward(self, vectors: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._upper, vectors.mT, upper=True).mT

    def solve(self, vectors: Tensor) -> Tensor:
        return self.backward(self.forward(vectors))

    def inverse(self) -> Tensor:
        return self.forward(torch.diag(torch.ones_like(self._upper[0, 0])))[0]


class TorchBackend:
    """Tensors of one precision on one device."""

    xp = torch
    cholesky = TorchCholesky
    matmul = staticmethod(_matmul)

    def __init__(self, dtype: np.dtype, device: torch.device) -> None:
        self._host_dtype, self.device = np.dtype(dtype), device
        self.dtype = getattr(torch, self._host_dtype.name)
        self.limits = torch.finfo(self.dtype)

    def __reduce__(self) -> tuple[type, tuple[np.dtype, torch.device]]:
        return type(self), (self._host_dtype, self.device)

    def asarray(self, values: ArrayLike) -> Tensor:
        if isinstance(values, np.ndarray):
            values = np.require(values, requirements=["C", "W"])
        return torch.as_tensor(values, dtype=self.dtype, device=self.device)

    def place(self, parts: Sequence[Index]) -> list[Tensor | slice]:
        """Real numbers travel as the integers that have their bits."""
        real, whole = self._host_dtype, f"i{self._host_dtype.itemsize}"
        arrays = [part for part in parts if not isinstance(part, slice)]
        bits = [a.astype(real).view(whole) if a.dtype.kind == "f" else a for a in arrays]
        if not arrays:
            return list(parts)  # type: ignore[arg-type]
        packed = np.concatenate(bits, axis=None, dtype=whole)
        pieces = torch.as_tensor(packed, device=self.device).split([a.size for a in arrays])
        placed = (
            (piece.view(self.dtype) if array.dtype.kind == "f" else piece).view(array.shape)
            for array, piece in zip(arrays, pieces, strict=True)
        )
        return [part if isinstance(part, slice) else next(placed) for part in parts]

    def to_numpy(self, values: Tensor) -> np.ndarray:
        return values.cpu().numpy()

    def zeros(self, shape: tuple[int, ...]) -> Tensor:
        return torch.zeros(shape, dtype=self.dtype, device=self.device)

    def arange(self, count: int) -> Tensor:
        return torch.arange(count, device=self.device)

    def sum_squares(self, values: Tensor) -> Tensor:
        return values.square().sum()

    def column_dots(self, a: Tensor, b: Tensor, weights: Tensor | None = None) -> Tensor:
        return (a * b if weights is None else a * weights[:, None] * b).sum(0)

    def symmetric_matmul(self, vectors: Tensor, matrices: Tensor) -> Tensor:
        return _matmul(vectors, matrices.triu()) + _matmul(vectors, matrices.triu(1).mT)

    def gram(self, matrix: Tensor, out: Tensor) -> None:
        _upper_product(matrix, matrix, out)

    def grams(self, matrices: Tensor, columns: Tensor | None = None) -> Tensor:
        matrices = matrices if columns is None else matrices.T[columns].mT
        K, _, size = matrices.shape
        return _upper_product(matrices, matrices, self.zeros((K, size, size)))

    def kernel(self, X: Tensor, variances: Tensor) -> Tensor:
        return _upper_product((X * variances).T, X.T, self.zeros((len(X), len(X))))

    def eigh(self, matrix: Tensor) -> tuple[Tensor, Tensor]:
        values, vectors = torch.linalg.eigh(matrix.cpu() if matrix.is_mps else matrix, UPLO="U")
        return values.to(self.device), vectors.to(self.device)  # MPS has no eigh

    def outliers(self, values: Tensor, rank: int, factor: float) -> tuple[Tensor | int, Tensor]:
        largest, indices = values.topk(min(rank, len(values)))
        level = largest[-1].clamp(min=1) if rank <= len(values) else 1
        if len(indices) <= _LARGEST_WITHOUT_WAITS:  # all that could be, which needs no wait
            return level, indices
        return level, indices[largest > factor * level]

    def pool(self, values: Tensor, labels: Tensor) -> Tensor:
        return torch.zeros_like(values).index_add_(0, labels, values)[labels]
