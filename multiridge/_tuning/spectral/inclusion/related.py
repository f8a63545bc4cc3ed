"""Probabilities for rows that are grouped or ordered, as generalised estimating equations get them.

The rows are whitened under a working model of their noise: a random intercept for each group, or
an autoregression of order one where the noise persists. Its one parameter is the likeliest under
ridge. What the model misses is left to the sandwich variance, whose units are groups or stretches
of time.

Whitening leans on what varies within a group, which says nothing of a y that hardly does, such as a
patient's diagnosis. So the groups' means are tested too, and a feature gets the better result.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import diags_array
from scipy.special import logsumexp

from ...._core import Rows
from ...._data.labels import means_by_label, numbered
from ...._data.sparse import SparseMatrix, rows_mixed
from ...task import Task
from ..copies import find_copies
from ..learned.propagation import Propagation
from ..left_out import on_folds
from ..partialled import Partialled
from ..sample import Sample, check_room
from ..scales import robust_scales
from ..spectrum import Spectrum
from .evidence import MOST_UNITS, probabilities

# The range of the log of what whitening keeps of the noise that rows share. It is above 0 for
# ordered rows whose noise alternates.
_LEAST_KEPT, _MOST_KEPT = -6, np.log(1.95)
_PRECISION = 0.25  # of that log
_ENOUGH_ROWS = 1000  # to find it on, or two for each column
_RUN = 8  # rows of a group that are taken together for that
_MOST_TARGETS = 16  # for the same
_PERSISTENT = 0.1  # the correlation of residuals' signs, an eighth to a quarter of a stretch apart
_CONSTANT = 1e-10  # the share of a target's variance within groups that is only round-off
_MOST_FILL = 2**24  # entries, or ten times its own, that whitening may give to a sparse X


def units_of(groups: np.ndarray | None, n_rows: int) -> np.ndarray:
    """Labels of sets of rows that are independent of each other: groups, or stretches of time."""
    n_stretches = min(int(n_rows**0.5), MOST_UNITS)
    return np.arange(n_rows) * n_stretches // n_rows if groups is None else groups


def is_affordable(rows: Rows, groups: np.ndarray | None) -> bool:
    """Taking a group's mean from its rows gives each of them an entry wherever any has one."""
    if groups is None or not isinstance(rows.X, SparseMatrix):
        return True
    entries = rows.X.entries
    filled = (means_by_label(abs(entries), rows.weights, groups) > 0).sum(1)
    return filled[groups].sum() <= max(_MOST_FILL, 10 * entries.nnz)


def of_related_rows(
    task: Task,
    rows: Rows,
    groups: np.ndarray | None,
    batches: list[np.ndarray],
    lambdas: np.ndarray,
    max_iter: int,
) -> np.ndarray:
    """(problems, D). Without `groups`, the rows are in order.

    Each of the `batches` is a (B, M) table of the targets of some problems. The tuned `lambdas`
    have a row for each problem.
    """
    check_room(rows, on_folds=True)
    of_means: np.ndarray | float = 0.0
    if groups is not None:
        if (copies := find_copies(rows)) is not None:  # which would say that there is no noise
            labels = numbered(zip(copies.tolist(), groups.tolist(), strict=True))
            _, firsts = np.unique(labels, return_index=True)
            rows, groups = _means(rows, labels), groups[firsts]
        means = _means(rows, groups)
        of_means = _probabilities(task, means, None, batches, max_iter)
        if np.var(rows.Y - means.Y[groups]) <= _CONSTANT * np.var(rows.Y):
            return of_means
    units = units_of(groups, rows.n_rows)
    if groups is not None or _noise_persists(task, lambdas, np.bincount(units)[0]):
        rows, _ = _whitened(rows, groups, _likeliest_share(task, rows, groups))
    return np.maximum(of_means, _probabilities(task, rows, units, batches, max_iter))


def _noise_persists(task: Task, lambdas: np.ndarray, stretch: int) -> bool:
    """Whether held-out residuals stay correlated for too long for a sandwich of such stretches.

    Only then are ordered rows whitened. If X holds lags of y, whitening puts a row's noise into the
    next row's columns, which hides true terms and credits their next lags.
    """
    data = cast(Rows, task.data)
    targets = np.arange(data.Y.shape[1])[:: data.Y.shape[1] // _MOST_TARGETS + 1]
    some = replace(task, data=replace(data, Y=data.Y[:, targets]))
    signs = np.sign(np.nan_to_num(on_folds(some, lambdas, targets % len(lambdas))))
    gap = stretch // 8 + 1
    products = [np.vecdot(signs[:, lag:], signs[:, :-lag]) for lag in range(gap, 2 * gap)]
    return bool((np.mean(products, 0) / (abs(signs).sum(1) + 1)).max() > _PERSISTENT)


def _probabilities(
    task: Task, rows: Rows, units: np.ndarray | None, batches: list[np.ndarray], max_iter: int
) -> np.ndarray:
    found = []
    for batch in batches:
        own = replace(rows, Y=rows.Y[:, batch.ravel()])
        sample = Sample.reduced(own, own.weights)
        if (spectrum := _spectrum(task, sample)) is None:
            return np.ones((sum(map(len, batches)), 1)) * ~task.penalized
        run = Propagation(spectrum, sample.Y.reshape(*batch.shape, -1), max_iter)
        found.append(probabilities(run, own, task.penalized, units))
    return np.concatenate(found)


def _spectrum(task: Task, sample: Sample) -> Spectrum | None:
    """None if the free columns explain all the others."""
    rows = Partialled(sample, task)
    return Spectrum(rows, robust_scales(task)) if rows.live.any() else None


def _likeliest_share(task: Task, rows: Rows, groups: np.ndarray | None) -> float:
    """The `kept` of `_whitened`, by ridge's marginal likelihood on some rows and targets."""
    few = _enough_rows(rows, groups)
    Y = rows.Y[few][:, :: rows.Y.shape[1] // _MOST_TARGETS + 1]
    rows = replace(rows, X=rows.X[few], Y=Y, weights=rows.weights[few])
    if groups is not None:
        groups = np.unique(groups[few], return_inverse=True)[1]

    def deviance(log_kept: float) -> float:
        white, log_determinant = _whitened(rows, groups, np.exp(log_kept))
        sample = Sample.reduced(white, white.weights)
        if (spectrum := _spectrum(task, sample)) is None:
            return 0.0
        deviances = spectrum.deviances(spectrum.project(sample.Y[:, None]))
        each = -2 * logsumexp(-deviances / 2, 1) - 2 * log_determinant
        return each[sample.Y.any(1)].sum()

    bounds = _LEAST_KEPT, _MOST_KEPT if groups is None else 0
    return np.exp(minimize_scalar(deviance, bounds=bounds, options={"xatol": _PRECISION}).x)


def _enough_rows(rows: Rows, groups: np.ndarray | None) -> np.ndarray:
    """The latest rows, or runs of rows from all over the groups."""
    N, enough = rows.n_rows, max(_ENOUGH_ROWS, 2 * rows.n_columns)
    if groups is None:
        return np.arange(N)[-enough:]
    return groups.argsort(kind="stable")[np.arange(N) // _RUN % -(-N // enough) == 0]


def _whitened(rows: Rows, groups: np.ndarray | None, kept: float) -> tuple[Rows, float]:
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
    means = _means(rows, groups)
    keeps = (1 + (kept**-2 - 1) * means.weights / means.weights.mean()) ** -0.5
    taken = 1 - keeps[:, None]
    X, Y = rows.X - (means.X * taken)[groups], rows.Y - (means.Y * taken)[groups]
    return replace(rows, X=X, Y=Y), np.log(keeps).sum()


def _means(rows: Rows, labels: np.ndarray) -> Rows:
    """One row for each label: the mean of its rows, with their total weight."""
    X, Y = (means_by_label(values, rows.weights, labels) for values in (rows.X, rows.Y))
    return replace(rows, X=X, Y=Y, weights=np.bincount(labels, rows.weights))
