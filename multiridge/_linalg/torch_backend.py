"""The primitives in PyTorch, batched over splits.

On small matrices no shape and no branch depends on a tensor's values, so a step never waits for
the device. It does the work of the worst case instead, which on large ones costs more than a wait.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .interface import Index, WeightedRows, are_ones, pivot_limits, total_weight

_RIDGE_MARGIN = 10  # over SciPy's first ridge, since there is only one attempt to mend a matrix
_LARGEST_WITHOUT_WAITS = 256  # order of a matrix
_STRIP = 80  # columns of a symmetric product at a time; PyTorch has no `syrk`
_LARGEST_IN_FULL = 2 * _STRIP  # order; strips would save a quarter at most, and cost more calls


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
    if values.dtype != torch.float32:
        return False
    library = {"cuda": torch.backends.cuda, "cpu": torch.backends.mkldnn}.get(values.device.type)
    return library is not None and library.matmul.fp32_precision not in ("none", "ieee")


def _matmul(a: Tensor, b: Tensor) -> Tensor:
    if a.ndim > b.ndim:  # one product for all splits
        return _matmul(a.flatten(0, -2), b).view(*a.shape[:-1], b.shape[1])
    if a.dtype == torch.float64:
        return torch.bmm(a, b) if a.ndim == 3 else a @ b  # on stacks, `@` is slow to start
    if is_lossy(a):  # the setting is the whole process's, and cannot be changed for one call
        return (a.double() @ b.double()).float()
    return torch.matmul(a, b, out=a.new_empty(0))  # autocast leaves calls with `out` alone


def _symmetric_product(a: Tensor, b: Tensor) -> Tensor:
    """a' b, valid in its upper triangle."""
    order = a.shape[-1]
    if order <= _LARGEST_IN_FULL:
        return _matmul(a.mT, b)
    out = a.new_zeros((*a.shape[:-2], order, order))
    for start in range(0, order, _STRIP):
        strip = slice(start, start + _STRIP)
        out[..., strip, start:] = _matmul(a[..., strip].mT, b[..., start:])
    return out


class TorchCholesky:
    """Only contiguous operands reach `solve_triangular`, which misreads others on older MPS."""

    def __init__(
        self, matrices: Tensor, diagonals: Tensor, regular: bool = False, keep: Tensor | None = None
    ) -> None:
        self._keep = None if keep is None else keep[:, None, :]
        work = matrices.clone() if keep is None else matrices * (keep[:, :, None] & keep[:, None])
        diagonal = work.diagonal(0, 1, 2)
        diagonal += diagonals
        lower, failed = torch.linalg.cholesky_ex(work.mT)
        self.mended: Tensor | bool = False
        if not regular or failed.any():
            smallest_pivot, ridge = pivot_limits(work.element_size())
            sizes = matrices.diagonal(0, -2, -1).abs() + diagonals
            is_sound = lower.diagonal(0, 1, 2) ** 2 > smallest_pivot * sizes
            if keep is not None:
                is_sound |= ~keep
            singular = ~is_sound.all(1) | (failed != 0)
            self.mended = singular.any()
            if work.shape[1] <= _LARGEST_WITHOUT_WAITS or self.mended:
                diagonal += _RIDGE_MARGIN * ridge * sizes * singular[:, None]
                torch.linalg.cholesky_ex(work.mT, out=(lower, failed))
                # What a failure leaves looks like a factor. NaN reaches every answer, and is seen.
                lower.diagonal(0, 1, 2).masked_fill_(failed[:, None] != 0, torch.nan)
        self._upper = lower.mT.contiguous()

    def forward(self, vectors: Tensor) -> Tensor:
        vectors = vectors if self._keep is None else vectors * self._keep
        vectors = vectors if vectors.ndim == 3 else vectors.expand(len(self._upper), -1, -1)
        rows = vectors.contiguous()
        return torch.linalg.solve_triangular(self._upper, rows, upper=True, left=False)

    def backward(self, vectors: Tensor) -> Tensor:
        columns = vectors.mT.contiguous()
        return torch.linalg.solve_triangular(self._upper, columns, upper=True).mT

    def solve(self, vectors: Tensor) -> Tensor:
        """On columns throughout, which takes fewer copies than `forward` and then `backward`."""
        columns = vectors.mT.contiguous()
        columns = torch.linalg.solve_triangular(self._lower, columns, upper=False).contiguous()
        return torch.linalg.solve_triangular(self._upper, columns, upper=True).mT

    @cached_property
    def _lower(self) -> Tensor:
        return self._upper.mT.contiguous()

    def inverse(self) -> Tensor:
        return self.forward(torch.diag(torch.ones_like(self._upper[0, 0])))[0]


class TorchBackend:
    """Tensors of one precision on one device."""

    xp = torch
    cholesky = TorchCholesky
    matmul = staticmethod(_matmul)

    def __init__(self, dtype: np.dtype, device: torch.device) -> None:
        self._host_dtype = np.dtype(dtype)
        self.device = device
        self.dtype = getattr(torch, self._host_dtype.name)
        self.limits = torch.finfo(self.dtype)

    def __reduce__(self) -> tuple[type, tuple[np.dtype, torch.device]]:
        return type(self), (self._host_dtype, self.device)

    def asarray(self, values: ArrayLike) -> Tensor:
        if isinstance(values, np.ndarray) and not values.flags.carray:
            values = values.copy()  # PyTorch takes neither read-only memory nor negative strides
        return torch.as_tensor(values, dtype=self.dtype, device=self.device)

    def place(self, parts: Sequence[Index]) -> list[Tensor | slice]:
        arrays = [part for part in parts if not isinstance(part, slice)]
        placed = iter(self._copy_together(arrays) if arrays else ())
        return [part if isinstance(part, slice) else next(placed) for part in parts]

    def _copy_together(self, arrays: Sequence[np.ndarray]) -> list[Tensor]:
        """Real numbers travel as the integers that have their bits."""
        if len(arrays) == 1 and arrays[0].dtype.kind == "f":
            return [self.asarray(arrays[0])]
        whole = f"i{self._host_dtype.itemsize}"
        bits = [
            a.astype(self._host_dtype).view(whole) if a.dtype.kind == "f" else a for a in arrays
        ]
        packed = torch.as_tensor(np.concatenate(bits, axis=None, dtype=whole), device=self.device)
        pieces = packed.split([array.size for array in arrays])
        return [
            (piece.view(self.dtype) if array.dtype.kind == "f" else piece).view(array.shape)
            for array, piece in zip(arrays, pieces, strict=True)
        ]

    def to_numpy(self, values: Tensor) -> np.ndarray:
        return values.cpu().numpy()

    def zeros(self, shape: tuple[int, ...]) -> Tensor:
        return torch.zeros(shape, dtype=self.dtype, device=self.device)

    def arange(self, count: int) -> Tensor:
        return torch.arange(count, device=self.device)

    def dot(self, a: Tensor, b: Tensor) -> Tensor:
        if a.dtype == torch.float64:  # autocast would round a float32 `dot`
            flat = a.ravel()
            return torch.dot(flat, flat if b is a else b.ravel())
        return (a * b).sum()

    def column_dots(self, a: Tensor, b: Tensor, weights: Tensor | None = None) -> Tensor:
        return (a * b if weights is None else a * weights[:, None] * b).sum(0)

    def symmetric_matmul(self, vectors: Tensor, matrices: Tensor) -> Tensor:
        if matrices.shape[-1] <= _LARGEST_IN_FULL:
            return _matmul(vectors, matrices)
        return _matmul(vectors, matrices.triu()) + _matmul(vectors, matrices.triu(1).mT)

    def subtract_row(self, values: Tensor, row: np.ndarray) -> None:
        values -= self.asarray(row)

    def sums(
        self, X: Tensor, Y: Tensor, sets: Sequence[WeightedRows], averaged: bool
    ) -> tuple[Tensor, ...]:
        totals = np.array([total_weight(weights) for _, weights in sets], float)
        uneven = {k: np.sqrt(w)[:, None] for k, (_, w) in enumerate(sets) if not are_ones(w)}
        *placed, weight = self.place([*(rows for rows, _ in sets), *uneven.values(), totals])
        roots = dict(zip(uneven, cast("list[Tensor]", placed[len(sets) :]), strict=True))
        each = []
        for k, rows in enumerate(placed[: len(sets)]):
            X_set, Y_set = X[rows], Y[rows]
            if k in roots:
                X_set, Y_set = X_set * roots[k], Y_set * roots[k]
            xx = _symmetric_product(X_set, X_set)
            each.append((xx, _matmul(Y_set.T, X_set), self.dot(Y_set, Y_set)))
        xx, yx, yy = map(torch.stack, zip(*each, strict=True))
        weight = cast(Tensor, weight)
        if averaged:
            divisor = weight.view(-1, 1, 1)
            xx /= divisor
            yx /= divisor
            yy /= weight
        return xx, yx, yy, weight

    def grams(self, matrices: Tensor, columns: Tensor | None = None) -> Tensor:
        matrices = matrices if columns is None else matrices.T[columns].mT
        return _symmetric_product(matrices, matrices)

    def kernel(self, X: Tensor, variances: Tensor) -> Tensor:
        return _symmetric_product((X * variances).T, X.T)

    def sub_cholesky(self, matrix: Tensor, diagonals: Tensor, keep: Tensor) -> TorchCholesky:
        return TorchCholesky(matrix, diagonals, keep=keep)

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
