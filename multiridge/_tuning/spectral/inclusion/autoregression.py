"""Whitens rows that are in order, under an autoregression of their noise.

A long one suits many kinds of noise: a random walk, a drifting level plus independent errors, and a
series that has been smoothed. A whitened row is a weighted sum of consecutive rows, and the weights
are called taps. We alternate, as Cochrane and Orcutt (1949) did: propagation fits the whitened
rows, and new taps are fitted to what refits with its penalties leave of y.

That tends to stay near its start. If it starts by taking all of y for noise, it takes a true season
for noise too. If it starts with little whitening, it credits smooth noise to smooth columns. So it
starts both ways, and keeps the taps with the least error on runs of rows that a refit leaves out.
Ridge could not judge them: one strong column lowers its penalty on all, so hiding it would pay.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import qr
from scipy.sparse import diags_array, vstack

from ...._core import Rows, formed
from ...._data.sparse import rows_mixed
from ...._solvers.svd import least_squares
from ...task import Task
from ..learned.propagation import DAMPED_ROUNDS, Propagation
from ..sample import HOST, TINY, Sample, matmul
from ..spectrum import ROUND_OFF
from .persistence import straightness
from .stability import refits
from .whitening import enough_rows, excerpt, means_of, some_targets, spectrum_of

_LONGEST = 32  # lags
_LONGEST_IF_SPARSE = 8  # since each lag gives a sparse X as many entries again
_SMALL = 2**22  # entries of a sparse X that is made dense instead
_ROWS_PER_LAG = 5
_LAG_COST = 3  # in deviance. It is a little more than Akaike's, since X is fitted to the same rows.
_MILD_TAPS = np.array([-0.9, 1])  # nearer to −1, they would make a trend look like the intercept
_MILD_COST = 6  # in deviance, since that start errs toward false features
_UNIT_ROOT = 2.7  # the t statistic that rejects one. The usual 3.4 would hide many true trends.
_STRAIGHT = 0.9999  # a trend's least squared correlation with the row number
_STEPS = 3  # from each start
_EXACT = 1e-5  # of the size of y: less noise than this is only the fit's shrinkage
_QUIET = 0.3  # of the mean square of a whitened row


class Taps(NamedTuple):
    """The taps of least squares, and those to use in the end if some column is a trend.

    What a fitted trend leaves of a random walk seems to revert to its mean, so the `fitted` taps
    would make that trend certain. Those `for_trend` have a unit root, unless Dickey and Fuller's
    test rejects it. A unit root also removes the intercept, so it needs a trend to absorb a steady
    rise. It is not used while we alternate, since a true trend might then never be fitted.
    """

    fitted: np.ndarray
    for_trend: np.ndarray


def whitened_series(task: Task, rows: Rows) -> Rows:
    """Each row less what the rows before it predict.

    A long series can drift too slowly for so few lags. So each of its rows then also loses what the
    means of earlier blocks predict of its own block's mean, unless that would fill a sparse X.
    """
    if rows.n_rows * rows.n_columns <= _SMALL:
        rows = replace(rows, X=formed(rows.X))
    # A long running total is nearly straight too, so a trend must stay within a step of its line.
    has_trend = straightness(rows.X).max() > max(_STRAIGHT, 1 - 12 / rows.n_rows**2)
    rows = _whitened(task, rows, has_trend)
    size = 2 * rows.n_rows // enough_rows(rows)
    if size < 2 or rows.is_sparse:
        return rows
    blocks = np.arange(rows.n_rows) // size
    means = means_of(rows, blocks)
    white = _whitened(task, means, has_trend)
    X, Y = rows.X - (means.X - white.X)[blocks], rows.Y - (means.Y - white.Y)[blocks]
    return replace(rows, X=X, Y=Y)


def _whitened(task: Task, rows: Rows, has_trend: bool) -> Rows:
    """Under the autoregression that predicts the latest rows best."""
    some = excerpt(rows, slice(-enough_rows(rows), None), some_targets(rows))
    most = _LONGEST_IF_SPARSE if rows.is_sparse else _LONGEST
    longest = min(some.n_rows // _ROWS_PER_LAG + 1, most)
    first = Taps(_MILD_TAPS, _MILD_TAPS)
    mild = _steps(task, some, first, longest)
    # This start wins a tie: filled-in series can fit y exactly, and mild taps do not whiten them.
    steps = [*_steps(task, some, _taps(some.Y.T, longest), longest)]
    steps += [(deviance + _MILD_COST, taps) for deviance, taps in mild]
    _, taps = min(steps, key=itemgetter(0), default=(0, first))
    return _filtered(rows, taps.for_trend if has_trend else taps.fitted)


def _steps(task: Task, rows: Rows, taps: Taps, longest: int) -> Iterator[tuple[float, Taps]]:
    """Each step's deviance on unseen rows, with Akaike's charge for its taps, and those taps."""
    for _ in range(_STEPS):
        white = _filtered(rows, taps.fitted)
        sample = Sample.reduced(white, white.weights)
        if (spectrum := spectrum_of(task, sample)) is None:
            return
        run = Propagation(spectrum, sample.Y[None], DAMPED_ROUNDS)
        if run.last.error < _EXACT**2 * (sample.Y**2).sum():
            yield -np.inf, Taps(taps.fitted, taps.fitted)
            return
        lambdas = 1.0 * task.penalized
        lambdas[spectrum.rows.live] = run.variances[0] ** -0.5 / spectrum.scales
        coefs, errors = refits(white, lambdas)
        # In logarithms, neither a loud target nor a fold with a rare event decides alone.
        deviance = rows.n_rows * np.log(errors.diagonal(0, 0, 2)).mean()
        yield deviance + 2 * len(taps.fitted), taps
        noise = (rows.Y.T - matmul(coefs, rows.X.T)) / np.sqrt(errors.sum(2, keepdims=True))
        taps = _taps(np.vstack(noise), longest)


def without_quiet_rows(task: Task, white: Rows) -> Rows:
    """A series that was filled in between its observations is almost zero there, once whitened.

    As observations, those rows would say that there is no noise.
    """
    X, Y = white.X, white.Y
    of_x = matmul(task.penalized / (white.mean_squares + TINY), (X * X).T)
    of_y = matmul(1 / (HOST.column_dots(Y, Y) + TINY), (Y * Y).T)
    is_heard = (of_x >= _QUIET * of_x.mean()) | (of_y >= _QUIET * of_y.mean())
    return white.reweighted(white.weights * is_heard)


def _taps(noise: np.ndarray, longest: int) -> Taps:
    """The weights of some consecutive rows, the last being 1, that leave least of the noise.

    `noise` is (any, N). The triangular factor of [lag 1, lag 2, ..., the row itself] holds the
    regression on every number of lags, and its last column has what each lag explains.
    """
    windows = sliding_window_view(noise - noise.mean(1, keepdims=True), longest + 1, 1)
    _, R = qr(np.roll(windows[..., ::-1], -1, 2).reshape(-1, longest + 1), mode="raw")
    left = np.cumsum(R[:0:-1, -1] ** 2)[::-1]  # by 1, 2, ... lags
    order = 1 + np.argmin(windows.shape[1] * np.log(left + TINY) + _LAG_COST * np.arange(longest))
    R, explained = R[:order, :order], R[:order, -1]
    # The lags' weights total `total @ explained`, and a unit root is a total of 1.
    total = least_squares(R.T, np.ones(order))
    move = total * (1 - total @ explained) / (total @ total + TINY)
    move *= windows.shape[1] * (move @ move) < _UNIT_ROOT**2 * left[order - 1]
    weights = least_squares(R, np.c_[explained, explained + move])
    return Taps(*np.c_[-weights[::-1].T, [1, 1]])


def _filtered(rows: Rows, taps: np.ndarray) -> Rows:
    """The first rows have too few before them, so they lose what those after them predict."""
    N, order = rows.n_rows, len(taps) - 1
    forward = diags_array(taps, offsets=range(order + 1), shape=(N - order, N))
    backward = diags_array(taps[::-1], offsets=range(order + 1), shape=(order, N))
    mix = vstack([backward, forward], "csr")
    # A unit root leaves only round-off of the intercept, which must not absorb a trend's slope.
    kept = np.ones(rows.n_columns)
    kept[-1] = not (rows.has_intercept and abs(taps.sum()) < ROUND_OFF * abs(taps).sum())
    return replace(rows, X=rows_mixed(rows.X * kept, mix), Y=mix @ rows.Y)
