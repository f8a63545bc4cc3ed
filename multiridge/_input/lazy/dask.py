"""Training data held by Dask. Workers reduce their rows to sums, and a large X is never gathered.

There are two passes: one for the columns' moments, one for the scaled statistics. Each chunk has
its own seed and sums merge in a fixed order, so a task that is run again changes nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from ... import _linalg
from ..._data import Blocks, Statistics
from ..._data.blocks import target_squares
from ..._data.labels import shuffled_labels
from .. import checks
from ..columns.idle import OfRows, Summary
from ..columns.moments import Moments
from ..scaling import Scaling
from ..source import BLOCKS_PER_FOLD, Folded, Options, is_dask
from ..splitters import CV, check_fold_count, is_count
from ..tables import MOST_ENTRIES, Observations, read_table
from .aligned import as_arrays, chunks_of, with_lengths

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
    keep_rows = False
    within: np.ndarray | None = None

    def __init__(
        self, estimator: Options, X: da.Array, y: ArrayLike, sample_weight: ArrayLike | None
    ) -> None:
        self.backend = _linalg.backend_for(self.dtype, estimator.device)
        check_columns(estimator, X, reset=True)
        given = {"X": X, "y": y, "sample_weight": 1.0 if sample_weight is None else sample_weight}
        X, y, weights = with_lengths(list(map(_as_dask, as_arrays(**given), given)))
        self.shape, self.y_ndim = X.shape, y.ndim
        if not weights.ndim:
            weights = da.full(len(X), weights.compute(), chunks=X.chunks[:1])
        for name, array, most in (("y", y, 2), ("sample_weight", weights, 1)):
            if array.shape[:1] != X.shape[:1] or array.ndim > most:
                raise ValueError(f"{name} has shape {array.shape}, but X has {len(X)} rows.")
        self._check_memory(1)
        Y = y[:, None] if y.ndim == 1 else y
        arrays = [X.rechunk({1: -1}), Y.rechunk((X.chunks[0], -1)), weights.rechunk(X.chunks[:1])]
        self._chunks = list(zip(*map(chunks_of, arrays), strict=True))
        self._starts = np.cumsum([0, *X.chunks[0][:-1]])
        moments = [dask.delayed(_moments)(*chunk) for chunk in self._chunks]
        merges = Moments.merge, Moments.merge, Moments.merge, add
        of_X, of_Y, of_weights, self.n_rows = _combine(moments, merges)
        if not self.n_rows:
            raise ValueError("X has no rows, or sample_weight is zero on all of them.")
        self._is_uneven = bool(of_weights.low < of_weights.high)
        self.summary = Summary(of_X, of_Y, self.n_rows, of_weights.high.item(), self._summed)
        self.scaling = Scaling.of(self.summary, estimator.fit_intercept, estimator.standardize)

    def whole(self) -> Blocks:
        return self._blocks(1, seed=0)

    def split(self, cv: CV, groups: ArrayLike | None, rng: np.random.RandomState) -> Folded:
        if not is_count(cv) or groups is not None:
            raise ValueError(
                "With Dask input, cv must be a count and groups must be None: rows are dealt into "
                "random folds where they lie."
            )
        if table := self._as_table(int(cv)):
            check_fold_count(cv, table.rows.n_rows)
            self.within = table.within
            return table.rows, int(cv), None
        check_fold_count(cv, self.n_rows)
        blocks = self._blocks(min(BLOCKS_PER_FOLD * cv, self.n_rows), rng.randint(2**31))
        check_fold_count(cv, len(blocks.weights), "blocks of rows with weight")
        return blocks, int(cv), None

    def _as_table(self, n_folds: int) -> Observations | None:
        """Weighted rows that are few enough to be a frequency table are gathered, to look."""
        if not self._is_uneven or math.prod(self.shape) > MOST_ENTRIES // _FAN_IN:
            return None
        (self._chunks,) = dask.compute(self._chunks)
        X, Y, counts = _weighted(*map(np.concatenate, zip(*self._chunks, strict=True)))
        return read_table(
            self.scaling.rows(X, Y, counts / counts.max(), self.backend), counts, n_folds
        )

    def _summed(self, function: OfRows) -> np.ndarray:
        part = dask.delayed(lambda *chunk: (function(*_weighted(*chunk)),))
        return _combine([part(*chunk) for chunk in self._chunks], [add])[0]

    def _check_memory(self, n_blocks: int) -> None:
        checks.check_memory(8 * (_FAN_IN + 1) * n_blocks * self.shape[1] ** 2, "X", self.shape)

    def _blocks(self, n_blocks: int, seed: int) -> Blocks:
        self._check_memory(n_blocks)
        scaling = dask.delayed(self.scaling, traverse=False)
        parts = [
            dask.delayed(_block_sums)(*chunk, scaling, n_blocks, int(start), seed)
            for chunk, start in zip(self._chunks, self._starts, strict=True)
        ]
        *sums, squares = _combine(parts, [add] * (len(Statistics._fields) + 1))
        filled = sums[-1] > 0
        kept = Statistics(*(self.backend.asarray(field[filled]) for field in sums))
        return Blocks(self.backend, kept, self.n_rows, self.scaling.fit_intercept, squares[filled])


def _moments(
    X: np.ndarray, Y: np.ndarray, weights: np.ndarray
) -> tuple[Moments, Moments, Moments, int]:
    X, Y, weights = _read(X, "X"), _read(Y, "y"), _read(weights, "sample_weight").astype(float)
    if (weights < 0).any():
        raise ValueError("sample_weight has negative entries.")
    of_X, of_Y, of_weights = (Moments.of(values, weights) for values in (X, Y, weights[:, None]))
    return of_X, of_Y, of_weights, int(np.count_nonzero(weights))


def _weighted(X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """The rows of a chunk that have weight, in float64."""
    return [np.asarray(values[weights > 0], float) for values in (X, Y, weights)]


def _read(chunk: np.ndarray, name: str) -> np.ndarray:
    array = checks.real_array(chunk, name)
    checks.check_finite(array, name)
    return array


def _block_sums(
    X: np.ndarray,
    Y: np.ndarray,
    weights: np.ndarray,
    scaling: Scaling,
    n_blocks: int,
    start: int,
    seed: int,
) -> tuple[np.ndarray, ...]:
    X, Y, weights = (_read(v, "X or y").astype(np.float64, copy=False) for v in (X, Y, weights))
    # Offsetting by the chunk's first row keeps the blocks even however small the chunks are.
    labels = shuffled_labels(len(X), n_blocks, np.random.RandomState([seed, start % 2**32]))
    rows = scaling.rows(X, Y, weights, _linalg.NumpyBackend(np.float64))
    labels = (labels + start) % n_blocks
    return *rows.block_sums(labels, n_blocks), target_squares(rows, labels, n_blocks)


def _combine(parts: list[Delayed], merges: Sequence[Callable]) -> tuple:
    """Merge delayed tuples field by field, as a tree, and compute the result."""
    while len(parts) > 1:
        groups = (parts[start : start + _FAN_IN] for start in range(0, len(parts), _FAN_IN))
        parts = [dask.delayed(_merge)(merges, *group) for group in groups]
    return parts[0].compute()


def _merge(merges: Sequence[Callable], *parts: tuple) -> tuple:
    return tuple(map(reduce, merges, zip(*parts, strict=True)))


def predict_lazily(X: da.Array, predict: Callable[[np.ndarray], np.ndarray]) -> da.Array:
    X = X.rechunk({1: -1})
    sample = predict(np.zeros((1, X.shape[1]), np.float32 if X.dtype == np.float32 else float))
    if sample.ndim == 1:
        return X.map_blocks(_predict_chunk, predict, meta=sample[:0], drop_axis=1)
    chunks = X.chunks[0], sample.shape[1]
    return X.map_blocks(_predict_chunk, predict, meta=sample[:0], chunks=chunks)


def _predict_chunk(X: np.ndarray, predict: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return predict(_read(X, "X"))
