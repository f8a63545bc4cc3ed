"""The data of a `CVObjective`: checked, but not scaled, and copied only where they must be."""

from __future__ import annotations

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _linalg
from .._data import Rows
from .._linalg import Array, Device
from . import checks


def check_shapes(X: tuple[int, ...], Y: tuple[int, ...]) -> None:
    if len(X) != 2 or 0 in X:
        raise ValueError(f"X must be 2-D, with rows and columns, but has shape {tuple(X)}.")
    if len(Y) not in (1, 2) or 0 in Y or Y[0] != X[0]:
        raise ValueError(f"Y has shape {tuple(Y)}, but X has {X[0]} rows. Pass one per row of X.")


def read_rows(
    X: ArrayLike, Y: ArrayLike, sample_weight: ArrayLike | None, fit_intercept: bool, device: Device
) -> Rows:
    device = X.device if device is None and checks.is_tensor(X) else device
    (X, X_type), (Y, Y_type) = _read_matrix(X, "X"), _read_matrix(Y, "Y")
    check_shapes(X.shape, Y.shape)
    weights = checks.check_weights(sample_weight, len(X))
    backend = _linalg.backend_for(np.promote_types(X_type, Y_type), device)
    X, Y = backend.asarray(X), backend.asarray(Y).reshape(len(Y), -1)
    if fit_intercept:
        # Centring changes no answer, since each split fits its own intercept, but saves digits.
        shares = backend.asarray(weights / weights.sum())[None]
        X, Y = (values - backend.matmul(shares, values) for values in (X, Y))
        X = backend.xp.hstack([X, backend.xp.ones_like(X[:, :1])])
    data = Rows(backend, X, Y, weights, fit_intercept)
    # The solvers need the mean squares anyway, so X is checked without a pass of its own.
    for name, squares in (("X", data.mean_squares.max()), ("Y", backend.sum_squares(Y))):
        if not math.isfinite(squares):
            raise ValueError(f"{name} contains NaN, infinity or values too large to square.")
    return data


def _read_matrix(values: ArrayLike, name: str) -> tuple[Array, DTypeLike]:
    """The values, left on their device if that is not the CPU, and the precision to work in."""
    if checks.is_tensor(values) and values.device.type != "cpu" and not values.is_complex():
        single = values.is_floating_point() and values.element_size() <= 4
        return cast(Array, values.detach()), np.float32 if single else np.float64
    array = checks.real_array(values, name)
    return np.asarray(array, order="C"), array.dtype
