"""A penalty for each target and feature: the default fit's blend, with shares for each target.

The candidates are the target's own ridge, propagation on a batch of targets together, and
propagation on the target alone.
"""

from itertools import product

import numpy as np
from tqdm.auto import tqdm

from ...task import Task, Tuned
from ..default.blend import CAUTION
from ..default.candidates import Candidates, propose
from ..default.sample import matmul
from ..default.spectrum import TINY
from .shared import Shared, Training, posterior, steadiness

_SHARES = np.array([parts for parts in product(range(5), repeat=3) if sum(parts) == 4]) / 4
# The deviance of leaving shares that lean to ridge, which is the safest on real data.
_PULL = 8 * ((_SHARES - [0.6, 0.2, 0.2]) ** 2).sum(1)


def tune_features(task: Task, shared: Shared, max_iter: int, verbose: bool) -> Tuned:
    lambdas, errors = np.empty((len(shared.squares), len(task.labels))), np.zeros(2)
    for batch in tqdm(shared.batches, "targets") if verbose else shared.batches:
        logs, each = _blend(task, shared, batch, max_iter)
        lambdas[batch] = np.exp(logs) * task.penalized
        errors += matmul(shared.squares[batch], each)
    return Tuned(lambdas, errors / 2, float(errors[-1]))


def _blend(task: Task, shared: Shared, batch: slice, max_iter: int) -> tuple[np.ndarray, ...]:
    """log λ, (B, D), and each target's error with its ridge and with its blend, (B, 2)."""
    whole = _propose(shared.whole, batch, task.labels, max_iter)
    trials = [_propose(fold, batch, task.labels, max_iter) for fold in shared.folds] or [whole]

    def unseen(each: list[np.ndarray]) -> np.ndarray:
        """The trials' residuals side by side, so that their sum of squares is the mean error."""
        shares = [fold.weight / shared.coverage for fold in shared.folds] or [1]
        return np.concatenate([r * share**0.5 for r, share in zip(each, shares, strict=True)], -1)

    def of_ridge(variance: np.ndarray) -> np.ndarray:
        return unseen([trial.unseen.of_ridge(variance) for trial in trials])

    spectrum = shared.whole.spectrum
    variances, caution = spectrum.variances[::2, None], CAUTION / spectrum.error_freedom()[::2]
    errors = np.hstack([(of_ridge(variance) ** 2).sum(-1) for variance in variances]) + TINY
    d = 1 / (1 + variances * spectrum.values)
    chosen = posterior(shared.n_unseen * (np.log(errors) + caution), (d * (1 - d)).sum(1))[0]
    log_variance = matmul(chosen, np.log(variances))

    own = of_ridge(np.exp(log_variance))
    residuals = np.hstack([own, unseen([np.hstack(trial.residuals) for trial in trials])])
    products = np.einsum("ban,bcn->bac", residuals, residuals)
    errors = np.einsum("sa,bac,sc->bs", _SHARES, products, _SHARES).clip(min=TINY)
    chosen = posterior(shared.n_unseen * steadiness(own) * np.log(errors) + _PULL)[0]

    ridge = -log_variance / 2 - np.log(shared.scales + ~task.penalized)
    logs = [ridge, *(np.where(np.isnan(other), ridge, other) for other in whole.log_lambdas)]
    blend = np.einsum("bc,cbd->bd", matmul(chosen, _SHARES), logs)
    return blend, np.column_stack([products[:, 0, 0], (chosen * errors).sum(1)])


def _propose(training: Training, batch: slice, labels: np.ndarray, max_iter: int) -> Candidates:
    """Propagation on the targets together and apart. Residuals are (B, 1, n)."""
    Y = training.targets(batch)
    rows = training.held_out(batch) if training.weight else None

    def run(*shape: int) -> Candidates:
        unseen = (rows._replace(Y=rows.Y.reshape(*shape, -1)), training.share) if rows else None
        return propose(training.spectrum, Y.reshape(*shape, -1), labels, max_iter, unseen)

    together, apart = run(len(Y)), run(len(Y), 1)
    apart.log_lambdas.insert(0, together.log_lambdas[0])
    apart.residuals.insert(0, together.residuals[0][:, None])
    return apart
