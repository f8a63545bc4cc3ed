"""Training and validation splits, held as row weights so that every kind looks the same."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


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
