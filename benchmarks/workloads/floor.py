"""The floor: the bare `syrk` and `potrf` calls that the cheaper form of a gradient needs."""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs


class Floor:
    """One symmetric product of `rows` and one Cholesky factor, with no allocation and no copy."""

    def __init__(self, rows: np.ndarray) -> None:
        self._columns = np.ascontiguousarray(rows).T  # Fortran order, as BLAS wants it
        self._is_wide = rows.shape[1] > rows.shape[0]
        self._matrix = np.zeros((min(rows.shape),) * 2, rows.dtype, order="F")
        self._syrk = get_blas_funcs("syrk", (rows,))
        self._potrf = get_lapack_funcs("potrf", (rows,))

    def __call__(self) -> None:
        self.multiply()
        self.factor()

    def multiply(self) -> None:
        self._syrk(1, self._columns, c=self._matrix, trans=self._is_wide, lower=1, overwrite_c=1)

    def factor(self) -> None:
        _, stopped_at = self._potrf(self._matrix, lower=1, clean=0, overwrite_a=1)
        if stopped_at:
            raise np.linalg.LinAlgError("the floor needs rows of full rank: potrf stopped early")
