"""Training and validation splits, in memory that grows with what they list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from .._linalg import Index, are_ones
from .memory import check_fits


def as_index(rows: np.ndarray) -> Index:
    """Sorted, distinct rows: a slice if they are consecutive, which takes them without a copy."""
    first, end = (rows.item(0), rows.item(-1) + 1) if len(rows) else (0, 0)
    return slice(first, end) if end - first == len(rows) else rows


class RowSet(NamedTuple):
    """Some rows (or blocks of rows), in order, and their weights, which are positive."""

    rows: Index
    weights: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray) -> RowSet:
        (rows,) = (weights > 0).nonzero()
        return cls(as_index(rows), weights[rows])

    @property
    def n_bytes(self) -> int:
        return 0 if isinstance(self.rows, slice) else self.rows.nbytes + self.weights.nbytes

    def dense(self, n_rows: int) -> np.ndarray:
        weights = np.zeros(n_rows)
        weights[self.rows] = self.weights
        return weights


def labelled(labels: np.ndarray, n_labels: int, weights: np.ndarray) -> list[RowSet]:
    """The rows with each label."""
    labels = np.where(weights > 0, labels, n_labels).astype(np.min_scalar_type(n_labels))
    order = labels.argsort(kind="stable")  # in linear time, for small integers
    ends = np.bincount(labels, minlength=n_labels).cumsum()[:n_labels].tolist()
    indices = (as_index(order[start:end]) for start, end in pairwise([0, *ends]))
    return [RowSet(rows, weights[rows]) for rows in indices]


@dataclass
class Splits:
    """A split lists its training rows only if they are not all the other rows of `weights`."""

    weights: np.ndarray  # (N,)
    valid: Sequence[RowSet]
    listed: Sequence[RowSet | None]
    disjoint: bool = False  # none lists its training rows, and each row is held out once

    @classmethod
    def from_labels(cls, labels: np.ndarray, n_folds: int, weights: np.ndarray) -> Splits:
        """Folds that partition the rows. One with no weight is left out."""
        valid = [fold for fold in labelled(labels, n_folds, weights) if len(fold.weights)]
        return cls(weights, valid, [None] * len(valid), disjoint=True)

    @classmethod
    def consecutive(cls, n_folds: int, weights: np.ndarray) -> Splits:
        """Folds of consecutive rows, the larger ones first, as `KFold` makes them."""
        size, n_larger = divmod(len(weights), n_folds)
        starts = [k * size + min(k, n_larger) for k in range(n_folds + 1)]
        if not are_ones(weights):
            return cls.from_labels(np.repeat(np.arange(n_folds), np.diff(starts)), n_folds, weights)
        valid = [RowSet(slice(start, end), weights[start:end]) for start, end in pairwise(starts)]
        return cls(weights, valid, [None] * n_folds, disjoint=True)

    @classmethod
    def from_sets(cls, weights: np.ndarray, pairs: Iterable[tuple[RowSet, RowSet]]) -> Splits:
        """From (train, validation) pairs, of which only what cannot be deduced is kept."""
        pairs = iter(pairs)
        first = list(islice(pairs, 2))
        if not first:
            return cls(weights, [], [])
        train, valid = first[0]
        if len(first) == 1:
            return cls(weights, [valid], [train])
        N = len(weights)
        weights = train.dense(N) + valid.dense(N)
        held_out = np.zeros(N)
        valids, listed = [], []
        n_bytes = 0
        for train, valid in chain(first, pairs):
            held_out[valid.rows] += valid.weights
            is_rest = np.array_equal(train.dense(N), _without(weights, valid))
            is_rest = is_rest and np.array_equal(valid.weights, weights[valid.rows])
            valids.append(valid)
            listed.append(None if is_rest else train)
            n_bytes += valid.n_bytes + (0 if is_rest else train.n_bytes)
            check_fits(n_bytes, "cv", "Use fewer splits.")
        return cls(weights, valids, listed, not any(listed) and np.array_equal(held_out, weights))

    def __len__(self) -> int:
        return len(self.valid)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The (N,) training and validation weights of one split at a time."""
        N = len(self.weights)
        for train, valid in zip(self.listed, self.valid, strict=True):
            yield train.dense(N) if train else _without(self.weights, valid), valid.dense(N)

    def train(self, k: int) -> RowSet:
        return self.listed[k] or RowSet.of(_without(self.weights, self.valid[k]))

    def training_counts(self) -> tuple[list[int], int]:
        """How many rows each split trains on, and how many any does."""
        if self.is_partition():
            sizes = [len(fold.weights) for fold in self.valid]
            total = sum(sizes)
            return [total - size for size in sizes], total
        counts, used = [], np.zeros(len(self.weights), bool)
        for rows, weights in map(self.train, range(len(self))):
            used[rows] = True
            counts.append(len(weights))
        return counts, int(np.count_nonzero(used))

    def is_partition(self) -> bool:
        """Whether each split trains on exactly what the others validate on."""
        return self.disjoint and len(self.valid) > 1

    def only(self, chosen: np.ndarray) -> Splits:
        """The splits with these numbers."""
        valid = [self.valid[k] for k in chosen]
        return Splits(self.weights, valid, [self.listed[k] for k in chosen])

    def labels(self) -> np.ndarray:
        """The fold of each row of a partition, and −1 for a row that is in none."""
        labels = np.full(len(self.weights), -1)
        for k, fold in enumerate(self.valid):
            labels[fold.rows] = k
        return labels

    def expanded(self) -> Splits:
        return self

    def merged(self, n_folds: int) -> Splits:
        """A partition's folds, dealt into at most `n_folds`. Other splits cannot be merged."""
        if len(self) <= n_folds or not self.is_partition():
            return self
        return Splits.from_labels(self.labels() % n_folds, n_folds, self.weights)

    def restricted(self, rows: np.ndarray) -> Splits | None:
        """The splits that keep both of their sides on `rows` alone, if any do."""
        pairs = ((RowSet.of(train[rows]), RowSet.of(valid[rows])) for train, valid in self)
        usable = (pair for pair in pairs if all(len(side.weights) for side in pair))
        return Splits.from_sets(self.weights[rows], usable) or None


def _without(weights: np.ndarray, held_out: RowSet) -> np.ndarray:
    rest = weights.copy()
    rest[held_out.rows] = 0
    return rest


@dataclass(frozen=True)
class EachRow:
    """Leave-one-out, which lists nothing."""

    weights: np.ndarray
    chosen: np.ndarray | None = None  # the numbers of the splits to score, if not all

    def __len__(self) -> int:
        return int(np.count_nonzero(self.weights))

    def is_partition(self) -> bool:
        return self.chosen is None

    def only(self, chosen: np.ndarray) -> EachRow:
        return EachRow(self.weights, chosen)

    def labels(self) -> np.ndarray:
        return np.where(self.weights > 0, np.cumsum(self.weights > 0) - 1, -1)

    def merged(self, n_folds: int) -> Splits:
        return Splits.from_labels(self.labels() % n_folds, n_folds, self.weights)

    def expanded(self) -> Splits:
        return self.merged(len(self))
