"""The loss in plain PyTorch, for the baseline and for derivatives that the analytic one lacks.

It never branches on a tensor's values, so every transform of `torch.func` applies.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from .._core import Splits, as_index
from .._core.gradient import Term

Fit = Callable[[Tensor], Tensor]  # from the diagonal n_T γ² P to a split's Θ, (D, M)

_LEAST_PENALTY = 1e-14  # λ² on a column of size 1: just enough to part collinear columns
_LARGEST_LAMBDA = 1e50  # its square and that square's derivatives are finite


def split_loss(
    X: Tensor, Y: Tensor, penalties: Tensor, splits: Splits, k: int, terms: Sequence[Term], fit: Fit
) -> Tensor:
    """Split k's part of the loss, for X (N, D), Y (N, M) and the diagonal of P."""
    n_train, n_valid = (splits.weights[rows].sum() for rows in (splits.train(k), splits.valid[k]))
    X_valid, Y_valid = weighted(X, Y, splits, splits.valid[k])
    losses = []
    for scale, weight, mu in terms:
        coef = fit(penalties * (n_train * scale))
        losses.append((X_valid @ coef - Y_valid).square().sum() * (weight / (2 * n_valid)))
        if mu:
            losses.append(mu / 2 * penalties @ coef.square().sum(1))
    return sum(losses[1:], losses[0])


def weighted(X: Tensor, Y: Tensor, splits: Splits, rows: np.ndarray) -> tuple[Tensor, Tensor]:
    """These rows, times the roots of their weights."""
    index, roots = as_index(rows), np.sqrt(splits.weights[rows, None])
    if (roots == 1).all():
        return X[index], Y[index]
    factors = torch.as_tensor(roots, dtype=X.dtype, device=X.device)
    return X[index] * factors, Y[index] * factors


def products(X: Tensor, Y: Tensor) -> tuple[Tensor, Tensor]:
    return X.T @ X, X.T @ Y


def differentiable_loss(
    X: Tensor, Y: Tensor, lambdas: Tensor, splits: Splits, terms: Sequence[Term], intercept: bool
) -> Tensor:
    """The whole loss, for any λ. It works in float64, which autocast and TF32 leave alone."""
    single = all(t.is_floating_point() and t.element_size() <= 4 for t in (X, Y))
    device = "cpu" if X.is_mps else X.device  # which has no float64
    X, Y, lambdas = (tensor.to(device, torch.float64) for tensor in (X, Y, lambdas))

    # The loss depends on neither these offsets nor these sizes, so they need no gradient.
    kept = np.flatnonzero(splits.weights)
    if intercept:
        X, Y = (values - values.detach()[kept].mean(0) for values in (X, Y))
    sizes = X.detach()[kept].square().mean(0).sqrt()
    sizes = sizes + (sizes == 0)
    X, lambdas = X / sizes, (lambdas / sizes).clamp(-_LARGEST_LAMBDA, _LARGEST_LAMBDA)
    penalties = lambdas.square() + _LEAST_PENALTY
    if intercept:
        X = torch.nn.functional.pad(X, (0, 1), value=1.0)
        penalties = torch.nn.functional.pad(penalties, (0, 1))

    parts = _each_row if splits.is_leave_one_out else _each_split
    total = torch.stack([*parts(X, Y, penalties, splits, terms)]).sum()
    return total.float() if single else total


def _each_split(
    X: Tensor, Y: Tensor, penalties: Tensor, splits: Splits, terms: Sequence[Term]
) -> Iterator[Tensor]:
    folds: list[Tensor] = []  # each fold's X'X and X'Y
    for k in range(len(splits)):
        train = splits.train(k)
        if len(train) <= len(penalties):
            fit = partial(_wide_coef, *weighted(X, Y, splits, train))
        elif splits.is_partition:  # from the folds' sums, or the graph would hold K copies of X
            sums = (products(*weighted(X, Y, splits, fold)) for fold in splits.valid)
            folds = folds or [torch.stack(field) for field in zip(*sums, strict=True)]
            others = (torch.arange(len(splits)) != k).to(X)
            fit = partial(_tall_coef, *(torch.tensordot(others, field, 1) for field in folds))
        else:
            fit = partial(_tall_coef, *products(*weighted(X, Y, splits, train)))
        yield split_loss(X, Y, penalties, splits, k, terms, fit)


def _each_row(
    X: Tensor, Y: Tensor, penalties: Tensor, splits: Splits, terms: Sequence[Term]
) -> Iterator[Tensor]:
    """The loss of the rows of each weight, at each term. Without row k, Θ_k = Θ − p_k r_k'."""
    (kept,) = splits.weights.nonzero()
    (X, Y), weights = weighted(X, Y, splits, kept), splits.weights[kept]
    for own_weight in np.unique(weights):
        rows = weights == own_weight
        for scale, weight, mu in terms:
            diagonal = penalties * (scale * (weights.sum() - own_weight))
            if len(X) <= len(penalties):
                influences, to_residuals = _solve_wide(X, torch.eye(len(X)).to(X), diagonal)
                residuals, one_minus_leverage = to_residuals @ Y, to_residuals.diagonal()
            else:
                influences = _tall_coef(X.T @ X, X.T, diagonal)
                residuals = Y - X @ (influences @ Y)
                one_minus_leverage = 1 - (X * influences.T).sum(1)
            coef, influences = influences @ Y, influences[:, rows]
            errors = residuals[rows] / one_minus_leverage[rows][:, None]
            squares = (coef * (len(errors) * coef - 2 * influences @ errors)).sum(1)  # Σ_k Θ_k²
            squares = squares + influences.square() @ errors.square().sum(1)
            yield (errors.square().sum() * (weight / own_weight) + mu * penalties @ squares) / 2


def _tall_coef(gram: Tensor, moments: Tensor, diagonal: Tensor) -> Tensor:
    return _solve(gram + diagonal.diag(), moments)


def _wide_coef(X: Tensor, Y: Tensor, diagonal: Tensor) -> Tensor:
    return _solve_wide(X, Y, diagonal)[0]


def _solve_wide(X: Tensor, Y: Tensor, diagonal: Tensor) -> tuple[Tensor, Tensor]:
    """Θ and the residuals. The N freest columns stay out of the kernel, which they could drown."""
    N, order = len(X), diagonal.argsort()
    free, rest = X[:, order[:N]], X[:, order[N:]]
    spread = rest / diagonal[order[N:]]
    top = torch.hstack([spread @ rest.T + torch.eye(N).to(X), free])
    bottom = torch.hstack([free.T, -diagonal[order[:N]].diag()])
    residuals, coef = _solve(torch.vstack([top, bottom]), torch.vstack([Y, 0 * Y])).split(N)
    return torch.vstack([coef, spread.T @ residuals])[order.argsort()], residuals


def _solve(matrix: Tensor, targets: Tensor) -> Tensor:
    # Not `linalg.solve`: PyTorch gets the derivatives of its forward-mode derivative wrong.
    factors, pivots, _ = torch.linalg.lu_factor_ex(matrix)
    return torch.linalg.lu_solve(factors, pivots, targets)
