"""Whitens rows that are in order, under an autoregression of their noise.

A long one suits many kinds of noise: a random walk, a drifting level plus independent errors, and a
series that has been smoothed. It is fitted by stochastic EM. Each step fits ridge to the whitened
rows, draws coefficients from its posterior, and fits the autoregression to what those leave of y.
The posterior's mean would not do, since unrelated slow columns take the slow part of the noise
from its residuals.

EM tends to stay near its start. If it starts by taking all of y for noise, it takes a true season
for noise too. If it starts with little whitening, it credits smooth noise to smooth columns. So it
starts both ways, and the likeliest step wins.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import qr
from scipy.sparse import diags_array

from ...._core import Rows
from ...._data.sparse import rows_mixed
from ...._solvers.svd import least_squares
from ...task import Task
from ..sample import HOST, TINY, Sample, matmul
from ..spectrum import Spectrum, sum_squares
from .whitening import deviances, enough_rows, excerpt, means_of, some_targets, spectrum_of

_LONGEST = 32  # lags
_LONGEST_IF_SPARSE = 8  # since each lag gives a sparse X as many entries again
_ROWS_PER_LAG = 5
_LAG_COST = 3  # in deviance. It is a little more than Akaike's, since X is fitted to the same rows.
_MILD_TAPS = np.array([-0.8, 1])  # nearer to −1, they would make a trend look like the intercept
_EM_STEPS = 3
_EXACT = 1e-5  # of the size of y: less noise than this is only ridge's shrinkage
_FEWEST_DRAWS = 4  # over all targets
_QUIET = 0.3  # of the usual square of a whitened row


def whitened_series(task: Task, rows: Rows) -> Rows:
    """Each row less what the rows before it predict. The first few have no such rows, and go.

    A long series can drift too slowly for so few lags. So each of its rows then also loses what the
    means of earlier blocks predict of its own block's mean, unless that would fill a sparse X.
    """
    rows = _whitened(task, rows)
    size = 2 * rows.n_rows // enough_rows(rows)
    if size < 2 or rows.is_sparse:
        return rows
    blocks = np.arange(rows.n_rows) // size
    means = means_of(rows, blocks)
    white = _whitened(task, means)
    first = means.n_rows - white.n_rows
    start = first * size
    own = blocks[start:] - first
    X = rows.X[start:] - (means.X[first:] - white.X)[own]
    Y = rows.Y[start:] - (means.Y[first:] - white.Y)[own]
    return replace(rows, X=X, Y=Y, weights=rows.weights[start:])


def _whitened(task: Task, rows: Rows) -> Rows:
    """Under the likeliest autoregression of the latest rows."""
    targets = some_targets(rows)
    drawn = np.resize(targets, max(len(targets), _FEWEST_DRAWS))
    some = excerpt(rows, slice(-enough_rows(rows), None), drawn)
    most = _LONGEST_IF_SPARSE if rows.is_sparse else _LONGEST
    longest = min(some.n_rows // _ROWS_PER_LAG + 1, most)
    starts = _MILD_TAPS, _taps(some.Y.T, longest)
    steps = (step for start in starts for step in _em_steps(task, some, start, longest))
    _, taps = min(steps, key=itemgetter(0), default=(0, _MILD_TAPS))
    return _filtered(rows, taps, len(taps) - 1)


def _em_steps(
    task: Task, rows: Rows, taps: np.ndarray, longest: int
) -> Iterator[tuple[float, np.ndarray]]:
    """Each step's deviance and its taps. All are judged on the same rows."""
    rng = np.random.default_rng(0)
    for _ in range(_EM_STEPS):
        white = _filtered(rows, taps, longest)
        sample = Sample.reduced(white, white.weights)
        if (spectrum := spectrum_of(task, sample)) is None:
            return
        coef, noise = _posterior_draws(spectrum, sample.Y, rng)
        if (noise < _EXACT * np.linalg.norm(sample.Y, axis=1, keepdims=True)).all():
            yield -np.inf, taps
            return
        yield (deviances(spectrum, sample.Y) + _LAG_COST * len(taps)).sum(), taps
        taps = _taps((rows.Y.T - matmul(coef, rows.X.T)) / noise, longest)


def without_quiet_rows(task: Task, white: Rows) -> Rows:
    """A series that was filled in between its observations is almost zero there, once whitened.

    As observations, those rows would say that there is no noise.
    """
    X, Y = white.X, white.Y
    of_x = matmul(task.penalized / (white.mean_squares + TINY), (X * X).T)
    of_y = matmul(1 / (HOST.column_dots(Y, Y) + TINY), (Y * Y).T)
    is_heard = (of_x >= _QUIET * of_x.mean()) | (of_y >= _QUIET * of_y.mean())
    return white.reweighted(white.weights * is_heard)


def _taps(noise: np.ndarray, longest: int) -> np.ndarray:
    """The weights of some consecutive rows, the last being 1, that leave least of the noise.

    `noise` is (any, N). The triangular factor of [lag 1, lag 2, ..., the row itself] holds the
    regression on every number of lags, and its last column has what each lag explains.
    """
    windows = sliding_window_view(noise - noise.mean(1, keepdims=True), longest + 1, 1)
    _, R = qr(np.roll(windows[..., ::-1], -1, 2).reshape(-1, longest + 1), mode="raw")
    left = np.cumsum(R[:0:-1, -1] ** 2)[::-1]  # by 1, 2, ... lags
    order = 1 + np.argmin(windows.shape[1] * np.log(left + TINY) + _LAG_COST * np.arange(longest))
    return np.append(-least_squares(R[:order, :order], R[:order, -1])[::-1], 1)


def _filtered(rows: Rows, taps: np.ndarray, first: int) -> Rows:
    """The whitened rows, from the `first` on."""
    N, offsets = rows.n_rows, range(first + 1)[-len(taps) :]
    mix = diags_array(taps, offsets=offsets, shape=(N - first, N), format="csr")
    return replace(rows, X=rows_mixed(rows.X, mix), Y=mix @ rows.Y, weights=rows.weights[first:])


def _posterior_draws(
    spectrum: Spectrum, Y: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For each target: coefficients drawn from ridge's posterior, (M, D), and its noise σ, (M, 1).

    With the eigenvalues s, the strength w and d = 1 / (1 + w s), the coefficients are X'U α, where
    α has the mean w d ⊙ U'y and the variance σ² w d / s.
    """
    targets = spectrum.project(Y[:, None])
    strength = spectrum.likely_strength(targets)
    d = spectrum.unexplained(targets, strength)
    misfit = sum_squares(targets.rotated * np.sqrt(d[:, None])) + targets.leftover()
    noise = np.sqrt(misfit / spectrum.rows.size)
    spread = noise * np.sqrt(strength * d / np.where(spectrum.values, spectrum.values, np.inf))
    duals = rng.normal(strength * d * targets.rotated[:, 0], spread)
    return spectrum.rows.with_free(matmul(duals, spectrum.X) * spectrum.scales, Y), noise
