"""Frequency tables: a row for each x and y that occur, with their count as its weight.

To hold out such a row is to hold out all of a cell's successes while its failures train, which
makes every real effect look like a mistake. So a table is read as the rows that it counts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from .._core import Rows, Splits
from .._data.labels import equal_rows, means_by_label
from .checks import over_largest

_MOST_LEVELS = 0.75  # of y, for each row. With more, y is continuous, and no count of it is large.
_LEAST_MIXED = 0.2  # of the weight, in cells that have several values of y
_COMPLETE = 0.75  # the share of all pairs of x and y that a small table lists
_SURPRISING = 6  # pairs of equal rows that a sample would be expected to have, where there is none
_EVEN = 0.2  # Pearson's statistic over its degrees of freedom, which is 1 or more for a sample
_MOST_LISTINGS = 16  # of each x and y, in a table that was also split by columns that X lacks
_MOST_ROWS = 2**16  # that a table is spread over. With more, some rows stand for several.
MOST_ENTRIES = 2**23  # of X, for the same
_SMALLEST_COUNTS = np.arange(1, 10_000)  # that are tried for the smallest of a table's shares


class Table(NamedTuple):
    """A frequency table, as the observations that it counts."""

    rows: Rows
    origins: np.ndarray  # the table's row that each came from
    within: np.ndarray | None = None  # each target's variance within cells, if they were merged


def read_table(
    rows: Rows, weights: np.ndarray, n_folds: int, has_groups: bool = False
) -> Table | None:
    """What the rows stand for, if they are a table. `weights` are on the user's own scale.

    Weights that are not whole numbers do not say how many rows there were. Then each cell, which is
    a value of x, is merged into one observation, unless the user's groups say what one is.
    """
    if (weights == 1).all():
        return None
    counts = _as_counts(weights)
    if counts is None and (has_groups or not np.ptp(weights)):
        return None
    if (cells := _cells_of_table(rows, counts)) is None:
        return None
    return _merged(rows, cells, n_folds) if counts is None else _repeated(rows, counts)


def check_splits(rows: Rows, weights: np.ndarray, splits: Splits) -> None:
    """Refuse given splits that part the cells of a table, judged by the first of them."""
    kept = rows.weights > 0
    if not np.ptp(weights[kept]):
        return
    cells = _cells_of_table(rows.reweighted(rows.weights), _as_counts(weights[kept]))
    if cells is None:
        return
    train, valid = next(iter(splits))
    if np.average(np.isin(cells, cells[train[kept] > 0]), weights=valid[kept]) > _LEAST_MIXED:
        raise ValueError(
            "X, y and sample_weight form a frequency table, and cv would hold out some outcomes of "
            "a cell while the others train. Pass a number of folds as cv."
        )


def _as_counts(weights: np.ndarray) -> np.ndarray | None:
    """Whole numbers, if the weights are such but for round-off, or are their shares of 1.

    Shares give only the least counts that have them, which must be many to be believed.
    """
    if np.isclose(weights.sum(), 1):
        ratios = weights / weights.min()
        options = _SMALLEST_COUNTS[:, None] * ratios[:32]
        weights = ratios * _SMALLEST_COUNTS[abs(options - options.round()).max(1).round(6).argmin()]
        if weights.mean() < _MOST_LISTINGS:
            return None
    counts = weights.round()
    return counts if np.allclose(weights, counts, 1e-9, 0) else None


def _repeated(rows: Rows, counts: np.ndarray) -> Table:
    """Each row as often as it was counted. If that makes too many, its copies share its weight."""
    N, D = rows.X.shape
    most, total = min(_MOST_ROWS, MOST_ENTRIES // D), counts.sum()
    is_large = total > most
    copies = (counts.clip(max=most // N + 1) if is_large else counts).astype(int)
    origins = np.arange(N).repeat(copies)
    weights = over_largest(rows.weights / copies)[origins]
    X, Y, per_weight = rows.X[origins], rows.Y[origins], is_large * total / weights.sum()
    return Table(replace(rows, X=X, Y=Y, weights=weights, per_weight=per_weight), origins)


def _merged(rows: Rows, cells: np.ndarray, n_folds: int) -> Table:
    """One row for each cell, with the mean of its y and the sum of its weights."""
    _, firsts = np.unique(cells, return_index=True)
    N, D = rows.X.shape
    if firsts.size < n_folds or firsts.size <= D <= N:
        raise ValueError(
            "X, y and sample_weight form a frequency table, whose weights are not whole numbers "
            f"and whose {firsts.size} cells are too few to cross-validate. Pass the counts "
            "themselves as sample_weight."
        )
    Y = rows.backend.to_numpy(rows.Y)
    means = means_by_label(Y, rows.weights, cells)
    weights = over_largest(np.bincount(cells, rows.weights))
    merged = replace(rows, X=rows.X[firsts], Y=rows.backend.asarray(means), weights=weights)
    return Table(merged, firsts, np.average((Y - means[cells]) ** 2, 0, rows.weights))


def _cells_of_table(rows: Rows, counts: np.ndarray | None) -> np.ndarray | None:
    """Labels of the values of x, if each lists its values of y too evenly to be a sample.

    A sample repeats pairs of x and y at random. A table lists each pair once, or about equally
    often if it was also split by other columns. Pearson's statistic measures that evenness.
    """
    N, Y = rows.n_rows, rows.backend.to_numpy(rows.Y)
    _, levels, level_sizes = np.unique(Y, axis=0, return_inverse=True, return_counts=True)
    if level_sizes.size - 1 >= _MOST_LEVELS * N:
        return None
    cells = equal_rows(rows)
    cell_sizes = np.bincount(cells)
    listings = coo_array((np.ones(N), (cells, levels.ravel())))  # how often each pair is listed
    listings.sum_duplicates()
    is_mixed = np.bincount(listings.row) > 1
    if np.average(is_mixed[cells], weights=rows.weights) < _LEAST_MIXED:
        return None
    n_cells, n_levels = listings.shape
    if listings.nnz == N:
        # The pairs of rows with equal x, times the chance that two rows have equal y.
        expected_repeats = (cell_sizes @ cell_sizes - N) / 2 * (level_sizes @ level_sizes) / N**2
        if _COMPLETE * n_cells * n_levels <= N or expected_repeats > _SURPRISING:
            return cells
    margins = cell_sizes[listings.row] * level_sizes[listings.col]
    pearson = N * (listings.data @ (listings.data / margins) - 1)
    is_even = pearson < _EVEN * (n_cells - 1) * (n_levels - 1)
    return cells if counts is not None and is_even and _MOST_LISTINGS * listings.nnz >= N else None
