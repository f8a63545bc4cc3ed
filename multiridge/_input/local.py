"""Training data in memory, validated and scaled."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from scipy.sparse import csr_array, issparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .. import _linalg
from .._data import Blocks, EachRow, Rows, as_index
from .._data.blocks import target_squares
from .._data.labels import shuffled_labels
from .._linalg import Index
from . import checks
from .checks import VALIDATION_LOCK
from .classes import Labelled
from .columns.idle import OfRows, Summary
from .columns.moments import Moments
from .labels import number_labels
from .scaling import Scaling
from .source import BLOCKS_PER_FOLD, Folded, Options, is_dask
from .sparse import sparse_or_dense
from .splitters import CV, check_fold_count, fixed_splits, is_count
from .tables import check_splits, read_table

_FEWEST_ROWS_FOR_BLOCKS = 10_000  # on fewer, a step on the rows themselves is cheap enough
_SMALLEST_FLOAT32_PIVOT = 1e-5  # below this, the round-off of float32 sums is over 1% of a column
_FLOATS = [np.float64, np.float32]


def gathered(**arguments: ArrayLike | None) -> list[ArrayLike]:
    """The arguments in memory. Those that Dask holds are computed together, row for row."""
    values = list(arguments.values())
    if any(map(is_dask, values)):
        import dask

        from .lazy.aligned import as_arrays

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
    """With `classes`, y holds their codes, the targets are their indicators, and all is float64."""

    keep_rows = False
    within: np.ndarray | None = None

    def __init__(
        self,
        estimator: Options,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        classes: Labelled | None = None,
    ) -> None:
        X, y, sample_weight = gathered(X=X, y=y, sample_weight=sample_weight)
        checks.check_tensors_agree(X=X, y=y)
        device = X.device if estimator.device is None and checks.is_tensor(X) else estimator.device
        X = read_features(estimator, X, reset=True)
        if classes:  # near separation, Newton's method needs it
            X = X.astype(float, copy=False)
        self.y = y = _read_targets(y)
        N, D = X.shape
        if y.shape[:1] != (N,):
            raise ValueError(f"y has shape {y.shape}, but X has {N} rows. Pass one per row of X.")
        self.X = sparse_or_dense(X, device) if issparse(X) else X
        self.backend = _linalg.backend_for(self.X.dtype, device)
        n_numbers = self.X.size + 3 * min(N, D) ** 2  # the size of a sparse X is its non-zeros
        checks.check_memory(self.X.dtype.itemsize * n_numbers, "X", X.shape)
        self.dtype, self.y_ndim = X.dtype, y.ndim
        self.Y = np.eye(len(classes.classes))[classes.codes] if classes else y.reshape(N, -1)
        self.weights = classes.weights if classes else checks.check_weights(sample_weight, N)
        self._counts = None
        if sample_weight is not None:
            self._counts = np.broadcast_to(checks.real_array(sample_weight, "sample_weight"), N)
        # The rows that the fit reads, and their weights. A frequency table's are read many times.
        self.origins = np.flatnonzero(self.weights)
        self.row_weights = self.weights[self.origins]
        self.row_groups: np.ndarray | None = None
        moments = Moments.of(self.X, self.weights), Moments.of(self.Y, self.weights)
        sums = partial(_summed, self.X, self.Y, self.weights)
        self.summary = Summary(*moments, len(self.origins), 1.0, sums)
        self.scaling = Scaling.of(self.summary, estimator.fit_intercept, estimator.standardize)
        if classes:
            zeros = np.zeros(len(classes.classes))
            self.scaling = replace(self.scaling, y_offset=zeros, y_scale=zeros + 1)
        largest = max(float(abs(np.append(m.low, m.high)).max()) for m in moments)
        if not estimator.standardize and largest > (float(np.finfo(X.dtype).max) / N) ** 0.5:
            raise ValueError(f"X or y is too large to square in {X.dtype}. Set standardize=True.")

    def whole(self) -> Rows:
        return self._rows(slice(None))

    def precise_rows(self) -> Rows:
        """The rows that the fit reads, in float64 on the host."""
        kept = as_index(self.origins) if len(self.origins) == self.summary.n_rows else self.origins
        X = self.X[kept].astype(float, copy=False)
        return self.scaling.rows(X, self.Y[kept], self.row_weights, _linalg.ScipyBackend(float))

    def split(self, cv: CV, groups: ArrayLike | None, rng: np.random.RandomState) -> Folded:
        if groups is not None:
            numbered = number_labels(groups, len(self.y), "groups", "rows")[self.origins]
            self.row_groups = number_labels(numbered, len(numbered), "groups", "rows")
        if not is_count(cv):
            whole, splits = self.whole(), fixed_splits(cv, self.X, self.y, self.weights, groups)
            if self._counts is not None and groups is None:
                check_splits(whole, self._counts, splits)
            return whole, splits, None
        # Drawn folds never see a row without weight, exactly as if it had been dropped.
        rows, n_folds = self._observations(int(cv)), int(cv)
        N, numbered_groups = rows.n_rows, self.row_groups
        n_units = N if numbered_groups is None else int(numbered_groups.max()) + 1
        check_fold_count(n_folds, n_units, "rows" if groups is None else "groups")
        if n_folds == N:
            return rows, EachRow(rows.weights), None
        n_blocks = min(BLOCKS_PER_FOLD * n_folds, n_units)
        keeps_rows = self.keep_rows or rows.is_sparse  # which are smaller than their blocks' sums
        if keeps_rows or max(_FEWEST_ROWS_FOR_BLOCKS, n_blocks * rows.n_columns) > N:
            return rows, n_folds, numbered_groups
        labels = shuffled_labels(N, n_blocks, rng, numbered_groups)
        return _as_blocks(rows, labels, n_blocks), n_folds, None

    def _observations(self, n_folds: int) -> Rows:
        """The rows that have weight, or those that they stand for if they are a frequency table."""
        rows = self._rows(as_index(self.origins))
        if self._counts is None:
            return rows
        has_groups = self.row_groups is not None
        table = read_table(rows, self._counts[self.origins], n_folds, has_groups)
        if table is None:
            return rows
        self.origins, self.row_weights = self.origins[table.origins], table.rows.weights
        self.within = table.within
        if self.row_groups is not None:
            self.row_groups = self.row_groups[table.origins]
        return table.rows

    def _rows(self, kept: Index) -> Rows:
        return self.scaling.rows(self.X[kept], self.Y[kept], self.weights[kept], self.backend)


def _summed(X: np.ndarray, Y: np.ndarray, weights: np.ndarray, function: OfRows) -> np.ndarray:
    kept = as_index(np.flatnonzero(weights))
    return function(X[kept], Y[kept], weights[kept])


def _as_blocks(rows: Rows, labels: np.ndarray, n_blocks: int) -> Blocks:
    backend, sums = rows.backend, rows.block_sums(labels, n_blocks)
    if backend.limits.bits == 32 and _is_collinear(backend.to_numpy(sums.xx.sum(0))):
        rows = rows.in_float64()
        sums = rows.block_sums(labels, n_blocks)
    squares = target_squares(rows, labels, n_blocks)
    return Blocks(rows.backend, sums, rows.n_counted or rows.n_rows, rows.has_intercept, squares)


def _is_collinear(gram: np.ndarray) -> bool:
    """Whether the other columns leave less of one than float32 sums can resolve."""
    norms = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    rank = lapack.dpstrf(gram / norms / norms[:, None], _SMALLEST_FLOAT32_PIVOT)[2]
    return bool(rank < np.count_nonzero(gram.diagonal()))
