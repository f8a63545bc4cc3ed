"""`CVObjective`: the loss and its gradient on the user's own arrays."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ._data import Rows
from ._input import checks, tensors
from ._input.local import gathered
from ._input.splitters import CV, fixed_splits
from ._input.unscaled import check_shapes, read_rows
from ._linalg import Array, Device, require_torch
from ._solvers import Loss, make_loss
from ._solvers.loss import SplitLoss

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
    device : str or torch.device, optional
        Where to solve. The default is the device of a tensor `X`, and otherwise the CPU.
    """

    _tensor: Tensor | None = None  # X, if it is one
    _given: Sequence[ArrayLike] = ()  # X and Y, if derivatives may have to reach them
    _loss: Loss | None = None  # made by the first call that needs it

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
        self._fit_intercept = fit_intercept
        hidden = False
        is_plain = type(X) is type(Y) is np.ndarray and type(gammas) is tuple
        if not is_plain or sample_weight is not None:
            X, Y, sample_weight = gathered(X=X, Y=Y, sample_weight=sample_weight)
            hidden = self._keep_tensors(X, Y, sample_weight, gammas)
        if hidden:
            check_shapes(np.shape(X), np.shape(Y))
            n_rows, self._n_features = np.shape(X)
            listed = sample_weight.tolist() if checks.is_tensor(sample_weight) else sample_weight
            weights = checks.check_weights(listed, n_rows)
        else:
            self._data = read_rows(X, Y, sample_weight, fit_intercept, device)
            self._n_features = self._data.X.shape[1] - fit_intercept
            weights = self._data.weights
        self._splits = fixed_splits(cv, X, Y, weights)

    def _keep_tensors(
        self, X: ArrayLike, Y: ArrayLike, sample_weight: ArrayLike | None, gammas: Sequence[float]
    ) -> bool:
        """Keep what derivatives may need, and say whether `torch.func` hides its values."""
        if not any(map(checks.is_tensor, (X, Y, sample_weight, gammas))):
            return False
        checks.check_tensors_agree(X=X, Y=Y)
        self._tensor = X if checks.is_tensor(X) else None
        self._given = X, Y
        if any(map(tensors.requires_grad, (sample_weight, gammas))):
            warnings.warn("sample_weight and gammas get no gradient: detach them.", stacklevel=4)
        return any(map(tensors.is_hidden, (X, Y, sample_weight)))

    def __getstate__(self) -> dict[str, object]:
        """A copy leaves behind the cached sums, and the graphs that made X and Y."""
        given = [v.detach() if checks.is_tensor(v) and v.grad_fn else v for v in self._given]
        cached = "_loss", "_in_float64"
        state = {name: value for name, value in vars(self).items() if name not in cached}
        return state | {"_given": given, "_tensor": None if self._tensor is None else given[0]}

    @cached_property
    def _data(self) -> Rows:  # reached only if the constructor could not read the values
        raise ValueError("An objective made inside torch.func offers only objective(lambdas).")

    def _needs_float64(self, loss: Loss) -> bool:
        """Columns that are collinear in float32, as wild rows make them, may not be so in truth.

        On a device, to ask would be to wait for it.
        """
        backend = self._data.backend
        return backend.xp is np and backend.limits.bits == 32 and loss.mended

    @cached_property
    def _in_float64(self) -> Loss:
        return make_loss(self._data.in_float64(), self._splits, self._gammas, self._mu)

    @tensors.untraced
    def value_and_grad(self, lambdas: ArrayLike, method: str = "analytic") -> tuple[Answer, Answer]:
        """The loss and its (D,) gradient. `method="autograd"` differentiates the D×D solve."""
        checks.check_choice(method, "method", ("analytic", "autograd"))
        lambdas = self._read(lambdas)
        loss: Answer
        grad: Answer
        if method == "analytic":
            if self._loss is None:
                self._loss = make_loss(self._data, self._splits, self._gammas, self._mu)
            loss, grad = self._loss.value_and_grad(lambdas)
            if self._needs_float64(self._loss):
                precise = self._in_float64.value_and_grad(lambdas.astype(float))
                loss, grad = (each.astype(np.float32) for each in precise)
        else:
            require_torch('method="autograd"')
            from ._autograd.baseline import backpropagate

            splits = self._splits.expanded()
            loss, grad = backpropagate(self._data, splits, self._gammas, self._mu, lambdas)
        if self._fit_intercept:
            grad = grad[:-1]
        if self._tensor is None and type(grad) is np.ndarray:
            return loss, grad
        return self._answer(loss), self._answer(grad)

    @tensors.untraced
    def matrix_grad(self, lambdas: ArrayLike) -> Answer:
        """The paper's (D, D) gradient with respect to Λ. Its diagonal is the gradient in λ."""
        loss = make_loss(self._data, self._splits.expanded(), self._gammas, self._mu)
        assert isinstance(loss, SplitLoss)
        grad = loss.matrix_grad(self._read(lambdas))
        if self._needs_float64(loss):
            precise = make_loss(self._in_float64.data, loss.splits, self._gammas, self._mu)
            grad = cast(SplitLoss, precise).matrix_grad(self._read(lambdas)).astype(np.float32)
        return self._answer(grad[: self._n_features, : self._n_features])

    @tensors.untraced
    def __call__(self, lambdas: ArrayLike) -> Answer:
        """The loss, which PyTorch can differentiate in any tensor among λ, `X` and `Y`."""
        if not self._given and not checks.is_tensor(lambdas):
            return self.value_and_grad(lambdas)[0]
        given = self._given
        transformed = "_data" not in vars(self) or any(
            map(tensors.is_transformed, [lambdas, *given])
        )
        if transformed or any(map(tensors.requires_grad, given)):
            return self._plain_loss(lambdas, *given)
        if not checks.is_tensor(lambdas):
            return self.value_and_grad(lambdas)[0]
        from ._autograd.bridge import AnalyticBackward

        # The copy keeps the point of a second derivative safe from an optimiser's step.
        return AnalyticBackward.apply(lambdas.clone(), self.value_and_grad, self._plain_loss)[0]

    def _plain_loss(self, lambdas: ArrayLike, *given: ArrayLike) -> Tensor:
        """By plain autograd, on the given X and Y or else on the stored ones."""
        from ._autograd.bridge import as_tensor
        from ._autograd.differentiable import differentiable_loss

        D = self._n_features
        checks.check_tensors_agree(X=self._tensor, lambdas=lambdas)
        if not tensors.is_hidden(lambdas) and str(getattr(lambdas, "device", "cpu")) == "cpu":
            checks.check_lambdas(lambdas, D)
        checks.check_length(tuple(np.shape(lambdas)), D, "lambdas")
        X, Y, penalties = (
            value if checks.is_tensor(value) else as_tensor(checks.real_array(value, "X or Y"))
            for value in (*(given or (self._data.X[:, :D], self._data.Y)), lambdas)
        )
        options = self._splits, self._gammas, self._mu, self._fit_intercept
        loss = differentiable_loss(X, Y.reshape(len(Y), -1), penalties.expand(D), *options)
        return loss.to("cpu" if self._tensor is None else self._tensor.device)

    def _read(self, lambdas: ArrayLike) -> Array:
        """λ for every column, in the data's precision. It stays on the host if it is there."""
        backend, D = self._data.backend, self._n_features
        if type(lambdas) is not np.ndarray and checks.is_tensor(lambdas):
            checks.check_tensors_agree(X=self._tensor, lambdas=lambdas)
            if backend.xp is not np:  # looking at the values would wait for the device
                checks.check_length(tuple(lambdas.shape), D, "lambdas")
                padded = backend.zeros((self._data.n_columns,))
                padded[:D] = backend.asarray(lambdas.detach())
                return padded
        lambdas = checks.check_lambdas(lambdas, D).astype(backend.limits.dtype, copy=False)
        if self._fit_intercept:
            return np.concatenate([lambdas, np.zeros(1, lambdas.dtype)])
        return lambdas

    def _answer(self, values: Answer) -> Answer:
        if self._tensor is None:
            return (
                np.asarray(checks.from_tensor(values))[()] if checks.is_tensor(values) else values
            )
        from ._autograd.bridge import as_tensor

        return as_tensor(values).to(self._tensor.device)
