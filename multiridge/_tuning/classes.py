"""Penalties for the logistic loss: the default fit's on the class indicators, times one strength.

The strength is what calibrates the probabilities. Penalties flatter the rows that they were learned
from, so each fold learns its own, and the strength is judged on rows that neither has seen.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import helmert
from scipy.special import entr

from .._core import Rows, Splits
from .._data.labels import means_by_label
from .._solvers.logistic import Logistic
from .spectral.copies import find_copies
from .spectral.default import default_fit
from .spectral.folds import MOST_FOLDS, keeping_together
from .spectral.posterior import posterior
from .spectral.sample import TINY, matmul
from .task import Task, Tuned
from .traces import tune_without_traces

# A strength is log₁₀ of a logit's prior variance: from no signal to separable classes.
_STRENGTHS = np.arange(-2.0, 8.0)
_WARINESS = 0.6  # the slope of the log prior. With 1, data that are separable would lose.
_FINE_GRID = 100  # strengths at which the losses are interpolated
_HOPELESS = 10  # a deviance this far above the least has under 1% of its weight, and ends the path
_AMPLE = 10  # rows of the rarest class per column: too many to flatter, so folds share penalties
_LEAST_DISPERSION = 1e-6  # of shares that the model fits exactly
_ROUGH = 2e-2  # Newton's tolerance on a fold; the step that meets it is still taken


def tune_for_classes(task: Task, rows: Rows) -> Tuned:
    """`rows` are the task's, and their Y holds class indicators. The error is the log loss."""
    copies = find_copies(rows)
    size = int(np.count_nonzero(rows.weights) if copies is None else copies.max() + 1)
    size = max(size, rows.n_counted)
    folds = _scored_folds(keeping_together(task, copies), rows)
    tests = np.array([valid for _, valid in folds]).reshape(-1, rows.n_rows)
    if np.count_nonzero(matmul(tests.sum(0), rows.Y)) < 2:
        raise ValueError(
            "cv must test at least two classes that its training rows have too. "
            "Give a class more rows or groups, or pass another splitter."
        )

    lambdas = _unit_lambdas(task, rows, rows.weights, size)
    rarest = size * matmul(rows.shares, rows.Y).min()
    is_ample = task.has_independent_rows and rarest > _AMPLE * rows.n_columns
    # A fold keeps its rows' shares of the whole weight, so that a strength is the same prior.
    total = rows.weights.sum()
    fits = [
        Logistic(
            rows, lambdas if is_ample else _unit_lambdas(task, rows, train, size), train / total
        )
        for train, _ in folds
    ]
    n_unseen = size * min(tests.sum() / total, 1)
    tests /= tests.sum()
    losses = []
    for strength in _STRENGTHS:
        each = [fit.solve(10**-strength, _ROUGH) for fit in fits]
        losses.append(np.einsum("fn,fn", tests, each) + TINY)
        if 2 * n_unseen * (losses[-1] - min(losses)) > _HOPELESS:
            break

    if entropy := tests.sum(0) @ entr(rows.Y).sum(1):
        # A row that holds a cell's shares of the classes is less noisy than one label would be.
        dispersion = 2 * (min(losses) - entropy) / (rows.Y.shape[1] - 1)
        n_unseen /= np.clip(dispersion, _LEAST_DISPERSION, 1)
    strength, error = _mean_strength(np.array(losses), n_unseen)
    return Tuned(lambdas * 10 ** (-strength / 2), np.array(losses), error)


def _scored_folds(task: Task, rows: Rows) -> list[tuple[np.ndarray, np.ndarray]]:
    """Training and validation weights. No strength helps a class that a fold has not seen."""
    splits = _stratified(task, rows, task.cv) if isinstance(task.cv, int) else task.cv
    folds = []
    for train, valid in splits.merged(MOST_FOLDS):
        seen = matmul(train, rows.Y) > 0
        if seen.sum() > 1:
            folds.append((train, valid * rows.Y[:, seen].any(1)))
    return folds


def _stratified(task: Task, rows: Rows, n_folds: int) -> Splits:
    """Rows, or whole groups, are dealt into the folds class by class."""
    units = np.arange(rows.n_rows) if task.row_groups is None else task.row_groups
    classes = means_by_label(rows.Y, rows.weights, units).argmax(1)
    order = np.lexsort([task.rng.permutation(len(classes)), classes])
    return Splits.from_labels(order.argsort()[units] % n_folds, rows.weights)


def _unit_lambdas(task: Task, rows: Rows, weights: np.ndarray, size: int) -> np.ndarray:
    """The default fit's λ on these rows, scaled to give a logit the prior variance 1."""
    contrasts = matmul(rows.Y, helmert(rows.Y.shape[1]).T)
    data = replace(rows, Y=contrasts).reweighted(weights)
    # A count of folds and no groups let it leave out rows in closed form.
    own = replace(task, data=data, cv=MOST_FOLDS, row_groups=None)
    lambdas = tune_without_traces(own, default_fit).lambdas
    # A column that is constant on these rows moves no logit, whatever λ it was given.
    spreads = data.mean_squares - data.has_intercept * matmul(data.shares, data.X) ** 2
    variances = spreads.clip(min=0)[task.penalized] / lambdas[task.penalized] ** 2
    return lambdas * np.sqrt(variances.sum() / size or 1)


def _mean_strength(losses: np.ndarray, n_unseen: float) -> tuple[float, float]:
    """The strength's posterior mean, and the loss there.

    Few rows often look separable by chance, so the prior falls as the strength rises.
    """
    tried = _STRENGTHS[: len(losses)]
    log_loss = CubicSpline(tried, np.log(losses))
    fine = np.linspace(tried[0], tried[-1], _FINE_GRID)
    deviances = 2 * n_unseen * np.exp(log_loss(fine))
    strength = np.average(
        fine, weights=posterior(deviances[None], np.exp(-_WARINESS * fine)).weights[0]
    )
    return strength, np.exp(log_loss(strength))
