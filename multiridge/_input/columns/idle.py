"""Columns that only seem to be features, and that standardising would blow up to full size.

One kind is constant but for round-off. The other holds only a trace: a few entries, which say
little of its size on new rows. The first is kept after all if it clearly predicts a target, and the
tuning has the last word on the second.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse import coo_array, csr_array, issparse
from scipy.special import betainc

from .moments import Moments, Summary

# The relative range that round-off alone gives a constant, such as a total of shares. Real columns
# come close to it in float32, which therefore gets less room.
_ROUND_OFF = {4: 8 * 2.0**-23, 8: 64 * 2.0**-52}  # by the size of a number
_FINEST_STEP = 2.0**-7  # people write halves and quarters, but no binary fraction below this
_FEW_DIGITS = 12  # binary ones, of what is left where large numbers cancel
_BELOW_FLOAT32 = 1e-9  # a smaller column is not what is left of float32 numbers
_OFTEN_EXACT = 0.1  # the share of the rows, at the least, in which a difference is exactly 0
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
    if found.any():
        found &= (np.ldexp(np.frexp([x.low, x.high])[0], _FEW_DIGITS) % 1 == 0).all(0)
        found &= 2 * found.sum() <= np.count_nonzero(x.low < x.high)
    if len(columns := np.flatnonzero(found & (size > _BELOW_FLOAT32))):
        (counts,) = data.summed(partial(_count_entries, columns))
        found[columns] = counts <= (1 - _OFTEN_EXACT) * x.n_rows
    return found


def trace_columns(data: Summary) -> np.ndarray:
    """A mask of the columns whose few entries leave their size in doubt.

    An entry is a distance from the column's usual value. If the logarithms of a rare column's
    entries have the variance s², then k of them give its size to within s² / k. The rare columns
    share one estimate of s², which has no units. An indicator's size is certain, but a column with
    a single entry might be either kind, unless that entry is a 1 among zeros.
    """
    usual = _usual_values(data.x)
    traces = np.zeros(len(usual), bool)
    columns = np.flatnonzero(_may_be_rare(data, usual))
    if not len(columns):
        return traces
    (sums,) = data.summed(partial(_entry_sums, columns, usual[columns]))
    rare = sums[0] <= min(_MOST_ENTRIES, _RARE * data.x.n_rows)
    if not rare.any():
        return traces
    counts, logs, squares = sums[:, rare]
    scatter = squares - logs**2 / counts
    uneven = scatter > 1e-9 * (1 + squares)
    total = scatter.sum() + _PRIOR_VARIANCE * _PRIOR_FREEDOM
    of_uneven = total / ((counts - 1)[uneven].sum() + _PRIOR_FREEDOM)
    of_any = total / ((counts - 1).sum() + _PRIOR_FREEDOM)
    variances = np.where(counts == 1, of_any, of_uneven * uneven)
    traces[columns[rare]] = variances > _TOLERATED_DOUBT * (counts + _SPARE_ENTRIES)
    traces &= (data.x.low != 0) | (data.x.high != 1)
    # No left-out row can vouch for a single entry. So unless the rare columns are seen to vary, one
    # that explains a wild row is taken to mark it.
    return traces if uneven.any() else _unless_predictive(data, traces)


def _may_be_rare(data: Summary, usual: np.ndarray) -> np.ndarray:
    """A mask that has the rare columns, and few others, so that most data need no further pass.

    A rare column's mean is near its usual value, and its few entries hold all of its variance.
    """
    x = data.x
    reach = np.maximum(x.high - usual, usual - x.low, dtype=float)
    is_near = x.weight * (x.mean - usual) ** 2 < 2 * _RARE * x.squares
    return (reach > 0) & is_near & (x.squares <= x.heaviest * _MOST_ENTRIES * reach**2)


def _usual_values(x: Moments) -> np.ndarray:
    """What a rare column holds on most rows: its least or greatest value, or 0 in between."""
    options = np.array([x.low, x.high, np.clip(0, x.low, x.high)])
    return np.choose(abs(options - x.mean).argmin(0), options)


def _entry_sums(
    columns: np.ndarray, usual: np.ndarray, X: np.ndarray, Y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray]:
    """Each column's count of entries, and the sums of their logs and log², if the count is small.

    Otherwise the count is only known to be large, which the first rows often show.
    """
    head = (_less(X[: _MOST_ENTRIES + 1, columns], usual) != 0).sum(0)
    sums = np.outer([1.0, 0, 0], head)
    if len(few := np.flatnonzero(head <= _MOST_ENTRIES)):
        deviations = _less(X[:, columns[few]], usual[few])
        sums[0, few] = (deviations != 0).sum(0)
        is_small = sums[0, few] <= _MOST_ENTRIES
        entries = coo_array(deviations[:, is_small])
        entries.eliminate_zeros()
        logs, owners = np.log(abs(entries.data)), few[is_small][entries.col]
        sums[1:] = [np.bincount(owners, each, len(columns)) for each in (logs, logs**2)]
    return (sums,)


def _count_entries(columns: np.ndarray, X: np.ndarray, *_: np.ndarray) -> tuple[np.ndarray]:
    return ((X[:, columns] != 0).sum(0),)


def _unless_predictive(data: Summary, suspects: np.ndarray) -> np.ndarray:
    """The mask, less the columns that are correlated with a target far beyond chance."""
    if not suspects.any():
        return suspects
    x, y, columns = data.x, data.y, np.flatnonzero(suspects)
    (products,) = data.summed(partial(_products, columns, _usual_values(x)[columns], y.mean))
    scales = np.outer(y.squares, x.squares[columns])
    shares = (products**2 / np.where(scales > 0, scales, np.inf)).max(0).clip(max=1)
    # Of independent normal columns, the squared correlation has a beta distribution.
    chances = betainc(max(x.n_rows - 2, 1) / 2, 0.5, 1 - shares) * len(y.mean)
    idle = suspects.copy()
    idle[columns] = chances > _BEYOND_CHANCE
    return idle


def _products(
    columns: np.ndarray,
    usual: np.ndarray,
    y_mean: np.ndarray,
    X: np.ndarray,
    Y: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray]:
    """Of each centred target with each column, (M, columns)."""
    return (((Y - y_mean).T * weights) @ _less(X[:, columns], usual),)


def _less(X: np.ndarray, values: np.ndarray) -> np.ndarray:
    """X less a value for each column, in float64. It stays sparse where the value is 0."""
    if not issparse(X):
        return X - values.astype(float)
    return X - csr_array(np.ones((X.shape[0], 1))) @ csr_array(values[None]) if values.any() else X
