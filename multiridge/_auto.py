"""The fit that needs no tuning: a short, gentle descent from the best shared penalty."""

from __future__ import annotations

import numpy as np

from ._descent import descend
from ._starts import ridge_start
from ._task import Task, Tuned


def tune(
    task: Task,
    start: np.ndarray | None,
    learning_rate: float | None,
    lr_decay: float,
    max_iter: int,
    verbose: bool,
) -> Tuned:
    start = ridge_start(task) if start is None else start
    return descend(task, start, "adam", learning_rate, lr_decay, min(max_iter, 30), verbose)
