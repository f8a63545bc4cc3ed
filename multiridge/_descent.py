"""The paper's descent on λ. Adam, Adagrad and RMSprop use PyTorch's default constants."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import trange

from ._linalg import Array
from ._task import Task, Tuned


class GradientDescent:
    """A rule that turns each gradient into the direction of a step."""

    def __init__(self) -> None:
        self.mean: Array = 0.0
        self.square: Array = 0.0
        self.count = 0

    def __call__(self, grad: Array) -> Array:
        return grad


class Adagrad(GradientDescent):
    def __call__(self, grad: Array) -> Array:
        self.square = self.square + grad**2
        return grad / (self.square**0.5 + 1e-10)


class RMSprop(GradientDescent):
    def __call__(self, grad: Array) -> Array:
        self.square = 0.99 * self.square + 0.01 * grad**2
        return grad / (self.square**0.5 + 1e-8)


class Adam(GradientDescent):
    def __call__(self, grad: Array) -> Array:
        self.count += 1
        self.mean = 0.9 * self.mean + 0.1 * grad
        self.square = 0.999 * self.square + 0.001 * grad**2
        mean, square = self.mean / (1 - 0.9**self.count), self.square / (1 - 0.999**self.count)
        return mean / (square**0.5 + 1e-8)


RULES: dict[str, Callable[[], GradientDescent]] = {
    "gd": GradientDescent,
    "adam": Adam,
    "adagrad": Adagrad,
    "rmsprop": RMSprop,
}


def descend(
    task: Task,
    start: np.ndarray,
    optimizer: str,
    learning_rate: float | None,
    lr_decay: float,
    max_iter: int,
    verbose: bool,
) -> Tuned:
    """Step on λ itself. With no `learning_rate`, the first step is at most 2% of its RMS."""
    backend, rule = task.data.backend, RULES[optimizer]()
    xp, lambdas, rate = backend.xp, backend.asarray(start), learning_rate
    history, overflowed = [], False
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in trange(max_iter, desc=optimizer) if verbose else range(max_iter):
            objective = task.loss()
            loss, grad = objective.value_and_grad(lambdas)
            direction = rule(task.tie(grad))
            if rate is None:
                reach = 0.02 * (lambdas**2).mean() ** 0.5
                rate = reach / (abs(direction).max() + backend.limits.eps)
            moved = lambdas - rate * direction
            finite = xp.isfinite(moved)
            lambdas, overflowed = xp.where(finite, moved, lambdas), overflowed | ~finite
            rate = rate * lr_decay
            history.append(loss)
    tuned = Tuned(abs(backend.to_numpy(lambdas)), backend.to_numpy(xp.stack(history)))
    runaway = xp.any(overflowed) or tuned.lambdas.max() > 1e6 * (1 + abs(start).max())
    # Losses on different folds differ by chance, so a rise is confirmed on one set of folds.
    if not runaway and (max_iter == 1 or tuned.history[-1] > tuned.history[0]):
        before, after = (objective.value_and_grad(x)[0] for x in (backend.asarray(start), lambdas))
        runaway = after > 1.05 * before + backend.limits.eps
    if runaway:
        message = f"The descent diverged. Lower learning_rate (now {learning_rate or 'auto'})."
        warnings.warn(message, ConvergenceWarning, stacklevel=5)
    return tuned
