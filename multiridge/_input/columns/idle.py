"""Columns that only seem to be features, and that standardising would blow up to full size.

One kind is constant but for round-off. The other holds only a trace: a few entries, which say
little of its size on new rows. The first is kept after all if it clearly predicts a target, and the
tuning has the last word on the second.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, csr_array, issparse
from scipy.special import betainccinv

from .moments import Additive, Moments, Summary

# The relative range that round-off alone gives a constant, such as a total of shares. Real columns
# come close to it in float32, which therefore gets less room.
_ROUND_OFF = {4: 8 * 2.0**-23, 8: 64 * 2.0**-52}  # by the size of a number
_FINEST_STEP = 2.0**-7  # people write halves and quarters, but no binary fraction below this
_FEW_DIGITS = 12  # binary ones, of what is left where large numbers cancel
_BELOW_FLOAT32 = 1e-9  # a smaller column is not what is left of float32 numbers
_MOSTLY = 0.9  # the share of the rows, at the most, in which such a difference is not exactly 0
_BEYOND_CHANCE = 1e-6  # the p-value of a correlation that proves a column real

_MOST_ENTRIES = 30  # of a column whose size may be in doubt
_RARE = 0.1  # the share of the rows that such a column may fill
_TOLERATED_DOUBT = 0.3  # the variance of the logarithm of a column's size
_SPARE_ENTRIES = 0.6  # added to a column's count, so that single words of a text are kept
# Until rare columns show how far their entries vary, they are taken to be like rectified units.
_PRIOR_VARIANCE = 1.5
_PRIOR_FREEDOM = 2


def round_off_columns(data: Summary) -> np.ndarray:
    """A mask of the columns that are constant, exactly or but for round-off."""
    varies = data.x.low < data.x.high
    suspects = varies & (is_narrow(data.x) | _cancelled_columns(data))
    return ~varies | _unless_predictive(data, suspects)


def is_narrow(moments: Moments) -> np.ndarray:
    """Whether each column's range is what round-off would give to a constant of its size."""
    ends = np.array([moments.low, moments.high], float)
    width, digits = ends[1] - ends[0], np.frexp(ends)[0]
    # A frame may have widened a float32 column, whose values then still fit in float32.
    widened = (width < _FINEST_STEP) & (digits.astype(np.float32) == digits).all(0)
    round_off = np.where(widened, _ROUND_OFF[4], _ROUND_OFF[moments.low.itemsize])
    return width <= round_off * abs(moments.mean)


def _cancelled_columns(data: Summary) -> np.ndarray:
    """Round-off around 0, where large numbers cancel: it is tiny, and has few binary digits.

    A narrow float32 column that has been centred is like that too, but it is seldom exactly 0.
    Small counts over a power of two have only one sign. And if most columns are like that, the data
    are merely quantised.
    """
    x = data.x
    size = np.maximum(-x.low, x.high)
    found = (size > 0) & (size < np.where((x.low < 0) & (x.high > 0), _FINEST_STEP, _BELOW_FLOAT32))
    if not found.any():
        return found
    found &= (np.ldexp(np.frexp([x.low, x.high])[0], _FEW_DIGITS) % 1 == 0).all(0)
    found &= 2 * found.sum() <= np.count_nonzero(x.low < x.high)
    counts = _count_entries(data, found & (size > _BELOW_FLOAT32), np.zeros_like(size))
    return found & (counts <= _MOSTLY * x.n_rows)


def trace_columns(data: Summary) -> np.ndarray:
    """A mask of the columns whose few entries leave their size in doubt.

    An entry is a distance from the column's usual value. If the logarithms of a rare column's
    entries have the variance s², then k of them give its size to within s² / k. The rare columns
    share one estimate of s², which has no units. An indicator's size is certain, but a column with
    a single entry might be either kind, unless that entry is a 1 among zeros.
    """
    usual = _usual_values(data.x)
    most = min(_MOST_ENTRIES, _RARE * data.x.n_rows)
    candidates = _may_be_rare(data.x, usual, most)
    counts = _count_entries(data, candidates, usual)
    rare = candidates & (counts <= most)
    if not rare.any():
        return rare
    counts = counts[rare]
    logs, squares = _sum_deviations(data, rare, usual, _log_sums)
    scatter = squares - logs**2 / counts
    uneven = scatter > 1e-9 * (1 + squares)
    total = scatter.sum() + _PRIOR_VARIANCE * _PRIOR_FREEDOM
    of_uneven = total / ((counts - 1)[uneven].sum() + _PRIOR_FREEDOM)
    of_any = total / ((counts - 1).sum() + _PRIOR_FREEDOM)
    variances = np.where(counts == 1, of_any, of_uneven * uneven)
    traces = rare & ((data.x.low != 0) | (data.x.high != 1))
    traces[rare] &= variances > _TOLERATED_DOUBT * (counts + _SPARE_ENTRIES)
    # No left-out row can vouch for a single entry. So unless the rare columns are seen to vary, one
    # that explains a wild row is taken to mark it.
    return traces if uneven.any() else _unless_predictive(data, traces)


def _may_be_rare(x: Moments, usual: np.ndarray, most: float) -> np.ndarray:
    """A mask that has the rare columns, and few others, so that most data need no further pass.

    A rare column's mean is near its usual value, and `most` entries hold all of its variance.
    """
    reach = np.maximum(x.high - usual, usual - x.low, dtype=float)
    is_near = x.weight * (x.mean - usual) ** 2 < 2 * _RARE * x.squares
    return (reach > 0) & is_near & (x.squares <= x.heaviest * most * reach**2)


def _usual_values(x: Moments) -> np.ndarray:
    """What a rare column holds on most rows: its least or greatest value, or 0 in between."""
    options = np.array([x.low, x.high, np.clip(0, x.low, x.high)])
    return np.choose(abs(options - x.mean).argmin(0), options)


def _unless_predictive(data: Summary, suspects: np.ndarray) -> np.ndarray:
    """Clear from the mask the columns that are correlated with a target far beyond chance.

    Of independent normal columns, the squared correlation has a Beta(1/2, (N − 2)/2) distribution.
    """
    x, y, _ = data
    if suspects.any():
        (products,) = _sum_deviations(
            data, suspects, _usual_values(x), lambda X, Y, w: (((Y - y.mean).T * w) @ X,)
        )
        critical = betainccinv(0.5, max(x.n_rows - 2, 1) / 2, _BEYOND_CHANCE / y.mean.size)
        bounds = critical * np.outer(y.squares, x.squares[suspects])
        suspects[suspects] = (products**2 <= bounds).all(0)
    return suspects


def _count_entries(data: Summary, columns: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """On how many rows each column in the mask leaves its usual value; 0 for the other columns."""
    counts = np.zeros_like(usual, int)
    if columns.any():
        (counts[columns],) = _sum_deviations(data, columns, usual, lambda X, *_: ((X != 0).sum(0),))
    return counts


def _log_sums(X: np.ndarray, *_: np.ndarray) -> tuple[np.ndarray, ...]:
    """Σ log |x| and Σ log² |x| over each column's non-zero entries."""
    entries = coo_array(X)
    logs = np.log(abs(entries.data))
    return tuple(np.bincount(entries.col, terms, X.shape[1]) for terms in (logs, logs**2))


def _sum_deviations(
    data: Summary, columns: np.ndarray, usual: np.ndarray, function: Additive
) -> tuple:
    """Read the rows again, and give `function` the masked columns less their usual values."""
    return data.summed(
        lambda X, Y, weights: function(subtract_row(X[:, columns], usual[columns]), Y, weights)
    )


def subtract_row(X: np.ndarray | csr_array, row: np.ndarray) -> np.ndarray | csr_array:
    """X less a value for each column, in float64. A sparse X stays sparse where the value is 0."""
    if issparse(X):
        return X - csr_array(np.ones((X.shape[0], 1))) @ csr_array(row[None])
    return np.subtract(X, row, dtype=float)
