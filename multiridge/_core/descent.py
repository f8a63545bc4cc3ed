"""The paper's descent on λ. Adam, Adagrad and RMSprop use PyTorch's default constants."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .loss import Loss

_FEWEST_PLANNED_STEPS = 100  # a shorter descent stops early, and does not take longer steps
_RUNAWAY_GROWTH = 1e6  # of the largest λ: no descent that is converging goes so far
_TOLERATED_RISE = 1.05  # of the loss, as a noisy descent from a good start may have
_SQUARABLE = 1e-30, 1e30  # sizes whose squares, and their inverses, are finite


class GradientDescent:
    """A rule that turns each gradient into the direction of a step."""

    travel = 20.0  # how far the automatic rate could move a λ over a descent, in starting sizes
    mean: np.ndarray | float = 0.0  # running statistics of the gradients
    square: np.ndarray | float = 0.0
    count = 0

    def __call__(self, grad: np.ndarray) -> np.ndarray:
        return grad


class Adagrad(GradientDescent):
    def __call__(self, grad: np.ndarray) -> np.ndarray:
        self.square += grad**2
        return grad / (self.square**0.5 + 1e-10)


class RMSprop(GradientDescent):
    def __call__(self, grad: np.ndarray) -> np.ndarray:
        self.square = 0.99 * self.square + 0.01 * grad**2
        return grad / (self.square**0.5 + 1e-8)


class Adam(GradientDescent):
    travel = 2.0  # its steps keep their length, while the others' soon fall to a tenth

    def __call__(self, grad: np.ndarray) -> np.ndarray:
        self.count += 1
        self.mean = 0.9 * self.mean + 0.1 * grad
        self.square = 0.999 * self.square + 0.001 * grad**2
        mean, square = self.mean / (1 - 0.9**self.count), self.square / (1 - 0.999**self.count)
        return mean / (square**0.5 + 1e-8)


RULES = {"gd": GradientDescent, "adam": Adam, "adagrad": Adagrad, "rmsprop": RMSprop}


class Descent(NamedTuple):
    lambdas: np.ndarray  # (D,), none of them negative
    history: np.ndarray  # the loss before each step
    diverged: bool


def descend(
    next_loss: Callable[[], Loss],
    start: np.ndarray,
    labels: np.ndarray,
    optimizer: str,
    learning_rate: float | None,
    lr_decay: float,
    n_steps: int,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Descent:
    """Step on λ itself, on the folds of `next_loss`. Columns with one label move together.

    With no `learning_rate`, the rate falls whenever a step would be too long.
    """
    rule, lambdas, eps = RULES[optimizer](), start, np.finfo(start.dtype).eps
    rate = learning_rate or np.inf
    reach = rule.travel * _typical_size(start) / max(n_steps, _FEWEST_PLANNED_STEPS)
    history = []
    overflowed = np.zeros(len(start), bool)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in progress(range(n_steps)):
            loss = next_loss()
            value, grad = loss.value_and_grad(lambdas)
            direction = rule(np.bincount(labels, grad)[labels].astype(grad.dtype))
            if not learning_rate:
                rate = min(rate, reach / (abs(direction).max() + eps))
            moved = lambdas - rate * direction
            is_finite = np.isfinite(moved)
            lambdas, overflowed = np.where(is_finite, moved, lambdas), overflowed | ~is_finite
            rate *= lr_decay
            history.append(value)

    diverged = overflowed.any() or abs(lambdas).max() > _RUNAWAY_GROWTH * (1 + abs(start).max())
    # The history ends before the last step, which may be the one that ruins the fit.
    if not diverged and (after := loss.value_and_grad(lambdas)[0]) > history[0]:
        # Losses on different folds differ by chance, so a rise is confirmed on one set of folds.
        diverged = after > _TOLERATED_RISE * loss.value_and_grad(start)[0] + eps
    return Descent(abs(lambdas), np.array(history), bool(diverged))


def _typical_size(start: np.ndarray) -> float:
    """A mean that leans to the small penalties, whose features are the ones in use."""
    sizes = abs(start[start != 0]).clip(*_SQUARABLE).astype(float)
    return float((1 / sizes).sum() / (1 / sizes**2).sum()) if len(sizes) else 0.0
