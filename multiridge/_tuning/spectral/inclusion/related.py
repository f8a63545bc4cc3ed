"""Probabilities for rows that are grouped or ordered, as generalised estimating equations get them.

The rows are whitened under a working model of their noise: a random intercept for each group, or
an autoregression of order one. Its one parameter is the likeliest under ridge. What the model
misses is left to the sandwich variance, whose units are groups or stretches of time.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.special import logsumexp

from ...._data import Rows
from ...._data.sparse import SparseMatrix, rows_mixed
from ...task import Task
from ..learned.propagation import Propagation
from ..partialled import Partialled
from ..sample import Sample, check_room
from ..scales import robust_scales
from ..spectrum import Spectrum
from .evidence import MOST_UNITS, probabilities

_LOG_KEPT = (-6, 0)  # the range of the log of what whitening keeps of the noise that rows share
_PRECISION = 0.15  # of that log
_ENOUGH_ROWS = 1000  # to find it on, or two for each column
_RUN = 8  # rows of a group that are taken together for that
_MOST_TARGETS = 16  # for the same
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
    filled = np.diff((_members(groups).T @ abs(entries)).tocsr().indptr)
    return filled[groups].sum() <= max(_MOST_FILL, 10 * entries.nnz)


def of_related_rows(
    task: Task, rows: Rows, groups: np.ndarray | None, batches: list[np.ndarray], max_iter: int
) -> np.ndarray:
    """(problems, D). Without `groups`, the rows are in order.

    Each of the `batches` is a (B, M) table of the targets of some problems.
    """
    check_room(rows, on_folds=True)
    scales = robust_scales(task)
    few = _enough_rows(rows, groups)
    some = replace(
        rows,
        X=rows.X[few],
        Y=rows.Y[few][:, :: rows.Y.shape[1] // _MOST_TARGETS + 1],
        weights=rows.weights[few],
    )
    own_groups = None if groups is None else np.unique(groups[few], return_inverse=True)[1]

    def deviance(log_kept: float) -> float:
        white, log_determinant = _whitened(some, own_groups, np.exp(log_kept))
        sample = Sample.reduced(white, white.weights)
        if not (live := Partialled(sample, task)).live.any():
            return 0.0
        spectrum = Spectrum(live, scales)
        deviances = spectrum.deviances(spectrum.project(sample.Y[:, None]))
        each = -2 * logsumexp(-deviances / 2, 1) - 2 * log_determinant
        return each[sample.Y.any(1)].sum()

    best = minimize_scalar(deviance, bounds=_LOG_KEPT, options={"xatol": _PRECISION})
    white, _ = _whitened(rows, groups, np.exp(best.x))
    units = units_of(groups, rows.n_rows)
    found = []
    for batch in batches:
        own = replace(white, Y=white.Y[:, batch.ravel()])
        sample = Sample.reduced(own, own.weights)
        if not (live := Partialled(sample, task)).live.any():
            return np.ones((sum(map(len, batches)), 1)) * ~task.penalized
        run = Propagation(Spectrum(live, scales), sample.Y.reshape(*batch.shape, -1), max_iter)
        found.append(probabilities(run, own, task.penalized, units))
    return np.concatenate(found)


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
    N, weights = rows.n_rows, rows.weights
    if groups is None:
        diagonal = np.append(np.sqrt(1 - (1 - kept) ** 2), np.ones(N - 1))
        whitening = (diags_array(diagonal) - (1 - kept) * eye_array(N, k=-1)).tocsr()
        X, Y = rows_mixed(rows.X, whitening), whitening @ rows.Y
        return replace(rows, X=X, Y=Y), np.log(diagonal[0])
    sizes = np.bincount(groups, weights)
    keeps = (1 + (kept**-2 - 1) * sizes / sizes.mean()) ** -0.5
    members = _members(groups)
    means = (members * weights[:, None]).T.tocsr() * ((1 - keeps) / sizes)[:, None]
    X, Y = (A - rows_mixed(rows_mixed(A, means.tocsr()), members) for A in (rows.X, rows.Y))
    return replace(rows, X=X, Y=Y), np.log(keeps).sum()


def _members(groups: np.ndarray) -> csr_array:
    """(N, groups): 1 where a row is in a group."""
    return csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
