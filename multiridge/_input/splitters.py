"""Reads `cv`: a count of folds, a splitter, or (train, validation) pairs."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Protocol, TypeAlias, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import LeaveOneOut

from .._core import Splits
from .._data.memory import check_fits
from .checks import from_tensor
from .tensors import is_hidden

Indices: TypeAlias = ArrayLike | slice
Pair: TypeAlias = tuple[Indices, Indices]

_NO_WEIGHT = "sample_weight is zero on all training or all validation rows of cv."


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


def draws_at_random(cv: CV) -> bool:
    """Whether it deals single rows into its folds, and so takes them to be independent."""
    shuffles = hasattr(cv, "random_state") and getattr(cv, "shuffle", True)
    return isinstance(cv, (Integral, LeaveOneOut)) or shuffles


def fixed_splits(
    cv: CV, X: ArrayLike, y: ArrayLike, weights: np.ndarray, groups: ArrayLike | None = None
) -> Splits:
    """A count means consecutive folds, the larger ones first, as `KFold` makes them."""
    if isinstance(cv, LeaveOneOut):
        check_fold_count(2, int(np.count_nonzero(weights)))
        if groups is not None:
            warnings.warn("LeaveOneOut ignores groups. Use LeaveOneGroupOut.", stacklevel=4)
        return Splits.of_each_row(weights)
    if not is_count(cv):
        return Splits.from_pairs(weights, _scored_sets(_pairs(cv, X, y, groups), weights))
    check_fold_count(cv, len(weights))
    splits = Splits.from_labels(np.sort(np.arange(len(weights)) % int(cv)), weights)
    if not splits.is_partition:
        raise ValueError(_NO_WEIGHT)
    return splits


def _pairs(cv: CV, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None) -> Iterator[Pair]:
    if isinstance(cv, type):
        raise TypeError(f"cv is the class {cv.__name__}. Pass an instance: {cv.__name__}(...).")
    if isinstance(cv, (str, bytes)) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(f"cv must be a count, a splitter or (train, validation) pairs, not {cv!r}.")
    if not hasattr(cv, "split"):
        yield from cast(Iterable[Pair], cv)
        return
    # A splitter reads its labels with NumPy, which cannot reach a device.
    labels = [
        each if is_hidden(each) else from_tensor(each) for each in (y, groups) if each is not None
    ]
    try:
        yield from cast(Splitter, cv).split(X, *labels)
    except ValueError as error:
        raise ValueError(f"cv={cv!r} cannot split these rows: {error}") from error


def _scored_sets(
    pairs: Iterable[Pair], weights: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The splits whose validation rows have weight, one at a time, while memory can hold them."""
    n_rows, n_bytes = np.count_nonzero(weights), 0
    fault = "cv holds no splits. A generator can be used only once: pass a list."
    for pair in pairs:
        try:
            train, valid = pair
        except (TypeError, ValueError) as error:
            raise ValueError("Each split in cv must be a (train, validation) pair.") from error
        train, valid = _rows(train, weights, "training"), _rows(valid, weights, "validation")
        fault = _NO_WEIGHT
        if not valid.size:
            continue
        if not train.size:
            raise ValueError(_NO_WEIGHT)
        # Training rows take no room if they are all the other rows, or consecutive.
        is_listed = train.size + valid.size != n_rows and np.ptp(train) >= train.size
        n_bytes += valid.nbytes + is_listed * train.nbytes
        check_fits(n_bytes, "cv", "Use fewer splits.")
        yield train, valid
    if not n_bytes:
        raise ValueError(fault)


def _rows(indices: Indices, weights: np.ndarray, side: str) -> np.ndarray:
    """A new array of those of the listed rows that have weight."""
    numbers = np.arange(len(weights))
    given = numbers[indices] if isinstance(indices, slice) else np.asarray(from_tensor(indices))
    try:
        rows = numbers[given] if given.size else given
    except IndexError as error:
        raise ValueError(f"cv has bad {side} indices for {len(weights)} rows: {error}") from error
    if rows.ndim != 1 or not rows.size:
        raise ValueError(f"cv has a split whose {side} rows are empty or not a flat list.")
    return rows[weights[rows] > 0]
