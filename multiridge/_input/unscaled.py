"""The data of a `CVObjective`: checked, but not scaled, and copied only where they must be."""

from __future__ import annotations

import math
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse import csr_array, issparse

from .. import _linalg
from .._data import Rows
from .._linalg import ONES, Array, Backend, Device, are_ones
from . import checks
from .columns.moments import Summary, sum_over_rows
from .scaling import Scaling
from .sparse import sparse_or_dense

_NOT_FINITE = "contains NaN, infinity or values too large to square."
_SAMPLED_QUANTILES = np.linspace(0.05, 0.95, 10)  # of the weight: the rows that set the centre


def check_shapes(X: tuple[int, ...], Y: tuple[int, ...]) -> None:
    if len(X) != 2 or 0 in X:
        raise ValueError(f"X must be 2-D, with rows and columns, but has shape {tuple(X)}.")
    if len(Y) not in (1, 2) or 0 in Y or Y[0] != X[0]:
        raise ValueError(f"Y has shape {tuple(Y)}, but X has {X[0]} rows. Pass one per row of X.")


def read_rows(
    X: ArrayLike, Y: ArrayLike, sample_weight: ArrayLike | None, fit_intercept: bool, device: Device
) -> Rows:
    if type(X) is type(Y) is np.ndarray and X.dtype == Y.dtype and X.dtype in checks.FLOATS:
        dtype = X.dtype
    else:
        if device is None and checks.is_tensor(X):
            device = X.device
        if issparse(X):
            X = cast(Array, sparse_or_dense(X, device))
            X_type: DTypeLike = X.dtype
        else:
            X, X_type = _read_matrix(X, "X")
        Y, Y_type = _read_matrix(Y, "Y")
        dtype = np.promote_types(X_type, Y_type)
    check_shapes(X.shape, Y.shape)
    N, D = X.shape
    weights = ONES[:N] if sample_weight is None else checks.check_weights(sample_weight, N)
    backend = _linalg.backend_for(dtype, device)
    Y = backend.asarray(Y).reshape(N, -1)
    if isinstance(X, csr_array):
        checks.check_finite(Y, "Y")
        x, y, _ = Summary.of(partial(sum_over_rows, (X, Y, weights)))
        (x_mean, spread), y_mean = x.centre_and_spread(x.low == x.high), fit_intercept * y.mean
        units = np.ones(D), spread, y_mean, np.ones_like(y_mean)
        return Scaling(fit_intercept * x_mean, *units, fit_intercept).rows(X, Y, weights, backend)
    X = backend.asarray(X)
    if fit_intercept:
        X, Y = _with_intercept(backend, X, Y, weights)
    data = Rows(backend, X, Y, weights, fit_intercept)
    # The dual form needs the columns' mean squares, so a wide X takes no pass of its own.
    is_clean = D <= N and math.isfinite(backend.dot(X, X))
    if not is_clean and not math.isfinite(data.mean_squares.max()):
        raise ValueError(f"X {_NOT_FINITE}")
    if not math.isfinite(backend.dot(Y, Y)):
        raise ValueError(f"Y {_NOT_FINITE}")
    return data


def _with_intercept(
    backend: Backend, X: Array, Y: Array, weights: np.ndarray
) -> tuple[Array, Array]:
    """Centring changes no answer, since each split fits its own intercept, but saves digits.

    The mean would follow an outlier, and subtracting it would round the other rows away. So the
    centres are robust ones, of ten rows that are evenly spaced in weight.
    """
    N, D = X.shape
    if are_ones(weights):
        sampled = (N * _SAMPLED_QUANTILES).astype(int)
    else:
        sampled = weights.cumsum().searchsorted(weights.sum() * _SAMPLED_QUANTILES)
    design = backend.zeros((N, D + 1))
    design[:, :D] = X
    targets = backend.xp.asarray(Y, copy=True)
    x, y = backend.to_numpy(design[sampled]), backend.to_numpy(Y[sampled])
    x.sort(0)
    y.sort(0)
    # About their medians, collinear columns would become collinear with the intercept too.
    backend.subtract_row(design, (x.sum(0) / len(x)).clip(x[2], x[-3]))
    backend.subtract_row(targets, y[5])
    design[:, D] = 1
    return design, targets


def _read_matrix(values: ArrayLike, name: str) -> tuple[Array, DTypeLike]:
    """The values, left on their device if that is not the CPU, and the precision to work in."""
    if checks.is_tensor(values) and values.device.type != "cpu" and not values.is_complex():
        single = values.is_floating_point() and values.element_size() <= 4
        return cast(Array, values.detach()), np.float32 if single else np.float64
    array = checks.real_array(values, name)
    return array, array.dtype
