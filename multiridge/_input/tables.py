"""Frequency tables: a row for each x and y that occur, with their count as its weight.

To hold out such a row is to hold out all of a cell's successes while its failures train, which
makes every real effect look like a mistake. So a table is read as the rows that it counts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import Rows
from .._data.labels import equal_rows, means_by_label

_MOST_LEVELS = 0.75  # of y, for each row. With more, y is continuous, and no count of it is large.
_LEAST_MIXED = 0.2  # of the weight, in cells that have several values of y
_EVEN = 0.2  # Pearson's statistic over its degrees of freedom, which is 1 or more for a sample
_MOST_LISTINGS = 16  # of each x and y, in a table that was also split by columns that X lacks
_MOST_ROWS = 2**18  # that a table is spread over. With more, some rows stand for several.
MOST_ENTRIES = 2**23  # of X, for the same


class Observations(NamedTuple):
    rows: Rows
    origins: np.ndarray  # the table's row that each came from
    within: np.ndarray | None = None  # each target's variance within cells, if they were merged


def read_table(
    rows: Rows, counts: np.ndarray, n_folds: int, has_groups: bool = False
) -> Observations | None:
    """What the rows stand for, if they are a table. `counts` are the user's own weights.

    Weights that are not whole numbers do not say how many rows there were. Then each cell, which is
    a value of x, is merged into one observation, unless the user's groups say what one is.
    """
    are_whole = not (counts % 1).any()
    if not np.ptp(counts) or (has_groups and not are_whole):
        return None
    if (cells := _cells_of_table(rows, are_whole)) is None:
        return None
    N, D = rows.X.shape
    if not are_whole:
        if cells.max() + 1 < n_folds or cells.max() < D <= N:
            raise ValueError(
                "X, y and sample_weight form a frequency table, whose weights are not whole "
                f"numbers and whose {cells.max() + 1} cells are too few to cross-validate. Pass "
                "the counts themselves as sample_weight."
            )
        return _merged(rows, cells)
    most = min(_MOST_ROWS, MOST_ENTRIES // D)
    pieces = (counts if counts.sum() <= most else counts.clip(max=most // N + 1)).astype(int)
    origins = np.arange(N).repeat(pieces)
    weights = (rows.weights / pieces)[origins]
    spread = replace(rows, X=rows.X[origins], Y=rows.Y[origins], weights=weights / weights.max())
    return Observations(spread, origins)


def _merged(rows: Rows, cells: np.ndarray) -> Observations:
    Y = rows.backend.to_numpy(rows.Y)
    means, weights = means_by_label(Y, rows.weights, cells), np.bincount(cells, rows.weights)
    _, firsts = np.unique(cells, return_index=True)
    merged = replace(
        rows, X=rows.X[firsts], Y=rows.backend.asarray(means), weights=weights / weights.max()
    )
    return Observations(merged, firsts, np.average((Y - means[cells]) ** 2, 0, rows.weights))


def _cells_of_table(rows: Rows, are_whole: bool) -> np.ndarray | None:
    """Labels of the values of x, if each lists its values of y too evenly to be a sample."""
    _, levels = np.unique(rows.backend.to_numpy(rows.Y), axis=0, return_inverse=True)
    levels, N = levels.ravel(), rows.n_rows
    if levels.max() >= _MOST_LEVELS * N:
        return None
    cells = equal_rows(rows)
    _, firsts, listings = np.unique(cells * N + levels, return_index=True, return_counts=True)
    is_mixed = np.bincount(cells[firsts]) > 1
    if np.average(is_mixed[cells], weights=rows.weights) < _LEAST_MIXED:
        return None
    margins = np.bincount(cells)[cells[firsts]] * np.bincount(levels)[levels[firsts]]
    pearson = N * ((listings**2 / margins).sum() - 1)
    is_even = pearson < _EVEN * cells.max() * levels.max() and _MOST_LISTINGS * len(firsts) >= N
    return cells if len(firsts) == N or (are_whole and is_even) else None
