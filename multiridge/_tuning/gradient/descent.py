"""The paper's descent on λ. Adam, Adagrad and RMSprop use PyTorch's default constants."""

from collections.abc import Callable

import numpy as np
from tqdm.auto import trange

from ..._linalg import ZERO, Array
from ..task import Task, Tuned

_FEWEST_PLANNED_STEPS = 100  # a shorter descent stops early, and does not take longer steps
_RUNAWAY_GROWTH = 1e6  # of the largest λ: no descent that is converging goes so far
_TOLERATED_RISE = 1.05  # of the loss, as a noisy descent from a good start may have
_SQUARABLE = 1e-30, 1e30  # sizes whose squares, and their inverses, are finite


class GradientDescent:
    """A rule that turns each gradient into the direction of a step."""

    travel = 20.0  # how far the automatic rate could move a λ over a descent, in starting sizes

    def __init__(self) -> None:
        self.mean = self.square = ZERO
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
    travel = 2.0  # its steps keep their length, while the others' soon fall to a tenth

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
    """Step on λ itself. An automatic rate falls whenever a step would be too long."""
    backend, rule = task.data.backend, RULES[optimizer]()
    xp, lambdas = backend.xp, backend.asarray(start)
    rate = backend.asarray(np.inf) if learning_rate is None else learning_rate
    reach = rule.travel * _typical_size(start) / max(max_iter, _FEWEST_PLANNED_STEPS)
    history: list[Array] = []
    overflowed = False
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in trange(max_iter, desc=optimizer) if verbose else range(max_iter):
            objective = task.loss()
            loss, grad = objective.value_and_grad(lambdas)
            direction = rule(task.tie(grad))
            if learning_rate is None:
                rate = xp.minimum(rate, reach / (abs(direction).max() + backend.limits.eps))
            moved = lambdas - rate * direction
            finite = xp.isfinite(moved)
            lambdas, overflowed = xp.where(finite, moved, lambdas), overflowed | ~finite
            rate = rate * lr_decay
            history.append(loss)
    tuned = Tuned(abs(backend.to_numpy(lambdas)), backend.to_numpy(xp.stack(history)))
    runaway = xp.any(overflowed) or tuned.lambdas.max() > _RUNAWAY_GROWTH * (1 + abs(start).max())
    # The history ends before the last step, which may be the one that ruins the fit.
    if not runaway and (after := objective.value_and_grad(lambdas)[0]) > history[0]:
        # Losses on different folds differ by chance, so a rise is confirmed on one set of folds.
        before = objective.value_and_grad(backend.asarray(start))[0]
        runaway = after > _TOLERATED_RISE * before + backend.limits.eps
    return tuned._replace(diverged=bool(runaway))


def _typical_size(start: np.ndarray) -> float:
    """A mean that leans to the small penalties, whose features are the ones in use."""
    sizes = abs(start[start != 0]).clip(*_SQUARABLE).astype(float)
    return float((1 / sizes).sum() / (1 / sizes**2).sum()) if len(sizes) else 0.0
