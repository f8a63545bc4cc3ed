"""Reads `cv`: a count of folds, a splitter, or (train, validation) pairs."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sized
from numbers import Integral
from typing import Protocol, TypeAlias, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import LeaveOneOut

from .._data import EachRow, RowSet, Splits, as_index
from .._linalg import are_ones

Indices: TypeAlias = ArrayLike | slice
Pair: TypeAlias = tuple[Indices, Indices]

_NO_WEIGHT = "sample_weight is zero on all training or all validation rows of cv."


class Splitter(Protocol):
    def split(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike = ...) -> Iterable[Pair]: ...


CV: TypeAlias = int | Splitter | Iterable[Pair]


def is_count(cv: CV) -> TypeGuard[int]:
    return isinstance(cv, (int, Integral))


def check_fold_count(n_folds: int, n_available: int, unit: str = "rows") -> None:
    if n_folds < 2:
        raise ValueError(f"cv must be at least 2 folds, not {n_folds}.")
    if n_folds > n_available:
        samples = f" (n_samples={n_available})" if unit == "rows" else ""
        raise ValueError(
            f"cv={n_folds} needs at least {n_folds} {unit}, but there are only "
            f"{n_available}{samples}. Lower cv."
        )


def draws_at_random(cv: CV) -> bool:
    """Whether it deals single rows into its folds, and so takes them to be independent."""
    shuffles = hasattr(cv, "random_state") and getattr(cv, "shuffle", True)
    return is_count(cv) or isinstance(cv, LeaveOneOut) or shuffles


def fixed_splits(
    cv: CV, X: ArrayLike, y: ArrayLike, weights: np.ndarray, groups: ArrayLike | None = None
) -> Splits | EachRow:
    """Read a count of consecutive folds, a splitter, or (train, validation) pairs."""
    if isinstance(cv, list):
        return Splits.from_sets(weights, _scored_sets(cv, weights))
    if is_count(cv):
        check_fold_count(cv, len(weights))
        if cv < len(weights):
            return _consecutive_folds(int(cv), weights)
    if is_count(cv) or isinstance(cv, LeaveOneOut):
        return _each_row(weights, groups)
    return Splits.from_sets(weights, _scored_sets(_pairs(cv, X, y, groups), weights))


def _consecutive_folds(n_folds: int, weights: np.ndarray) -> Splits:
    splits = Splits.consecutive(n_folds, weights)
    if not splits.is_partition():
        raise ValueError(_NO_WEIGHT)
    return splits


def _each_row(weights: np.ndarray, groups: ArrayLike | None) -> EachRow:
    check_fold_count(2, int(np.count_nonzero(weights)))
    if groups is not None:
        warnings.warn("LeaveOneOut ignores groups. Use LeaveOneGroupOut.", stacklevel=5)
    return EachRow(weights)


def _pairs(cv: CV, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None) -> Iterable[Pair]:
    if isinstance(cv, type):
        raise TypeError(f"cv is the class {cv.__name__}. Pass an instance: {cv.__name__}(...).")
    if isinstance(cv, str | bytes) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(f"cv must be a count, a splitter or (train, validation) pairs, not {cv!r}.")
    if hasattr(cv, "split"):
        return _run_splitter(cast(Splitter, cv), X, y, groups)
    return cast("Iterable[Pair]", cv)


def _run_splitter(
    cv: Splitter, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None
) -> Iterator[Pair]:
    try:
        yield from cv.split(X, y) if groups is None else cv.split(X, y, groups)
    except ValueError as error:
        raise ValueError(f"cv={cv!r} cannot split these rows: {error}") from error


def _scored_sets(pairs: Iterable[Pair], weights: np.ndarray) -> Iterator[tuple[RowSet, RowSet]]:
    """The splits whose validation rows have weight, one at a time."""
    n_read = n_scored = 0
    for pair in pairs:
        try:
            train, valid = pair
        except (TypeError, ValueError) as error:
            raise ValueError("Each split in cv must be a (train, validation) pair.") from error
        sets = _row_set(train, weights, "training"), _row_set(valid, weights, "validation")
        n_read += 1
        if len(sets[1].weights):
            if not len(sets[0].weights):
                raise ValueError(_NO_WEIGHT)
            n_scored += 1
            yield sets
    if not n_read:
        raise ValueError("cv holds no splits. A generator can be used only once: pass a list.")
    if not n_scored:
        raise ValueError(_NO_WEIGHT)


def _row_set(indices: Indices, weights: np.ndarray, side: str) -> RowSet:
    """A row that is listed twice counts twice."""
    n_rows = len(weights)
    if _is_ascending(indices, n_rows):
        index = as_index(indices)
        if index is indices:
            index = indices.copy()  # a generator may reuse its array
        own = weights[index]
        if are_ones(own) or own.all():
            return RowSet(index, own)
    try:
        rows = np.arange(n_rows)[indices if isinstance(indices, slice) else np.asarray(indices)]
    except IndexError as error:
        if not isinstance(indices, Sized) or len(indices):
            raise ValueError(f"cv has bad {side} indices for {n_rows} rows: {error}") from error
        rows = np.empty(0, int)
    if rows.ndim != 1 or not rows.size:
        raise ValueError(f"cv has a split whose {side} rows are empty or not a flat list.")
    return RowSet.of(np.bincount(rows, minlength=n_rows) * weights)


def _is_ascending(rows: Indices, n_rows: int) -> TypeGuard[np.ndarray]:
    """Whether these are valid row numbers in order, as most splitters give them."""
    if type(rows) is not np.ndarray or rows.dtype != np.intp or rows.ndim != 1 or not rows.size:
        return False
    is_inside = rows.item(0) >= 0 and rows.item(-1) < n_rows
    return is_inside and not np.count_nonzero(rows[1:] <= rows[:-1])
