"""Training and validation splits, in memory that grows with what they list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

Index = slice | np.ndarray
Pair = tuple[np.ndarray, np.ndarray]


def as_index(rows: np.ndarray) -> Index:
    """A slice if the rows are consecutive, which takes them without a copy."""
    is_run = len(rows) and (rows[1:] - rows[:-1] == 1).all()
    return slice(rows[0], rows[-1] + 1) if is_run else rows


def labelled(labels: np.ndarray, weights: np.ndarray, n_labels: int = 0) -> list[np.ndarray]:
    """The rows that have weight, by their labels, which count from 0."""
    rows = np.flatnonzero(weights)
    ordered = rows[labels[rows].argsort(kind="stable")]
    ends = np.bincount(labels[rows], minlength=n_labels).cumsum().tolist()
    return [ordered[start:end] for start, end in pairwise([0, *ends])]


@dataclass
class Splits:
    """Sets of the numbers of rows that have weight. A row that a set lists twice counts twice.

    A split trains on all the rows that it does not hold out, unless `listed` has its own.
    """

    weights: np.ndarray  # (N,)
    valid: Sequence[np.ndarray] | np.ndarray  # an array has one row for each split to leave out
    listed: dict[int, np.ndarray] = field(default_factory=dict)
    is_partition: bool = False  # whether each trains on exactly what the others hold out

    @classmethod
    def from_labels(cls, labels: np.ndarray, weights: np.ndarray) -> Splits:
        """Folds that partition the rows. One with no weight is left out."""
        valid = list(filter(len, labelled(labels, weights)))
        return cls(weights, valid, is_partition=len(valid) > 1)

    @classmethod
    def of_each_row(cls, weights: np.ndarray) -> Splits:
        return cls(weights, np.flatnonzero(weights)[:, None], is_partition=True)

    @classmethod
    def from_pairs(cls, weights: np.ndarray, pairs: Iterable[Pair]) -> Splits:
        """From (training, validation) sets, of which only what cannot be deduced is kept."""
        numbers, valids, listed = np.arange(len(weights)), [], {}

        def covers_once(*sets: np.ndarray) -> bool:
            counts = np.bincount(np.concatenate([numbers[:0], *sets]), minlength=len(weights))
            return np.array_equal(counts, weights > 0)

        for k, (train, valid) in enumerate(pairs):
            valids.append(valid)
            if not covers_once(train, valid):
                listed[k] = numbers[as_index(train)]  # a view, if they are consecutive
        return cls(weights, valids, listed, not listed and covers_once(*valids))

    def __len__(self) -> int:
        return len(self.valid)

    def __iter__(self) -> Iterator[Pair]:
        """The (N,) training and validation weights of one split at a time."""
        for k, valid in enumerate(self.valid):
            yield self.weights_of(self.train(k)), self.weights_of(valid)

    @property
    def is_leave_one_out(self) -> bool:
        return self.is_partition and len(self) == np.count_nonzero(self.weights)

    def train(self, k: int) -> np.ndarray:
        if k in self.listed:
            return self.listed[k]
        is_kept = self.weights > 0
        is_kept[self.valid[k]] = False
        return np.flatnonzero(is_kept)

    def training_counts(self) -> tuple[int, int]:
        """The fewest distinct rows that a split trains on, and how many any split does."""
        if self.is_partition:
            N = int(np.count_nonzero(self.weights))
            return N - (1 if self.is_leave_one_out else max(map(len, self.valid))), N
        counts, is_used = [], np.zeros(len(self.weights), bool)
        for train, _ in self:
            counts.append(int(np.count_nonzero(train)))
            is_used |= train > 0
        return min(counts), int(is_used.sum())

    def joined(self) -> Pair:
        """All the validation rows, split by split, and where each split's begin."""
        if isinstance(self.valid, np.ndarray):  # there may be millions
            return self.valid[:, 0], np.arange(len(self))
        return np.concatenate(self.valid), np.cumsum([0, *map(len, self.valid[:-1])])

    def weights_of(self, rows: np.ndarray) -> np.ndarray:
        """The (N,) weights of a set: zero for the rows that it lacks."""
        return np.bincount(rows, minlength=len(self.weights)) * self.weights

    def validation_sums(self, values: np.ndarray) -> np.ndarray:
        """The weighted sum of (N, any) values over each split's validation rows, (K, any)."""
        rows, starts = self.joined()
        return np.add.reduceat(values[rows] * self.weights[rows, None], starts)

    def training_sums(self, values: np.ndarray) -> np.ndarray:
        """The same over its training rows."""
        sums = np.einsum("n,nc", self.weights, values) - self.validation_sums(values)
        for k, rows in self.listed.items():
            sums[k] = np.einsum("n,nc", self.weights[rows], values[rows])
        return sums

    def only(self, chosen: Iterable[int]) -> Splits:
        """The splits with these numbers."""
        return Splits.from_pairs(self.weights, ((self.train(k), self.valid[k]) for k in chosen))

    def merged(self, n_folds: int) -> Splits:
        """A partition's folds, dealt into at most `n_folds`. Other splits cannot be merged."""
        if len(self) <= n_folds or not self.is_partition:
            return self
        valid = [np.sort(np.concatenate(self.valid[k::n_folds])) for k in range(n_folds)]
        return Splits(self.weights, valid, is_partition=True)
