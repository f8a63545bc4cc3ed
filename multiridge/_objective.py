"""`CVObjective`: the loss and its gradient on the user's own arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._input import checks
from ._input.splitters import CV, fixed_splits
from ._input.unscaled import read_rows
from ._linalg import Array, require_torch
from ._solvers import Loss, SplitLoss, make_loss

if TYPE_CHECKING:
    from torch import Tensor

Answer: TypeAlias = "np.ndarray | Tensor"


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
        X: ArrayLike,
        Y: ArrayLike,
        cv: CV = 5,
        gammas: Sequence[float] = (1.0,),
        mu: float = 0.0,
        fit_intercept: bool = False,
        sample_weight: ArrayLike | None = None,
    ) -> None:
        self._gammas = checks.check_gammas(gammas)
        self._mu = checks.check_number(mu, "mu", allow_zero=True)
        checks.check_flag(fit_intercept, "fit_intercept")
        checks.check_tensors_agree(X=X, Y=Y)
        self._tensor = X if checks.is_tensor(X) else None
        self._data = read_rows(X, Y, sample_weight, fit_intercept)
        self._n_features = self._data.n_columns - fit_intercept
        self._splits = fixed_splits(cv, X, Y, self._data.weights)

    @cached_property
    def _loss(self) -> Loss:
        return make_loss(self._data, self._splits, self._gammas, self._mu)

    def value_and_grad(self, lambdas: ArrayLike, method: str = "analytic") -> tuple[Answer, Answer]:
        """The loss and its (D,) gradient. `method="autograd"` differentiates the D×D solve."""
        checks.check_choice(method, "method", ("analytic", "autograd"))
        lambdas = self._read(lambdas)
        loss: Answer
        grad: Answer
        if method == "analytic":
            loss, grad = self._loss.value_and_grad(lambdas)
        else:
            require_torch('method="autograd"')
            from ._solvers.autograd import backpropagate

            splits = self._splits.expanded()
            loss, grad = backpropagate(self._data, splits, self._gammas, self._mu, lambdas)
        return self._answer(loss), self._answer(grad[: self._n_features])

    def matrix_grad(self, lambdas: ArrayLike) -> Answer:
        """The paper's (D, D) gradient with respect to Λ. Its diagonal is the gradient in λ."""
        loss = SplitLoss(self._data, self._splits.expanded(), self._gammas, self._mu)
        grad = loss.matrix_grad(self._read(lambdas))
        return self._answer(grad[: self._n_features, : self._n_features])

    def __call__(self, lambdas: ArrayLike) -> Answer:
        """The loss. Given a tensor, it can be differentiated once, with the analytic gradient."""
        if not checks.is_tensor(lambdas):
            return self.value_and_grad(lambdas)[0]
        from ._solvers.autograd import AnalyticBackward

        return AnalyticBackward.apply(lambdas, self.value_and_grad)

    def _read(self, lambdas: ArrayLike) -> Array:
        backend = self._data.backend
        checks.check_tensors_agree(X=self._tensor, lambdas=lambdas)
        if backend.xp is not np and checks.is_tensor(lambdas):
            # Looking at the values would wait for the device.
            checks.check_length(tuple(lambdas.shape), self._n_features, "lambdas")
            lambdas = backend.xp.broadcast_to(
                backend.asarray(lambdas.detach()), (self._n_features,)
            )
        else:
            lambdas = backend.asarray(checks.check_lambdas(lambdas, self._n_features))
        if self._data.has_intercept:
            return backend.xp.concatenate([lambdas, backend.asarray([0.0])])
        return lambdas

    def _answer(self, values: Answer) -> Answer:
        if self._tensor is None:
            return np.asarray(checks.from_tensor(values))[()]
        from ._solvers.autograd import as_tensor

        return as_tensor(values)
