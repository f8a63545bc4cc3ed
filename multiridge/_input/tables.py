"""Frequency tables: a row for each x and y that occur, with their count as its weight.

To hold out such a row is to hold out all of a cell's successes while its failures train, which
makes every real effect look like a mistake. So a table is read as the rows that it counts.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data import EachRow, Rows, Splits
from .._data.labels import equal_rows, means_by_label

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
    rows: Rows, counts: np.ndarray, n_folds: int, has_groups: bool = False
) -> Table | None:
    """What the rows stand for, if they are a table. `counts` are the user's own weights.

    Weights that are not whole numbers do not say how many rows there were. Then each cell, which is
    a value of x, is merged into one observation, unless the user's groups say what one is.
    """
    if (counts == 1).all():
        return None
    counts = _as_counts(counts)
    are_whole = not (counts % 1).any()
    if not are_whole and (has_groups or not np.ptp(counts)):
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
    is_large = counts.sum() > most
    pieces = (counts.clip(max=most // N + 1) if is_large else counts).astype(int)
    origins = np.arange(N).repeat(pieces)
    weights = (rows.weights / pieces)[origins]
    weights /= weights.max()
    per_weight = is_large * counts.sum() / weights.sum()
    X, Y = rows.X[origins], rows.Y[origins]
    return Table(replace(rows, X=X, Y=Y, weights=weights, per_weight=per_weight), origins)


def check_splits(rows: Rows, counts: np.ndarray, splits: Splits | EachRow) -> None:
    """Refuse given splits that part the cells of a table, judged by the first of them."""
    kept = rows.weights > 0
    if not np.ptp(counts[kept]):
        return
    cells = _cells_of_table(rows.reweighted(rows.weights), not (_as_counts(counts[kept]) % 1).any())
    if cells is None:
        return
    train, valid = (each[kept] for each in next(iter(splits.expanded())))
    if np.average(np.isin(cells, cells[train > 0]), weights=valid) > _LEAST_MIXED:
        raise ValueError(
            "X, y and sample_weight form a frequency table, and cv would hold out some outcomes of "
            "a cell while the others train. Pass a number of folds as cv."
        )


def _as_counts(weights: np.ndarray) -> np.ndarray:
    """Whole numbers, if the weights are such but for round-off, or are their shares of 1.

    Shares give only the least counts that have them, which must be many to be believed.
    """
    counts = weights
    if np.isclose(weights.sum(), 1):
        options = _SMALLEST_COUNTS[:, None] * weights[:32] / weights.min()
        least = _SMALLEST_COUNTS[abs(options - options.round()).max(1).round(6).argmin()]
        counts = least * weights / weights.min()
        if counts.mean() < _MOST_LISTINGS:
            return weights
    return counts.round() if np.allclose(counts, counts.round(), 1e-9, 0) else weights


def _merged(rows: Rows, cells: np.ndarray) -> Table:
    Y = rows.backend.to_numpy(rows.Y)
    means, weights = means_by_label(Y, rows.weights, cells), np.bincount(cells, rows.weights)
    _, firsts = np.unique(cells, return_index=True)
    merged = replace(
        rows, X=rows.X[firsts], Y=rows.backend.asarray(means), weights=weights / weights.max()
    )
    return Table(merged, firsts, np.average((Y - means[cells]) ** 2, 0, rows.weights))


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
    n_pairs = (np.bincount(cells) ** 2).sum() / 2 - N / 2
    expected = n_pairs * ((np.bincount(levels) / N) ** 2).sum()
    is_complete = _COMPLETE * (cells.max() + 1) * (levels.max() + 1) <= N
    has_no_repeat = len(firsts) == N and (is_complete or expected > _SURPRISING)
    return cells if has_no_repeat or (are_whole and is_even) else None
