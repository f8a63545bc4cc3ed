"""Labels of rows or columns, numbered from 0."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
from scipy.sparse import csr_array

from .._core import Rows, ScipyBackend
from .sparse import rows_mixed

EQUAL = 1e-4  # standard deviations: well above float32's round-off, and below any real difference
_matmul = ScipyBackend(np.float64).matmul


def numbered(values: Iterable[Hashable]) -> np.ndarray:
    """Equal values get one number, in order of appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values])


def equal_rows(data: Rows) -> np.ndarray:
    """Labels of the rows that have weight, shared by those with equal x.

    They are the cells of a grid on three random projections, which hardly any other rows share.
    """
    norms = np.sqrt(data.mean_squares * data.n_columns, dtype=float)
    axes = np.random.default_rng(0).normal(size=(3, len(norms))) / np.where(norms, norms, 1)
    X = data.X if data.is_sparse else data.backend.to_numpy(data.X).astype(float, copy=False)
    cells = _matmul(axes / EQUAL, X.T)[:, data.weights > 0].round()
    # As a rule two of the projections already tell all rows apart, which a sort shows sooner.
    if np.diff(np.sort(cells[0] + np.pi * cells[1])).all():
        return np.arange(cells.shape[1])
    return numbered(zip(*cells.tolist(), strict=True))


def shuffled_labels(
    n_rows: int, n_labels: int, rng: np.random.RandomState, groups: np.ndarray | None = None
) -> np.ndarray:
    """Deal rows, or whole groups (numbered from 0), evenly and at random into labels."""
    if groups is None:
        return rng.permutation(n_rows) % n_labels
    return (rng.permutation(groups.max() + 1) % n_labels)[groups]


def means_by_label(values: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The weighted mean of the rows of `values` that have each label. A sparse X stays sparse."""
    shares = weights / np.bincount(labels, weights)[labels]
    return rows_mixed(values, csr_array((shares, (labels, np.arange(len(labels))))))
