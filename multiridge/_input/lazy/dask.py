"""Training data held by Dask. Workers reduce their rows to sums, and a large X is never gathered.

There are two passes: one for the columns' moments, one for the scaled statistics. Each chunk has
its own seed and sums merge in a fixed order, so a task that is run again changes nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from ... import _core
from ..._core import Blocks, Data, Sums
from ..._data.labels import shuffled_labels
from .. import checks
from ..columns.moments import Additive, Chunk, Summary, add_up, sum_over_rows
from ..scaling import Scaling
from ..source import BLOCKS_PER_FOLD, Folded, Observations, Options, is_dask
from ..splitters import CV, check_fold_count, is_count
from ..tables import MOST_ENTRIES, Table, read_table
from .aligned import as_arrays, with_lengths

_FAN_IN = 4  # parts merged by one task, which holds them all


def check_columns(estimator: Options, X: da.Array, *, reset: bool) -> None:
    """X's width and column names, which are known without reading it."""
    if hasattr(X, "columns") and X.ndim == 2:
        import pandas as pd

        header = pd.DataFrame(columns=X.columns)
    elif X.ndim == 2 and X.shape[1] > 0:
        header = np.empty((0, X.shape[1]))
    else:
        raise ValueError(f"X must be 2-D, with a known number of columns, not of shape {X.shape}.")
    validate_data(estimator, header, reset=reset, skip_check_array=True)


def _as_dask(values: ArrayLike, name: str) -> da.Array:
    return values if is_dask(values) else da.from_array(checks.real_array(values, name))


class DaskInput:
    dtype = np.dtype(np.float64)  # sums over this many rows need it

    def __init__(
        self, estimator: Options, X: da.Array, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> None:
        self.backend = _core.backend_for(self.dtype, estimator.device)
        check_columns(estimator, X, reset=True)
        given = {"X": X, "y": y, "sample_weight": 1.0 if sample_weight is None else sample_weight}
        X, y, weights = with_lengths(list(map(_as_dask, as_arrays(**given), given)))
        self.shape, self.target_shape, self._lengths = X.shape, y.shape[1:], X.chunks[0]
        checks.check_targets(y.shape, X.shape[0])
        checks.check_length(weights.shape, X.shape[0], "sample_weight", "rows")
        self._check_memory(1)
        self._may_be_table = sample_weight is not None and X.size <= MOST_ENTRIES // _FAN_IN
        if not weights.ndim:
            weights = da.full(X.shape[0], weights.compute(), chunks=[self._lengths])
        arrays = X, y if self.target_shape else y[:, None], weights
        aligned = (array.rechunk((self._lengths, *array.shape[1:])) for array in arrays)
        columns = (array.to_delayed(optimize_graph=False).flat for array in aligned)
        self._chunks = list(map(dask.delayed(_read_chunk), *columns))
        self.summary = Summary.of(self._summed)
        if not self.summary.x.n_rows:
            raise ValueError("X has no rows, or sample_weight is zero on all of them.")
        self.scaling = Scaling.of(self.summary, estimator.fit_intercept, estimator.standardize)

    def whole(self) -> Blocks:
        return self._blocks(1, seed=0)

    def split(
        self, cv: CV, groups: ArrayLike | None, rng: np.random.RandomState, keep_rows: bool
    ) -> tuple[Folded, Observations]:
        if not is_count(cv) or groups is not None:
            raise ValueError(
                "With Dask input, cv must be a count and groups must be None: rows are dealt into "
                "random folds where they lie."
            )
        data: Data
        if self._may_be_table and (table := self._read_table(cv)):
            data, _, within = table
        else:
            n_blocks = min(BLOCKS_PER_FOLD * cv, self.summary.x.n_rows)
            data, within = self._blocks(n_blocks, rng.randint(2**31)), None
        check_fold_count(cv, len(data.weights), "rows or blocks of rows with weight")
        return (data, int(cv), None), Observations(within=within)

    def _read_table(self, n_folds: int) -> Table | None:
        """Gather the rows, and keep them, so that data which is no table is not read again."""
        self._chunks = dask.compute(*self._chunks)
        X, Y, counts = (
            np.concatenate(parts, dtype=float) for parts in zip(*self._chunks, strict=True)
        )
        kept = counts > 0
        rows = self.scaling.rows(X[kept], Y[kept], checks.over_largest(counts[kept]), self.backend)
        return read_table(rows, counts[kept], n_folds)

    def _summed(self, function: Additive) -> tuple:
        return _add_as_tree(
            [dask.delayed(sum_over_rows)(chunk, function) for chunk in self._chunks]
        )

    def _check_memory(self, n_blocks: int) -> None:
        checks.check_memory(8 * (_FAN_IN + 1) * n_blocks * self.shape[1] ** 2, "X", self.shape)

    def _blocks(self, n_blocks: int, seed: int) -> Blocks:
        self._check_memory(n_blocks)
        scaling = dask.delayed(self.scaling, traverse=False)
        parts = [
            dask.delayed(_block_sums)(chunk, scaling, n_blocks, start, seed)
            for chunk, start in zip(
                self._chunks, accumulate(self._lengths, initial=0), strict=False
            )
        ]
        sums = Sums(self.backend.asarray(*_add_as_tree(parts)))
        filled = sums[sums.weight > 0]
        return Blocks(self.backend, filled, self.summary.x.n_rows, self.scaling.fit_intercept)


def _read_chunk(X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> Chunk:
    return _read(X, "X"), _read(Y, "y"), checks.read_weights(weights, X.shape[0])


def _read(chunk: np.ndarray, name: str) -> np.ndarray:
    array = checks.real_array(chunk, name)
    checks.check_finite(array, name)
    return array


def _block_sums(
    chunk: Chunk, scaling: Scaling, n_blocks: int, start: int, seed: int
) -> tuple[np.ndarray, ...]:
    """Deal the rows of a chunk, whose first is row `start` of X, into blocks, and sum each."""
    X, Y, weights = chunk
    # Offsetting by the chunk's first row keeps the blocks even however small the chunks are.
    labels = shuffled_labels(len(X), n_blocks, np.random.RandomState([seed, start % 2**32]))
    rows = scaling.rows(X.astype(float, copy=False), Y, weights, _core.ScipyBackend(np.float64))
    return (rows.block_sums((labels + start) % n_blocks, n_blocks).table,)


def _add_as_tree(parts: list[Delayed]) -> tuple:
    """Add delayed tuples field by field, a few at a time, and compute the total."""
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [dask.delayed(add_up)(parts[start : start + _FAN_IN]) for start in starts]
    return parts[0].compute()


def predict_lazily(X: da.Array, predict: Callable[[np.ndarray], np.ndarray]) -> da.Array:
    def predict_chunk(chunk: np.ndarray) -> np.ndarray:
        return predict(_read(chunk, "X"))

    sample = predict_chunk(np.zeros((1, X.shape[1]), X.dtype))  # shows the type and the targets
    targets = dict(zip("m", sample.shape[1:], strict=False))  # the axis that y had, if any
    options = {"new_axes": targets, "concatenate": True, "meta": sample}
    return da.blockwise(predict_chunk, ["n", *targets], X, "nd", **options)
