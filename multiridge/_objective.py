"""`CVObjective`: the loss and its gradient on the user's own arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from . import _checks, _linalg
from ._data import Rows
from ._linalg import Array
from ._loss import Loss, SplitLoss, make_loss
from ._splits import fixed_splits


class CVObjective:
    """The cross-validation loss of multi-ridge regression, as a function of the penalties λ.

    Nothing is scaled. Answers come in the library, precision and device of `X`. The arrays may be
    used without a copy, so leave them unchanged while the objective is in use.

    Parameters
    ----------
    X : array or tensor of shape (N, D)
    Y : array or tensor of shape (N,) or (N, M)
    cv : int, splitter or iterable of (train, validation) indices
        A count means consecutive folds. Pairs need not cover or partition the rows.
    gammas : sequence of float
        The loss is averaged over the penalties γλ, for each of these γ.
    mu : float
        The weight of the regulariser (μ/2) Σ_k ‖Λ Θ_k‖².
    fit_intercept : bool
        Fit an unpenalised intercept on each split's training rows.
    sample_weight : array of shape (N,), optional
        An integer weight is the same as repeating the row.
    """

    def __init__(
        self,
        X: Any,
        Y: Any,
        cv: Any = 5,
        gammas: Sequence[float] = (1.0,),
        mu: float = 0.0,
        fit_intercept: bool = False,
        sample_weight: Any = None,
    ) -> None:
        self._gammas = _checks.check_gammas(gammas)
        self._mu = _checks.check_number(mu, "mu", allow_zero=True)
        _checks.check_flag(fit_intercept, "fit_intercept")
        _checks.check_tensors_agree(X=X, Y=Y)
        self._tensor = X if _checks.is_tensor(X) else None
        self._data = _read_rows(X, Y, sample_weight, fit_intercept)
        self._n_features = self._data.n_columns - fit_intercept
        self._splits = fixed_splits(cv, X, Y, self._data.weights)

    @cached_property
    def _loss(self) -> Loss:
        return make_loss(self._data, self._splits, self._gammas, self._mu)

    def value_and_grad(self, lambdas: Any, method: str = "analytic") -> tuple[Array, Array]:
        """The loss and its (D,) gradient. `method="autograd"` differentiates the D×D solve."""
        _checks.check_choice(method, "method", ("analytic", "autograd"))
        lambdas = self._read(lambdas)
        if method == "analytic":
            loss, grad = self._loss.value_and_grad(lambdas)
        else:
            _checks.import_torch('method="autograd"')
            from ._autograd import backpropagate

            splits = self._splits.expanded()
            loss, grad = backpropagate(self._data, splits, self._gammas, self._mu, lambdas)
        return self._answer(loss), self._answer(grad[: self._n_features])

    def matrix_grad(self, lambdas: Any) -> Array:
        """The paper's (D, D) gradient with respect to Λ. Its diagonal is the gradient in λ."""
        loss = SplitLoss(self._data, self._splits.expanded(), self._gammas, self._mu)
        grad = loss.matrix_grad(self._read(lambdas))
        return self._answer(grad[: self._n_features, : self._n_features])

    def __call__(self, lambdas: Any) -> Array:
        """The loss. Given a tensor, it can be differentiated once, with the analytic gradient."""
        if not _checks.is_tensor(lambdas):
            return self.value_and_grad(lambdas)[0]
        from ._autograd import AnalyticBackward

        return AnalyticBackward.apply(lambdas, self.value_and_grad)

    def _read(self, lambdas: Any) -> Array:
        backend = self._data.backend
        _checks.check_tensors_agree(X=self._tensor, lambdas=lambdas)
        if backend.xp is not np and _checks.is_tensor(lambdas):
            # Looking at the values would wait for the device.
            _checks.check_length(tuple(lambdas.shape), self._n_features, "lambdas")
            lambdas = backend.asarray(lambdas.detach()).expand(self._n_features)
        else:
            lambdas = backend.asarray(_checks.check_lambdas(lambdas, self._n_features))
        if self._data.has_intercept:
            return backend.xp.concatenate([lambdas, backend.asarray([0.0])])
        return lambdas

    def _answer(self, values: Array) -> Array:
        if self._tensor is None:
            return np.asarray(_checks.from_tensor(values))[()]
        from ._autograd import as_tensor

        return as_tensor(values)


def _read_rows(X: Any, Y: Any, sample_weight: Any, fit_intercept: bool) -> Rows:
    device = X.device if _checks.is_tensor(X) else None
    (X, X_type), (Y, Y_type) = _read_matrix(X, "X"), _read_matrix(Y, "Y")
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must be 2-D, with rows and columns, but has shape {tuple(X.shape)}.")
    if Y.ndim not in (1, 2) or 0 in Y.shape or len(Y) != len(X):
        raise ValueError(
            f"Y has shape {tuple(Y.shape)}, but X has {len(X)} rows. Pass one row per row of X."
        )
    weights = _checks.check_weights(sample_weight, len(X))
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


def _read_matrix(values: Any, name: str) -> tuple[Array, Any]:
    """The values, left on their device if that is not the CPU, and the precision to work in."""
    if _checks.is_tensor(values) and values.device.type != "cpu" and not values.is_complex():
        single = values.is_floating_point() and values.element_size() <= 4
        return values.detach(), np.float32 if single else np.float64
    array = _checks.real_array(values, name)
    return np.asarray(array, order="C"), array.dtype
