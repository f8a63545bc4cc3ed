"""Whitens grouped rows, and chooses the rows and targets from which to learn about the noise.

The working model of the noise is a random intercept for each group, whose variance is the likeliest
under ridge.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from ...._core import Rows
from ...._data.labels import means_by_label
from ...task import Task
from ..partialled import Partialled
from ..sample import Sample
from ..scales import robust_scales
from ..spectrum import Spectrum

ENOUGH_ROWS = 1000  # to learn about the noise on, or two for each column

_MOST_TARGETS = 16  # for the same
_LEAST_KEPT = -6  # the log of what whitening keeps of the noise that rows share
_PRECISION = 0.25  # of that log
_RUN = 8  # rows of a group that are taken together to find it


def whitened_groups(task: Task, rows: Rows, groups: np.ndarray) -> Rows:
    """Each row less a share of its group's mean, which is found on runs of rows from all groups."""
    N = rows.n_rows
    few = groups.argsort(kind="stable")[np.arange(N) // _RUN % -(-N // enough_rows(rows)) == 0]
    some = excerpt(rows, few, some_targets(rows))
    _, own_groups = np.unique(groups[few], return_inverse=True)

    def deviance(log_kept: float) -> float:
        white, log_determinant = _less_shared(some, own_groups, np.exp(log_kept))
        sample = Sample.reduced(white, white.weights)
        if (spectrum := spectrum_of(task, sample)) is None:
            return 0.0
        deviances = spectrum.deviances(spectrum.project(sample.Y[:, None]))
        each = -2 * logsumexp(-deviances / 2, 1) - 2 * log_determinant
        return each[sample.Y.any(1)].sum()

    likeliest = minimize_scalar(deviance, bounds=(_LEAST_KEPT, 0), options={"xatol": _PRECISION}).x
    return _less_shared(rows, groups, np.exp(likeliest))[0]


def enough_rows(rows: Rows) -> int:
    return max(ENOUGH_ROWS, 2 * rows.n_columns)


def some_targets(rows: Rows, most: int = _MOST_TARGETS) -> np.ndarray:
    """The numbers of evenly spaced targets."""
    M = rows.Y.shape[1]
    return np.arange(0, M, M // most + 1)


def excerpt(rows: Rows, chosen: np.ndarray | slice, targets: np.ndarray) -> Rows:
    """The chosen rows, with only these targets."""
    Y = rows.Y[chosen][:, targets]
    return replace(rows, X=rows.X[chosen], Y=Y, weights=rows.weights[chosen])


def spectrum_of(task: Task, sample: Sample) -> Spectrum | None:
    """None if the free columns explain all the others."""
    rows = Partialled(sample, task)
    return Spectrum(rows, robust_scales(task)) if rows.live.any() else None


def means_of(rows: Rows, labels: np.ndarray) -> Rows:
    """One row for each label: the mean of its rows, with their total weight."""
    X, Y = (means_by_label(values, rows.weights, labels) for values in (rows.X, rows.Y))
    return replace(rows, X=X, Y=Y, weights=np.bincount(labels, rows.weights))


def _less_shared(rows: Rows, groups: np.ndarray, kept: float) -> tuple[Rows, float]:
    """The rows, less some of their groups' means, and that map's log determinant.

    A group of the mean size keeps the share `kept` of its mean.
    """
    means = means_of(rows, groups)
    keeps = (1 + (kept**-2 - 1) * means.weights / means.weights.mean()) ** -0.5
    taken = 1 - keeps[:, None]
    X, Y = rows.X - (means.X * taken)[groups], rows.Y - (means.Y * taken)[groups]
    return replace(rows, X=X, Y=Y), np.log(keeps).sum()
