"""The final model: Θ on all rows."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core import Blocks, Data, Rows, ScipyBackend
from .._core.backends.cholesky import LEAST_PIVOT
from .._core.guards import penalties_of
from .._core.whole import Whole, whole_fits
from .svd import least_squares, thin_svd

_LARGEST_SYSTEM = 2 * 10**7  # entries; a larger one takes many seconds to decompose
_RANK_TOLERANCE = 50  # times eps: what round-off leaves of a singular value that should be zero
_BATCH = 1024  # targets in one solve, which bounds its memory


def whole_fit(data: Data, lambdas: np.ndarray) -> Whole:
    return whole_fits(data, penalties_of(data, lambdas))(1.0)


def fit_coef(data: Data, lambdas: np.ndarray) -> np.ndarray:
    """Θ' on all rows, (M, D). Where several fit alike, the one that a tiny λ would choose."""
    to_numpy, D = data.backend.to_numpy, data.n_columns
    whole = whole_fit(data, lambdas)
    coef = to_numpy(whole.coef)
    if not np.isfinite(coef).all():
        raise np.linalg.LinAlgError("X or lambdas overflows this precision. Rescale X.")
    if not whole.has_jitter or D * D > _LARGEST_SYSTEM:
        return coef
    roots = np.sqrt(penalties_of(data, lambdas), dtype=float)
    norms = np.sqrt(data.mean_squares + roots**2)
    if isinstance(data, Rows) and (len(data.X) + D) * D <= _LARGEST_SYSTEM:
        coef, ties = _stacked_least_squares(data, roots, norms)
    else:
        gram = to_numpy(data.total.xx / data.total.weight) + np.diag(roots**2)
        values, vectors = ScipyBackend(float).eigh(gram / norms / norms[:, None])
        ties = vectors.T[values < LEAST_PIVOT[data.backend.limits.bits]]
    # A column in no tie has only round-off there, which its units could magnify.
    ties = ties * (np.linalg.norm(ties, axis=0) > float(data.backend.limits.eps) ** 0.5) / norms
    return coef - least_squares((ties * roots).T, (coef * roots).T).T @ ties


def fit_each(
    data: Data, lambdas: np.ndarray, models: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some targets' indices and their Θ'. Targets with equal λ share a factorisation."""
    for targets, own in alike_targets(lambdas, models):
        yield targets, fit_coef(of_targets(data, targets), own)


def alike_targets(
    lambdas: np.ndarray, models: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some targets' indices and their one λ. Target t has row `models[t]`, or else row t."""
    rows = range(len(lambdas)) if models is None else models
    alike = defaultdict(list)
    for target, row in enumerate(rows):
        alike[hash(lambdas[row].tobytes())].append(target)
    for targets in alike.values():
        for start in range(0, len(targets), _BATCH):
            yield np.array(targets[start : start + _BATCH]), lambdas[rows[targets[0]]]


def of_targets(data: Data, targets: np.ndarray) -> Data:
    """Tall rows become sums, so that all targets share one Gram matrix."""
    if isinstance(data, Rows) and len(data.X) < data.n_columns:
        return replace(data, Y=data.Y[:, targets])
    sums = data.total.of_targets(targets)[None]
    return Blocks(data.backend, sums, len(data.weights), data.has_intercept)


def _stacked_least_squares(
    data: Rows, roots: np.ndarray, norms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Θ', exact for collinear columns too, and the ties: scaled directions that change no fit."""
    shares = np.sqrt(data.weights / data.weights.sum())[:, None]
    X, Y = (shares * data.backend.to_numpy(values) for values in (data.X, data.Y))
    left, values, right = thin_svd(np.vstack([X, np.diag(roots)]) / norms)
    left = left[: len(Y)]
    # Only what the rows see of a direction counts: a tiny penalty would magnify its round-off.
    sizes = values * np.linalg.norm(left, axis=0)
    eps = data.backend.limits.eps
    seen = (sizes > _RANK_TOLERANCE * eps * values[0]) | (values > eps**0.5 * values[0])
    return (Y.T @ left[:, seen] / values[seen]) @ right[seen] / norms, right[~seen]
