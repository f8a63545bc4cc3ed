"""The loss in plain PyTorch, for the derivatives that the analytic gradient does not give.

It works in float64, which autocast and TF32 leave alone on the way back too, and never branches on
a tensor's values, so every transform of `torch.func` applies.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from .._data import EachRow, RowSet, Splits
from .._solvers.loss import loss_terms

_LEAST_PENALTY = 1e-14  # λ² on a column of size 1: just enough to part collinear columns
_LARGEST_LAMBDA = 1e50  # its square and that square's derivatives are finite


def differentiable_loss(
    X: Tensor,
    Y: Tensor,
    lambdas: Tensor,
    splits: Splits | EachRow,
    gammas: Sequence[float],
    mu: float,
    fit_intercept: bool,
) -> Tensor:
    """The loss for X (N, D), Y (N, M) and λ (D,), in the precision that the solvers answer in."""
    single = all(t.is_floating_point() and t.element_size() <= 4 for t in (X, Y))
    device = "cpu" if X.device.type == "mps" else X.device  # which has no float64
    X, Y, lambdas = (tensor.to(device).double() for tensor in (X, Y, lambdas))
    # The loss depends on neither these offsets nor these sizes, so they need no gradient.
    kept = RowSet.of(splits.weights)
    if fit_intercept:
        X, Y = (values - values.detach()[kept.rows].mean(0) for values in (X, Y))
    sizes = X.detach()[kept.rows].square().mean(0).sqrt()
    sizes = sizes + (sizes == 0)
    X, lambdas = X / sizes, (lambdas / sizes).clamp(-_LARGEST_LAMBDA, _LARGEST_LAMBDA)
    penalties = lambdas.square() + _LEAST_PENALTY
    if fit_intercept:
        X = torch.nn.functional.pad(X, (0, 1), value=1.0)
        penalties = torch.nn.functional.pad(penalties, (0, 1))
    total = X.new_zeros(())
    for scale, weight, strength in loss_terms(gammas, mu, len(splits)):
        if isinstance(splits, EachRow):
            parts = _each_row(X, Y, scale * penalties, kept)
        else:
            parts = _each_split(X, Y, scale * penalties, splits)
        for error, shrinkage in parts:
            total = total + (weight * error + strength * shrinkage) / 2
    return total.float() if single else total


def _each_split(
    X: Tensor, Y: Tensor, penalties: Tensor, splits: Splits
) -> Iterator[tuple[Tensor, Tensor]]:
    """Each split's mean squared validation error, and its ‖ΛΘ‖²."""
    folds: list[Tensor] = []
    for k, valid in enumerate(splits.valid):
        train = splits.train(k)
        diagonal = float(train.weights.sum()) * penalties
        if len(train.weights) <= len(penalties):
            coef, _ = _solve_wide(*_weighted(X, Y, train), diagonal)
        elif splits.is_partition():  # from the folds' sums, or the graph would hold K copies of X
            sums = (_sums(X, Y, fold) for fold in splits.valid)
            folds = folds or [torch.stack(field) for field in zip(*sums, strict=True)]
            others = (torch.arange(len(splits)) != k).to(X)
            gram, moments = (torch.tensordot(others, field, 1) for field in folds)
            coef = _solve(gram + diagonal.diag(), moments)
        else:
            gram, moments = _sums(X, Y, train)
            coef = _solve(gram + diagonal.diag(), moments)
        X_valid, Y_valid = _weighted(X, Y, valid)
        error = (X_valid @ coef - Y_valid).square().sum() / float(valid.weights.sum())
        yield error, penalties @ coef.square().sum(1)


def _each_row(
    X: Tensor, Y: Tensor, penalties: Tensor, kept: RowSet
) -> Iterator[tuple[Tensor, Tensor]]:
    """The same, summed over the rows of each weight. Without row k, Θ_k = Θ − p_k r_k'."""
    X, Y = _weighted(X, Y, kept)
    for weight in np.unique(kept.weights).tolist():
        diagonal = float(kept.weights.sum() - weight) * penalties
        if len(X) <= len(penalties):
            influences, to_residuals = _solve_wide(X, torch.eye(len(X)).to(X), diagonal)
            residuals, slack = to_residuals @ Y, to_residuals.diagonal()
        else:
            influences = _solve(X.T @ X + diagonal.diag(), X.T)
            residuals, slack = Y - X @ (influences @ Y), 1 - (X * influences.T).sum(1)
        rows = np.flatnonzero(kept.weights == weight)
        coef, influences, errors = (
            influences @ Y,
            influences[:, rows],
            residuals[rows] / slack[rows, None],
        )
        squares = (coef * (len(rows) * coef - 2 * influences @ errors)).sum(1)
        squares = squares + influences.square() @ errors.square().sum(1)
        yield errors.square().sum() / weight, penalties @ squares


def _weighted(X: Tensor, Y: Tensor, part: RowSet) -> tuple[Tensor, Tensor]:
    roots = torch.as_tensor(np.sqrt(part.weights), device=X.device)[:, None]
    return X[part.rows] * roots, Y[part.rows] * roots


def _sums(X: Tensor, Y: Tensor, part: RowSet) -> tuple[Tensor, Tensor]:
    X, Y = _weighted(X, Y, part)
    return X.T @ X, X.T @ Y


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
