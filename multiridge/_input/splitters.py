"""Reads `cv`: a count of folds, a splitter, or (train, validation) pairs."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sized
from numbers import Integral
from typing import Protocol, TypeAlias, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import LeaveOneOut

from .._data import EachRow, Splits

Indices: TypeAlias = ArrayLike | slice
Pair: TypeAlias = tuple[Indices, Indices]


@runtime_checkable
class Splitter(Protocol):
    def split(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike = ...) -> Iterable[Pair]: ...


CV: TypeAlias = int | Splitter | Iterable[Pair]


def is_count(cv: CV) -> TypeGuard[int]:
    return isinstance(cv, Integral)


def check_fold_count(n_folds: int, n_available: int, unit: str = "rows") -> None:
    if n_folds < 2:
        raise ValueError(f"cv must be at least 2 folds, not {n_folds}.")
    if n_folds > n_available:
        samples = f" (n_samples={n_available})" if unit == "rows" else ""
        raise ValueError(
            f"cv={n_folds} needs at least {n_folds} {unit}, but there are only "
            f"{n_available}{samples}. Lower cv."
        )


def fixed_splits(
    cv: CV, X: ArrayLike, y: ArrayLike, weights: np.ndarray, groups: ArrayLike | None = None
) -> Splits | EachRow:
    """Read a count of consecutive folds, a splitter, or (train, validation) pairs."""
    n_rows = len(weights)
    if is_count(cv):
        check_fold_count(cv, n_rows)
    if isinstance(cv, LeaveOneOut) or (is_count(cv) and cv == n_rows):
        check_fold_count(2, int(np.count_nonzero(weights)))
        if groups is not None:
            warnings.warn("LeaveOneOut ignores groups. Use LeaveOneGroupOut.", stacklevel=4)
        return EachRow(weights)
    if is_count(cv):
        sizes = n_rows // cv + (np.arange(cv) < n_rows % cv)
        splits = Splits.from_labels(np.repeat(np.arange(cv), sizes), cv, weights)
    elif isinstance(cv, str) or not isinstance(cv, Splitter | Iterable):
        raise TypeError(f"cv must be a count, a splitter or (train, validation) pairs, not {cv!r}.")
    else:
        pairs = _run_splitter(cv, X, y, groups) if isinstance(cv, Splitter) else cv
        counts = [_pair_counts(pair, n_rows) for pair in pairs]
        if not counts:
            raise ValueError("cv holds no splits. A generator can be used only once: pass a list.")
        table = np.array(counts) * weights
        splits = Splits(table[:, 0], table[:, 1])
    return splits if weights.all() else _with_weight(splits)


def _with_weight(splits: Splits) -> Splits:
    scored = splits.valid.any(1)
    if not scored.any() or not splits.train[scored].any(1).all():
        raise ValueError("sample_weight is zero on all training or all validation rows of cv.")
    return Splits(splits.train[scored], splits.valid[scored])


def _run_splitter(cv: Splitter, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None) -> list[Pair]:
    try:
        return list(cv.split(X, y) if groups is None else cv.split(X, y, groups))
    except ValueError as error:
        raise ValueError(f"cv={cv!r} cannot split these rows: {error}") from error


def _pair_counts(pair: Pair, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        train, valid = pair
    except (TypeError, ValueError) as error:
        raise ValueError("Each split in cv must be a (train, validation) pair.") from error
    return _counts(train, n_rows, "training"), _counts(valid, n_rows, "validation")


def _counts(indices: Indices, n_rows: int, side: str) -> np.ndarray:
    try:
        rows = np.arange(n_rows)[indices if isinstance(indices, slice) else np.asarray(indices)]
    except IndexError as error:
        if not isinstance(indices, Sized) or len(indices):
            raise ValueError(f"cv has bad {side} indices for {n_rows} rows: {error}") from error
        rows = np.empty(0, int)
    if rows.ndim != 1 or not rows.size:
        raise ValueError(f"cv has a split whose {side} rows are empty or not a flat list.")
    return np.bincount(rows, minlength=n_rows)
