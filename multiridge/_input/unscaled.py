"""The data of a `CVObjective`: checked, but not scaled, and copied only where they must be."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse import csr_array, issparse

from .._core import Array, Backend, Device, Rows, backend_for
from . import checks
from .columns.moments import Summary, sum_over_rows
from .scaling import Scaling
from .sparse import sparse_or_dense

_SAMPLED_QUANTILES = np.linspace(0.05, 0.95, 10)  # of the weight: the rows that set the centre


def check_shapes(X: tuple[int, ...], Y: tuple[int, ...]) -> None:
    if len(X) != 2 or 0 in X:
        raise ValueError(f"X must be 2-D, with rows and columns, but has shape {X}.")
    if len(Y) not in (1, 2) or 0 in Y or Y[0] != X[0]:
        raise ValueError(f"Y has shape {Y}, but X has {X[0]} rows. Pass one per row of X.")


def read_rows(
    X: ArrayLike, Y: ArrayLike, sample_weight: ArrayLike | None, fit_intercept: bool, device: Device
) -> Rows:
    if device is None and checks.is_tensor(X):
        device = X.device
    X, X_type = _read_matrix(sparse_or_dense(X, device) if issparse(X) else X, "X")
    Y, Y_type = _read_matrix(Y, "Y")
    check_shapes(X.shape, Y.shape)
    N, D = X.shape
    weights = checks.check_weights(sample_weight, N)
    backend = backend_for(np.promote_types(X_type, Y_type), device)
    Y = backend.asarray(Y).reshape(N, -1)
    _check_squares(backend.to_numpy(backend.column_dots(Y, Y)), "Y")

    if isinstance(X, csr_array):
        x, y, _ = Summary.of(partial(sum_over_rows, (X, Y, weights)))
        (x_mean, spread), y_mean = x.centre_and_spread(x.low == x.high), fit_intercept * y.mean
        units = np.ones(D), spread, y_mean, np.ones_like(y_mean)
        return Scaling(fit_intercept * x_mean, *units, fit_intercept).rows(X, Y, weights, backend)
    X = backend.asarray(X)
    if fit_intercept:
        X, Y = _with_intercept(backend, X, Y, weights)
    data = Rows(backend, X, Y, weights, fit_intercept)
    _check_squares(data.mean_squares, "X")
    return data


def _check_squares(squares: np.ndarray, name: str) -> None:
    if not np.isfinite(squares).all():
        raise ValueError(f"{name} contains NaN, infinity or values too large to square.")


def _with_intercept(
    backend: Backend, X: Array, Y: Array, weights: np.ndarray
) -> tuple[Array, Array]:
    """Centring changes no answer, since each split fits its own intercept, but saves digits.

    The mean would follow an outlier, and subtracting it would round the other rows away. So the
    centres are robust ones, of ten rows that are evenly spaced in weight.
    """
    N, D = X.shape
    sampled = weights.cumsum().searchsorted(weights.sum() * _SAMPLED_QUANTILES)
    x, y = (np.sort(backend.to_numpy(values[sampled]), 0) for values in (X, Y))
    design = backend.zeros((N, D + 1))
    design[:, D] = 1
    # About their medians, collinear columns would become collinear with the intercept too.
    with np.errstate(invalid="ignore", over="ignore"):  # the caller refuses what is not finite
        backend.xp.subtract(X, backend.asarray(x.mean(0).clip(x[2], x[-3])), out=design[:, :D])
    return design, Y - backend.asarray(y[5])


def _read_matrix(values: ArrayLike, name: str) -> tuple[Array, DTypeLike]:
    """The values, left on their device if that is not the CPU, and the precision to work in."""
    if isinstance(values, csr_array) and name == "X":
        return values, values.dtype
    if checks.is_tensor(values) and not (values.is_cpu or values.is_complex()):
        single = values.is_floating_point() and values.element_size() <= 4
        return values.detach(), np.float32 if single else np.float64  # type: ignore[return-value]
    array = checks.real_array(values, name)
    return array, array.dtype
