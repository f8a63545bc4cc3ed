"""Training and validation splits, held as row weights so that every kind looks the same."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import LeaveOneOut


@dataclass(frozen=True)
class Splits:
    """The weight of each row (or block of rows) in each split; both are (K, N)."""

    train: np.ndarray
    valid: np.ndarray

    def __len__(self) -> int:
        return len(self.train)

    @classmethod
    def from_labels(cls, labels: np.ndarray, n_folds: int, weights: np.ndarray) -> Splits:
        valid = (labels == np.arange(n_folds)[:, None]) * weights
        return cls(weights - valid, valid)

    @classmethod
    def whole(cls, weights: np.ndarray) -> Splits:
        """One split that trains on everything."""
        return cls(weights[None], np.zeros_like(weights)[None])

    def is_partition(self) -> bool:
        """Whether each split trains on exactly what the others validate on."""
        return len(self) > 1 and bool((self.train + self.valid == self.valid.sum(0)).all())

    def expanded(self) -> Splits:
        return self


@dataclass(frozen=True)
class EachRow:
    """Leave-one-out, without its N×N table of weights."""

    weights: np.ndarray

    def __len__(self) -> int:
        return int(np.count_nonzero(self.weights))

    def expanded(self) -> Splits:
        labels = np.cumsum(self.weights > 0) - 1
        return Splits.from_labels(labels, len(self), self.weights)


def is_count(cv: Any) -> bool:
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


def shuffled_labels(
    n_rows: int, n_labels: int, rng: np.random.RandomState, groups: np.ndarray | None = None
) -> np.ndarray:
    """Deal rows, or whole groups (numbered from 0), evenly and at random into labels."""
    if groups is None:
        return rng.permutation(n_rows) % n_labels
    return (rng.permutation(groups.max() + 1) % n_labels)[groups]


def fixed_splits(
    cv: Any, X: Any, y: Any, weights: np.ndarray, groups: Any = None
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
    elif isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(f"cv must be a count, a splitter or (train, validation) pairs, not {cv!r}.")
    else:
        pairs = _run_splitter(cv, X, y, groups) if hasattr(cv, "split") else cv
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


def _run_splitter(cv: Any, X: Any, y: Any, groups: Any) -> list[Any]:
    try:
        return list(cv.split(X, y) if groups is None else cv.split(X, y, groups))
    except ValueError as error:
        raise ValueError(f"cv={cv!r} cannot split these rows: {error}") from error


def _pair_counts(pair: Any, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        train, valid = pair
    except (TypeError, ValueError) as error:
        raise ValueError("Each split in cv must be a (train, validation) pair.") from error
    return _counts(train, n_rows, "training"), _counts(valid, n_rows, "validation")


def _counts(indices: Any, n_rows: int, side: str) -> np.ndarray:
    try:
        rows = np.arange(n_rows)[indices if isinstance(indices, slice) else np.asarray(indices)]
    except IndexError as error:
        if len(indices):
            raise ValueError(f"cv has bad {side} indices for {n_rows} rows: {error}") from error
        rows = np.empty(0, int)
    if rows.ndim != 1 or not rows.size:
        raise ValueError(f"cv has a split whose {side} rows are empty or not a flat list.")
    return np.bincount(rows, minlength=n_rows)
