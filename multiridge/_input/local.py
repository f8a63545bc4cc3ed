"""Training data in memory, validated and scaled."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .. import _core
from .._core import Array, Backend, Blocks, Rows, Splits, as_index
from .._data.labels import numbered, shuffled_labels
from . import checks
from .checks import VALIDATION_LOCK
from .classes import Labelled
from .columns.moments import Summary, sum_over_rows
from .labels import number_labels
from .scaling import Scaling
from .source import BLOCKS_PER_FOLD, Folded, Observations, Options, is_dask
from .sparse import sparse_or_dense
from .splitters import CV, check_fold_count, fixed_splits, is_count
from .tables import check_splits, read_table

_FEWEST_ROWS_FOR_BLOCKS = 10_000  # on fewer, a step on the rows themselves is cheap enough
_LEAST_FLOAT32_EIGENVALUE = 5e-6  # below this, the round-off of float32 sums is over 1% of a column
_FLOATS = [np.float64, np.float32]


def gathered(**arguments: ArrayLike | None) -> Iterable[ArrayLike]:
    """The arguments in memory. Those that Dask holds are computed together, row for row."""
    values = cast(Iterable[ArrayLike], arguments.values())
    if any(map(is_dask, values)):
        import dask

        from .lazy.aligned import as_arrays

        return dask.compute(*as_arrays(**arguments), traverse=False)
    return values


def _is_ready(values: object, *ndims: int) -> TypeGuard[np.ndarray]:
    """Whether `check_array` would return it as it is.

    Such an array skips that function, which swaps the warning filters of the whole process.
    """
    if (
        type(values) is np.ndarray
        and values.ndim in ndims
        and values.dtype in _FLOATS
        and values.size
    ):
        with np.errstate(over="ignore", invalid="ignore"):
            return math.isfinite(values.sum())
    return False


def read_features(estimator: Options, X: ArrayLike, *, reset: bool) -> np.ndarray | csr_array:
    """scikit-learn's validation, which also notes or checks the columns. Sparse X stays sparse."""
    X = checks.from_tensor(X)
    checks.check_numeric_columns(X, "X")
    is_ready = _is_ready(X, 2)
    with checks.blame("X"), VALIDATION_LOCK:
        return validate_data(
            estimator, X, reset=reset, skip_check_array=is_ready, dtype=_FLOATS, accept_sparse="csr"
        )


def read_targets(y: ArrayLike) -> np.ndarray:
    y = checks.from_tensor(y)
    if _is_ready(y, 1, 2):
        return y
    with checks.blame("y"), VALIDATION_LOCK:
        return check_array(y, ensure_2d=False, dtype=_FLOATS, input_name="y")


class LocalInput:
    """With `classes`, y holds their codes, the targets are their indicators, and all is float64."""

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
        self.y = y = read_targets(y)
        N, D = X.shape
        checks.check_targets(y.shape, N)
        self._counts = checks.read_weights(sample_weight, N)
        if classes:
            X = X.astype(float, copy=False)  # near separation, Newton's method needs float64
            self.Y, self.weights = np.eye(len(classes.classes))[classes.codes], classes.weights
        else:
            self.Y, self.weights = y.reshape(N, -1), checks.over_largest(self._counts)
        self.dtype, self.target_shape = X.dtype, y.shape[1:]
        self.X = sparse_or_dense(X, device) if issparse(X) else X
        self.backend = _core.backend_for(self.X.dtype, device)
        n_numbers = self.X.size + 3 * min(N, D) ** 2  # the size of a sparse X is its non-zeros
        checks.check_memory(self.X.dtype.itemsize * n_numbers, "X", X.shape)
        self.summary = Summary.of(partial(sum_over_rows, (self.X, self.Y, self.weights)))
        self.scaling = Scaling.of(self.summary, estimator.fit_intercept, estimator.standardize)
        if classes:
            zeros = np.zeros_like(self.scaling.y_offset)
            self.scaling = replace(self.scaling, y_offset=zeros, y_scale=zeros + 1)
        if not estimator.standardize:
            of_X, of_Y, _ = self.summary
            largest = abs(np.r_[of_X.low, of_X.high, of_Y.low, of_Y.high]).max()
            if largest > np.sqrt(np.finfo(X.dtype).max / N):
                raise ValueError(
                    f"X or y is too large to square in {X.dtype}. Set standardize=True."
                )

    def whole(self) -> Rows:
        return self.scaling.rows(self.X, self.Y, self.weights, self.backend)

    def precise_rows(self, observed: Observations) -> Rows:
        """The rows that the fit reads, in float64 on the host."""
        origins = observed.origins
        kept = as_index(origins) if len(origins) == self.summary.x.n_rows else origins
        X = self.X[kept].astype(float, copy=False)
        return self.scaling.rows(X, self.Y[kept], observed.weights, _core.ScipyBackend(float))

    def split(
        self, cv: CV, groups: ArrayLike | None, rng: np.random.RandomState, keep_rows: bool
    ) -> tuple[Folded, Observations]:
        origins = np.flatnonzero(self.weights > 0)
        if not is_count(cv):
            observed = Observations(origins, self.weights[origins], self._groups(groups, origins))
            whole, splits = self.whole(), fixed_splits(cv, self.X, self.y, self.weights, groups)
            if groups is None:
                check_splits(whole, self._counts, splits)
            return (whole, splits, None), observed
        # Drawn folds never see a row without weight, exactly as if it had been dropped.
        kept, within = as_index(origins), None
        rows = self.scaling.rows(self.X[kept], self.Y[kept], self.weights[kept], self.backend)
        if table := read_table(rows, self._counts[kept], cv, groups is not None):
            rows, origins, within = table.rows, origins[table.origins], table.within
        observed = Observations(origins, rows.weights, self._groups(groups, origins), within)
        return _drawn_folds(rows, int(cv), observed.groups, rng, keep_rows), observed

    def _groups(self, groups: ArrayLike | None, origins: np.ndarray) -> np.ndarray | None:
        """The group of each of these rows, numbered from 0 with no gaps."""
        if groups is None:
            return None
        return numbered(number_labels(groups, len(self.y), "groups", "rows")[origins])


def _drawn_folds(
    rows: Rows, n_folds: int, groups: np.ndarray | None, rng: np.random.RandomState, keep_rows: bool
) -> Folded:
    """The rows, or for tall data the sums of random blocks of them, from which to draw folds."""
    N = rows.n_rows
    n_units, unit = (N, "rows") if groups is None else (groups.max() + 1, "groups")
    check_fold_count(n_folds, n_units, unit)
    if n_folds == N:
        return rows, Splits.of_each_row(rows.weights), None
    n_blocks = min(BLOCKS_PER_FOLD * n_folds, n_units)
    # Sparse rows are smaller than their blocks' sums.
    if keep_rows or rows.is_sparse or max(_FEWEST_ROWS_FOR_BLOCKS, n_blocks * rows.n_columns) > N:
        return rows, n_folds, groups
    return _as_blocks(rows, shuffled_labels(N, n_blocks, rng, groups), n_blocks), n_folds, None


def _as_blocks(rows: Rows, labels: np.ndarray, n_blocks: int) -> Blocks:
    backend, sums = rows.backend, rows.block_sums(labels, n_blocks)
    if backend.limits.bits == 32 and _is_collinear(backend, sums.xx.sum(0)):
        rows = rows.in_float64()
        sums = rows.block_sums(labels, n_blocks)
    return Blocks(rows.backend, sums, rows.n_counted or rows.n_rows, rows.has_intercept)


def _is_collinear(backend: Backend, gram: Array) -> bool:
    """Whether the other columns leave less of one than float32 sums can resolve.

    Scaled to a unit diagonal, X'X then has an eigenvalue below τ, so X'X − τ Diag(X'X) has no
    Cholesky factor. A column of zeros gets a 1 on the diagonal instead, since it is no fault.
    """
    squares = gram.diagonal()
    _, failed = backend.cholesky(gram, 1 * (squares == 0) - _LEAST_FLOAT32_EIGENVALUE * squares)
    return bool(failed)
