"""Whether a sparse X stays sparse."""

import numpy as np
from scipy.sparse import csr_array, sparray

from .._core import Device
from . import checks

_DENSEST = 0.1  # the share of non-zeros from which BLAS is several times faster
# A tall X leaves out its rows in closed form only if it is dense. So it is made dense if it is
# small, or hardly larger than its Gram matrix.
_SMALL = 2**22  # entries
_NEARLY_SQUARE = 2  # rows per column


def sparse_or_dense(X: sparray, device: Device) -> np.ndarray | csr_array:
    """A float64 copy with each entry listed once, or else an array. Devices take only arrays."""
    if X.ndim == 2 and X.dtype.kind in "fiub" and str(device) in ("None", "cpu"):
        N, D = X.shape
        allowance = _SMALL + _NEARLY_SQUARE * D * D if N >= D else 0
        if X.nnz / _DENSEST + allowance < N * D:
            X = csr_array(X, dtype=float, copy=True)
            X.sum_duplicates()
            checks.check_finite(X.data, "X")
            return X
    return checks.real_array(X, "X")
