"""Takes from each row what its noise shares with that of other rows.

The working model of the noise is a random intercept for each group, or an autoregression for rows
that are in order. Its parameters are the likeliest under ridge.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import diags_array
from scipy.special import logsumexp

from ...._core import Rows
from ...._data.labels import means_by_label
from ...._data.sparse import rows_mixed
from ...task import Task
from ..partialled import Partialled
from ..sample import Sample
from ..scales import robust_scales
from ..spectrum import Spectrum

ENOUGH_ROWS = 1000  # to learn about the noise on, or two for each column

_MOST_TARGETS = 16  # for the same
# The range of the log of what whitening keeps of the noise that rows share. It is above 0 for
# ordered rows whose noise alternates.
_LEAST_KEPT, _MOST_KEPT = -6, np.log(1.95)
_PRECISION = 0.25  # of that log
_RUN = 8  # rows of a group that are taken together to find it


def whitened(task: Task, rows: Rows, groups: np.ndarray | None = None) -> Rows:
    """One step of whitening. Without `groups`, it is an autoregression of order one."""
    few = _enough_rows(rows, groups)
    some = excerpt(rows, few, some_targets(rows))
    own_groups = None if groups is None else np.unique(groups[few], return_inverse=True)[1]

    def deviance(log_kept: float) -> float:
        white, log_determinant = _less_shared(some, own_groups, np.exp(log_kept))
        sample = Sample.reduced(white, white.weights)
        if (spectrum := spectrum_of(task, sample)) is None:
            return 0.0
        deviances = spectrum.deviances(spectrum.project(sample.Y[:, None]))
        each = -2 * logsumexp(-deviances / 2, 1) - 2 * log_determinant
        return each[sample.Y.any(1)].sum()

    bounds = _LEAST_KEPT, _MOST_KEPT if groups is None else 0
    likeliest = minimize_scalar(deviance, bounds=bounds, options={"xatol": _PRECISION}).x
    return _less_shared(rows, groups, np.exp(likeliest))[0]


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


def _enough_rows(rows: Rows, groups: np.ndarray | None) -> np.ndarray:
    """The latest rows, or runs of rows from all over the groups."""
    N, enough = rows.n_rows, max(ENOUGH_ROWS, 2 * rows.n_columns)
    if groups is None:
        return np.arange(N)[-enough:]
    return groups.argsort(kind="stable")[np.arange(N) // _RUN % -(-N // enough) == 0]


def _less_shared(rows: Rows, groups: np.ndarray | None, kept: float) -> tuple[Rows, float]:
    """The rows, less some of what each shares with others, and that map's log determinant.

    A group of the mean size keeps the share `kept` of its mean. Ordered rows lose 1 − `kept` times
    the row before, and the first is scaled to match.
    """
    if groups is None:
        rho = 1 - kept
        diagonal = np.ones(rows.n_rows)
        diagonal[0] = np.sqrt(1 - rho**2)
        whitening = diags_array([diagonal, -rho], offsets=[0, -1], format="csr")
        X, Y = rows_mixed(rows.X, whitening), whitening @ rows.Y
        return replace(rows, X=X, Y=Y), np.log(diagonal[0])
    means = means_of(rows, groups)
    keeps = (1 + (kept**-2 - 1) * means.weights / means.weights.mean()) ** -0.5
    taken = 1 - keeps[:, None]
    X, Y = rows.X - (means.X * taken)[groups], rows.Y - (means.Y * taken)[groups]
    return replace(rows, X=X, Y=Y), np.log(keeps).sum()
