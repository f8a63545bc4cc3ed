"""`CVObjective`: the loss and its gradient on the user's own arrays."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _unpickle
from ._core import Device, Loss, Rows, Splits
from ._core.backends import require_torch
from ._core.gradient import loss_terms
from ._core.loss import Compiled, small_loss
from ._input import checks, tensors
from ._input.local import gathered
from ._input.splitters import CV, fixed_splits
from ._input.unscaled import check_shapes, read_rows
from ._solvers import make_loss

if TYPE_CHECKING:
    from torch import Tensor

Answer: TypeAlias = "np.ndarray | np.floating | Tensor"
T = TypeVar("T")

_CACHES = "_small", "_cv", "_shape", "_data", "_loss", "_in_float64"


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
    device : str or torch.device, optional
        Where to solve. The default is the device of a tensor `X`, and otherwise the CPU.
    """

    _small: Compiled | None = None  # the whole gradient of a small problem, on the kernel
    _is_hidden = False  # whether `torch.func` keeps the values of X, Y or the weights from us

    @tensors.untraced
    def __init__(
        self,
        X: ArrayLike,
        Y: ArrayLike,
        cv: CV = 5,
        gammas: Sequence[float] = (1.0,),
        mu: float = 0.0,
        fit_intercept: bool = False,
        sample_weight: ArrayLike | None = None,
        device: Device = None,
    ) -> None:
        self._gammas = checks.check_gammas(gammas)
        self._mu = checks.check_number(mu, "mu", allow_zero=True)
        checks.check_flag(fit_intercept, "fit_intercept")
        self._fit_intercept, self._device = fit_intercept, device
        if tensors.requires_grad(sample_weight) or tensors.requires_grad(gammas):
            warnings.warn("sample_weight and gammas get no gradient: detach them.", stacklevel=3)

        self._X, self._Y, self._weights, self._cv = X, Y, sample_weight, cv
        is_plain = sample_weight is None and device is None
        if is_plain and (small := small_loss(X, Y, cv, self._gammas, self._mu, fit_intercept)):
            self._small, self._cv = small  # the kernel has checked them, so reading can wait
        else:
            self._read_arguments()

    def _read_arguments(self) -> None:
        """Refuse bad ones at once, and use up a generator of splits."""
        self._X, self._Y, weights = gathered(X=self._X, Y=self._Y, sample_weight=self._weights)
        checks.check_tensors_agree(X=self._X, Y=self._Y)
        self._is_hidden = any(map(tensors.is_hidden, (self._X, self._Y, weights)))
        self._weights = weights.tolist() if checks.is_tensor(weights) else np.copy(weights)[()]
        if self._is_hidden:
            check_shapes(self._shape, np.shape(self._Y))
        else:
            _ = self._data
        _ = self._splits

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return np.shape(self._X)

    @cached_property
    def _data(self) -> Rows:
        if self._is_hidden:
            raise ValueError("An objective made inside torch.func offers only objective(lambdas).")
        return read_rows(self._X, self._Y, self._weights, self._fit_intercept, self._device)

    @cached_property
    def _splits(self) -> Splits:
        weights = checks.check_weights(self._weights, self._shape[0])
        return fixed_splits(self._cv, self._X, self._Y, weights)

    @cached_property
    def _loss(self) -> Loss:
        return make_loss(self._data, self._splits, self._gammas, self._mu)

    @cached_property
    def _in_float64(self) -> Loss:
        return make_loss(self._data.in_float64(), self._splits, self._gammas, self._mu)

    def __getstate__(self) -> dict[str, object]:
        """A copy holds only the arguments: no sums, and none of the graphs that made X and Y."""
        state = {name: value for name, value in vars(self).items() if name not in _CACHES}
        for name in ("_X", "_Y"):
            if checks.is_tensor(state[name]) and state[name].grad_fn:
                state[name] = state[name].detach()
        return state | {"_splits": vars(self._splits)}

    def __setstate__(self, state: dict) -> None:
        state = _unpickle.objective_state(state)
        vars(self).update(state, _splits=Splits(**state["_splits"]))

    @tensors.untraced
    def value_and_grad(self, lambdas: ArrayLike, method: str = "analytic") -> tuple[Answer, Answer]:
        """The loss and its (D,) gradient. `method="autograd"` differentiates the D×D solve."""
        checks.check_choice(method, "method", ("analytic", "autograd"))
        if method == "autograd":
            require_torch('method="autograd"')
            from ._autograd.baseline import backpropagate

            terms = loss_terms(self._gammas, self._mu, len(self._splits))
            loss, grad = backpropagate(self._data, self._splits, terms, self._read(lambdas))
        elif self._small and (answer := self._small(lambdas)):
            return answer
        else:
            loss, grad = self._analytic(Loss.value_and_grad, lambdas)
        return self._answer(loss), self._answer(grad[: self._shape[1]])

    @tensors.untraced
    def matrix_grad(self, lambdas: ArrayLike) -> Answer:
        """The paper's (D, D) gradient with respect to Λ. Its diagonal is the gradient in λ."""
        _, D = self._shape
        return self._answer(self._analytic(Loss.matrix_grad, lambdas)[:D, :D])

    def _analytic(self, method: Callable[[Loss, np.ndarray], T], lambdas: ArrayLike) -> T:
        """Columns that are collinear in float32, as wild rows make them, may not be so in truth."""
        padded = self._read(lambdas)
        answer = method(self._loss, padded)
        if self._loss.has_jitter and self._data.backend.limits.bits == 32:
            return method(self._in_float64, padded)
        return answer

    @tensors.untraced
    def __call__(self, lambdas: ArrayLike) -> Answer:
        """The loss, which PyTorch can differentiate in any tensor among λ, `X` and `Y`."""
        data = self._X, self._Y
        is_transformed = self._is_hidden or any(map(tensors.is_transformed, (lambdas, *data)))
        if is_transformed or any(map(tensors.requires_grad, data)):
            return self._plain_loss(lambdas)
        if not checks.is_tensor(lambdas):
            return self.value_and_grad(lambdas)[0]
        from ._autograd.bridge import AnalyticBackward

        # The copy keeps the point of a second derivative safe from an optimiser's step.
        return AnalyticBackward.apply(lambdas.clone(), self.value_and_grad, self._plain_loss)[0]

    def _plain_loss(self, lambdas: ArrayLike) -> Tensor:
        """By plain autograd."""
        from ._autograd.bridge import as_tensor
        from ._autograd.differentiable import differentiable_loss

        N, D = self._shape
        checks.check_tensors_agree(X=self._X, lambdas=lambdas)
        checks.check_length(np.shape(lambdas), D, "lambdas")
        if not tensors.is_hidden(lambdas):
            checks.check_lambdas(lambdas, D)
        X, Y, lambdas = (
            value if checks.is_tensor(value) else as_tensor(checks.real_array(value, "X or Y"))
            for value in (self._X, self._Y, lambdas)
        )
        terms = loss_terms(self._gammas, self._mu, len(self._splits))
        return differentiable_loss(
            X, Y.reshape(N, -1), lambdas.expand(D), self._splits, terms, self._fit_intercept
        ).to(X.device)

    def _read(self, lambdas: ArrayLike) -> np.ndarray:
        """λ on the host, with the intercept's zero."""
        checks.check_tensors_agree(X=self._X, lambdas=lambdas)
        padded = np.zeros(self._data.n_columns)
        padded[: self._shape[1]] = checks.check_lambdas(lambdas, self._shape[1])
        return padded

    def _answer(self, values: np.ndarray | np.floating) -> Answer:
        """In the library and on the device of X, and in the data's precision."""
        values = values.astype(self._data.backend.limits.dtype)
        if not checks.is_tensor(self._X):
            return values
        from ._autograd.bridge import as_tensor

        return as_tensor(values).to(self._X.device)
