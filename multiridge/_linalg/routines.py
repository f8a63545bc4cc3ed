"""SciPy's BLAS and LAPACK, in one precision.

Our arrays are C-ordered, so these read their transposes without a copy, and our upper triangle is
their lower one. They overwrite an operand only if its type and order suit, so only what they return
is used. Calls on small matrices pass flags by position: a keyword costs as much as the arithmetic.
"""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

LOWER = OVERWRITE = TRANSPOSED = 1
AS_IS = 0
SMALL_ORDER = 40  # up to here a call costs more than the arithmetic that symmetry would save


class Routines:
    def __init__(self, dtype: np.dtype) -> None:
        self.dot = get_blas_funcs("dot", dtype=dtype)
        self.gemv, self.gemm = get_blas_funcs(("gemv", "gemm"), dtype=dtype)
        self.symv, self.symm, self.syrk = get_blas_funcs(("symv", "symm", "syrk"), dtype=dtype)
        self.trsv, self.trsm = get_blas_funcs(("trsv", "trsm"), dtype=dtype)
        self.trmv, self.trmm = get_blas_funcs(("trmv", "trmm"), dtype=dtype)
        self.potrf, self.potrs = get_lapack_funcs(("potrf", "potrs"), dtype=dtype)
        self.trtri = get_lapack_funcs("trtri", dtype=dtype)
