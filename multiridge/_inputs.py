"""The training data of an estimator, validated and scaled. `_dask` has the distributed twin."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from . import _checks, _linalg
from ._data import Blocks, Data
from ._scaling import Moments, Scaling
from ._splits import EachRow, Splits, check_fold_count, fixed_splits, is_count, shuffled_labels
from ._task import number_labels

BLOCKS_PER_FOLD = 8
_FEWEST_ROWS_FOR_BLOCKS = 10_000
_FLOATS = [np.float64, np.float32]


def is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


def read_features(estimator: Any, X: Any, *, reset: bool) -> Any:
    """scikit-learn's validation. A sparse matrix stays sparse."""
    X = _checks.from_tensor(X)
    with _checks.blame("X"):
        return validate_data(estimator, X, reset=reset, dtype=_FLOATS, accept_sparse="csr")


class LocalInput:
    def __init__(self, estimator: Any, X: Any, y: Any, sample_weight: Any) -> None:
        _checks.check_tensors_agree(X=X, y=y)
        device = X.device if estimator.device is None and _checks.is_tensor(X) else estimator.device
        X = read_features(estimator, X, reset=True)
        with _checks.blame("y"):
            y = check_array(_checks.from_tensor(y), ensure_2d=False, dtype=_FLOATS, input_name="y")
        N, D = X.shape
        if y.shape[:1] != (N,):
            raise ValueError(f"y has shape {y.shape}, but X has {N} rows. Pass one per row of X.")
        self.backend = _linalg.backend_for(X.dtype, device)
        copies = 2 if issparse(X) else 1
        _checks.check_memory(X.dtype.itemsize * (copies * N * D + 3 * min(N, D) ** 2), "X", X.shape)
        self.X, self.y = X.toarray() if issparse(X) else X, y
        self.dtype, self.y_ndim = X.dtype, y.ndim
        self.weights = _checks.check_weights(sample_weight, N)
        moments = Moments.of(self.X, self.weights), Moments.of(y.reshape(N, -1), self.weights)
        self.scaling = Scaling.of(*moments, estimator.fit_intercept, estimator.standardize)
        largest = max(float(abs(np.append(m.low, m.high)).max()) for m in moments)
        if not estimator.standardize and largest > (float(np.finfo(X.dtype).max) / N) ** 0.5:
            raise ValueError(f"X or y is too large to square in {X.dtype}. Set standardize=True.")

    def whole(self) -> Data:
        return self._rows(slice(None))

    def split(
        self, cv: Any, groups: Any, rng: np.random.RandomState
    ) -> tuple[Data, int | Splits | EachRow, np.ndarray | None]:
        """The first three fields of a `Task`."""
        numbered = None if groups is None else number_labels(groups, len(self.X), "groups", "rows")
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
        if max(_FEWEST_ROWS_FOR_BLOCKS, n_blocks * rows.n_columns) > N:
            return rows, n_folds, numbered
        sums = rows.block_sums(shuffled_labels(N, n_blocks, rng, numbered), n_blocks)
        return Blocks(self.backend, sums, N, rows.has_intercept), n_folds, None

    def _rows(self, kept: Any) -> Any:
        Y = self.y.reshape(len(self.y), -1)
        return self.scaling.rows(self.X[kept], Y[kept], self.weights[kept], self.backend)
