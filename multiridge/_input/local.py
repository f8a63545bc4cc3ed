"""Training data in memory, validated and scaled."""

from __future__ import annotations

from threading import RLock
from typing import TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.sparse import csr_array, issparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .. import _linalg
from .._data import Blocks, EachRow, Rows
from .._data.labels import shuffled_labels
from . import checks
from .labels import number_labels
from .scaling import Moments, Scaling
from .source import BLOCKS_PER_FOLD, Folded, Options, is_dask
from .sparse import sparse_or_dense
from .splitters import CV, check_fold_count, fixed_splits, is_count

_FEWEST_ROWS_FOR_BLOCKS = 10_000  # on fewer, a step on the rows themselves is cheap enough
_SMALLEST_FLOAT32_PIVOT = 1e-5  # below this, the round-off of float32 sums is over 1% of a column
_FLOATS = [np.float64, np.float32]

# scikit-learn's validation swaps the process's warning filters and puts them back. Two threads in
# it at once would leave the wrong ones behind.
VALIDATION_LOCK = RLock()


def gathered(**arguments: ArrayLike | None) -> list[ArrayLike]:
    """The arguments in memory. Those that Dask holds are computed together, row for row."""
    values = list(arguments.values())
    if any(map(is_dask, values)):
        import dask

        from .aligned import as_arrays

        lazy = {i: array for i, array in enumerate(as_arrays(**arguments)) if is_dask(array)}
        for i, array in zip(lazy, dask.compute(*lazy.values()), strict=True):
            values[i] = array
    return cast(list[ArrayLike], values)


def _is_ready(values: object, *ndims: int) -> TypeGuard[np.ndarray]:
    """Whether scikit-learn's validation would return it as it is, and need not run."""
    if type(values) is not np.ndarray or values.ndim not in ndims or values.dtype not in _FLOATS:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        total = values.sum()
    return bool(values.size and np.isfinite(total))


def read_features(estimator: Options, X: ArrayLike, *, reset: bool) -> np.ndarray | csr_array:
    """scikit-learn's validation. A sparse matrix stays sparse."""
    X = checks.from_tensor(X)
    checks.check_numeric_columns(X, "X")
    with checks.blame("X"):
        if _is_ready(X, 2):
            return validate_data(estimator, X, reset=reset, skip_check_array=True)
        with VALIDATION_LOCK:
            return validate_data(estimator, X, reset=reset, dtype=_FLOATS, accept_sparse="csr")


def _read_targets(y: ArrayLike) -> np.ndarray:
    y = checks.from_tensor(y)
    if _is_ready(y, 1, 2):
        return y
    with checks.blame("y"), VALIDATION_LOCK:
        return check_array(y, ensure_2d=False, dtype=_FLOATS, input_name="y")


class LocalInput:
    keep_rows = False

    def __init__(
        self,
        estimator: Options,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        dtype: type | None = None,
    ) -> None:
        X, y, sample_weight = gathered(X=X, y=y, sample_weight=sample_weight)
        checks.check_tensors_agree(X=X, y=y)
        device = X.device if estimator.device is None and checks.is_tensor(X) else estimator.device
        X = read_features(estimator, X, reset=True)
        if dtype:
            X = X.astype(dtype, copy=False)
        self.y = y = _read_targets(y)
        N, D = X.shape
        if y.shape[:1] != (N,):
            raise ValueError(f"y has shape {y.shape}, but X has {N} rows. Pass one per row of X.")
        self.X = sparse_or_dense(X, device) if issparse(X) else X
        self.backend = _linalg.backend_for(self.X.dtype, device)
        n_numbers = self.X.size + 3 * min(N, D) ** 2  # the size of a sparse X is its non-zeros
        checks.check_memory(self.X.dtype.itemsize * n_numbers, "X", X.shape)
        self.dtype, self.y_ndim = X.dtype, y.ndim
        self.weights = checks.check_weights(sample_weight, N)
        moments = Moments.of(self.X, self.weights), Moments.of(y.reshape(N, -1), self.weights)
        self.scaling = Scaling.of(*moments, estimator.fit_intercept, estimator.standardize)
        largest = max(float(abs(np.append(m.low, m.high)).max()) for m in moments)
        if not estimator.standardize and largest > (float(np.finfo(X.dtype).max) / N) ** 0.5:
            raise ValueError(f"X or y is too large to square in {X.dtype}. Set standardize=True.")

    def whole(self) -> Rows:
        return self._rows(slice(None))

    def precise_rows(self) -> Rows:
        """Those that have weight, in float64 on the host."""
        kept = self.weights > 0
        Y = self.y.reshape(len(self.y), -1)
        X = self.X[kept].astype(float, copy=False)
        return self.scaling.rows(X, Y[kept], self.weights[kept], _linalg.ScipyBackend(float))

    def split(self, cv: CV, groups: ArrayLike | None, rng: np.random.RandomState) -> Folded:
        numbered = None if groups is None else number_labels(groups, len(self.y), "groups", "rows")
        if not is_count(cv):
            return self.whole(), fixed_splits(cv, self.X, self.y, self.weights, groups), None
        # Drawn folds never see a row without weight, exactly as if it had been dropped.
        kept = slice(None) if self.weights.all() else self.weights > 0
        rows, n_folds = self._rows(kept), int(cv)
        n_units = N = len(rows.weights)
        if numbered is not None:
            numbered = number_labels(numbered[kept], N, "groups", "rows")
            n_units = int(numbered.max()) + 1
        check_fold_count(n_folds, n_units, "rows" if groups is None else "groups")
        if n_folds == N:
            return rows, EachRow(rows.weights), None
        n_blocks = min(BLOCKS_PER_FOLD * n_folds, n_units)
        keeps_rows = self.keep_rows or rows.is_sparse  # which are smaller than their blocks' sums
        if keeps_rows or max(_FEWEST_ROWS_FOR_BLOCKS, n_blocks * rows.n_columns) > N:
            return rows, n_folds, numbered
        labels = shuffled_labels(N, n_blocks, rng, numbered)
        sums = rows.block_sums(labels, n_blocks)
        if self.X.dtype == np.float32 and _is_collinear(self.backend.to_numpy(sums.xx.sum(0))):
            X, Y = (self.backend.to_numpy(values).astype(float) for values in (rows.X, rows.Y))
            rows = Rows(_linalg.ScipyBackend(float), X, Y, rows.weights, rows.has_intercept)
            sums = rows.block_sums(labels, n_blocks)
        return Blocks(rows.backend, sums, N, rows.has_intercept), n_folds, None

    def _rows(self, kept: slice | np.ndarray) -> Rows:
        Y = self.y.reshape(len(self.y), -1)
        return self.scaling.rows(self.X[kept], Y[kept], self.weights[kept], self.backend)


def _is_collinear(gram: np.ndarray) -> bool:
    """Whether the other columns leave less of one than float32 sums can resolve."""
    norms = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    rank = lapack.dpstrf(gram / norms / norms[:, None], _SMALLEST_FLOAT32_PIVOT)[2]
    return bool(rank < np.count_nonzero(gram.diagonal()))
