"""What rests on a singular value decomposition, on the CPU.

LAPACK's divide-and-conquer drivers are the fastest, but on rare finite matrices they do not
converge. Its QR iteration then takes over.
"""

import numpy as np
from scipy.linalg import LinAlgError, lstsq, svd


def thin_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, the singular values in descending order, and V'."""
    try:
        return svd(matrix, full_matrices=False)
    except LinAlgError:
        return svd(matrix, full_matrices=False, lapack_driver="gesvd")


def least_squares(matrix: np.ndarray, targets: np.ndarray, cond: float | None = None) -> np.ndarray:
    """The solution of least norm. Singular values under `cond` times the largest count as 0."""
    try:
        return lstsq(matrix, targets, cond)[0]
    except LinAlgError:
        return lstsq(matrix, targets, cond, lapack_driver="gelss")[0]
