"""Labels of rows or columns, numbered from 0."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np


def numbered(values: Iterable[Hashable]) -> np.ndarray:
    """Equal values get one number, in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])


def shuffled_labels(
    n_rows: int, n_labels: int, rng: np.random.RandomState, groups: np.ndarray | None = None
) -> np.ndarray:
    """Deal rows, or whole groups (numbered from 0), evenly and at random into labels."""
    if groups is None:
        return rng.permutation(n_rows) % n_labels
    return (rng.permutation(groups.max() + 1) % n_labels)[groups]
