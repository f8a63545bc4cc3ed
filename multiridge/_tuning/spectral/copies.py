"""Whether rows with equal x are copies of one observation, or ties between several.

Copies count once and are held out together, so an integer weight is the same as a repeat. Ties, as
in discrete data, count one each.
"""

import numpy as np

from ..._core import Data, Rows
from ..._data.labels import EQUAL, equal_rows, means_by_label
from ..._data.sparse import panels
from .sample import on_host

_MOST_VARYING = 0.2  # of the weight: copies agree in y, but for a few slips
_MOST_REPEATS = 15  # of the median row: more than resampling or integer weights are apt to give
_FEWEST_DISTINCT = 5  # rows: fewer could not fill the default folds if they were copies
_BY_CHANCE = 0.1  # of the pairs of equal rows: if chance explains this many, the data are discrete


def find_copies(data: Data) -> np.ndarray | None:
    """Labels that the copies of a row share, or None if each row is an observation."""
    if not isinstance(data, Rows) or data.per_weight:
        return None
    rows = np.flatnonzero(data.weights)
    labels = equal_rows(data)
    repeats = np.bincount(labels)
    if not _FEWEST_DISTINCT <= len(repeats) < len(rows) or np.median(repeats) > _MOST_REPEATS:
        return None
    if _agree_by_chance(data, rows, repeats):
        return None

    weights = data.weights[rows]
    Y = on_host(data, data.Y)[rows]
    within = ((Y - means_by_label(Y, weights, labels)[labels]) ** 2).sum(1)
    varies = np.bincount(labels, within > EQUAL**2 * Y.var(0).sum()) > 0
    if np.average(varies[labels], weights=weights) > _MOST_VARYING:
        return None
    copies = np.zeros(len(data.weights), int)
    copies[rows] = labels
    return copies


def _agree_by_chance(data: Rows, rows: np.ndarray, repeats: np.ndarray) -> bool:
    """Whether independent columns with these values would make nearly as many rows equal."""
    least = _BY_CHANCE * _share_of_equal_pairs(repeats)
    chance = 1.0
    X = data.backend.to_numpy(data.X)[:, data.mean_squares > 0]
    columns = (values for _, panel in panels(X) for values in panel.T)
    for values in columns:
        _, counts = np.unique(values[rows], return_counts=True)
        chance *= _share_of_equal_pairs(counts)
        if chance < least:
            return False
    return True


def _share_of_equal_pairs(counts: np.ndarray) -> float:
    """The chance that two different rows have the same value, from the count of each value."""
    n = counts.sum()
    return counts @ (counts - 1) / (n * (n - 1))
