"""A penalty for each target and group of features: banded ridge regression.

One eigendecomposition of a mix of the groups' kernels scores every target at every strength, as in
himalaya (Dupré la Tour et al., 2022). The score is the marginal likelihood, which takes a single
product, or the error on folds if the rows depend on each other. A target gets its posterior mean.
"""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from tqdm.auto import tqdm

from ...task import Task, Tuned
from ..posterior import posterior
from ..sample import TINY, matmul
from ..scales import plain_scales
from ..spectrum import sum_squares
from ..unseen import LeftOutRidge
from .mixes import Folds, Likelihood
from .shared import Shared

MOST_GROUPS = 12  # the mixes cannot cover more

_MIXES_PER_GROUP = 5  # besides that group alone. Seven gain under 0.001 of R².
_MODELS_PER_GROUP = 32  # each costs a factorisation in the final fit
_CONCENTRATION = 0.4  # of the mixes' Dirichlet distribution: most favour a few groups
_LEAST_SHARE = 1e-4  # of a mix, so that every penalty is finite
_FAINT = 0.05  # a group's signal over the noise, below which its size hardly matters
_RIDGES = 10.0 ** np.array([-2.5, -1.5, -0.7, 0, 0.5])  # strengths, over the likeliest one


def tune_groups(task: Task, shared: Shared, verbose: bool) -> Tuned:
    """Give each target the posterior mean of its groups' signals, over mixes and strengths.

    A group's signal is the variance that it adds to y, over the noise's. λ has a row for each
    cluster of targets, and `models` gives each target's row.
    """
    batches = shared.batches
    groups = _in_own_order(task, shared)
    scales = shared.whole.spectrum.all_scales
    columns = task.column_sizes()  # 0 for a free column, which so adds nothing to its group
    sizes = np.bincount(groups, (columns * scales) ** 2) + TINY
    mixes = _mixes(np.bincount(groups, (columns * plain_scales(task)) ** 2))
    variances = (mixes / sizes)[:, groups]

    judge = Folds(shared) if shared.folds else Likelihood(shared, shared.whole)
    each_mix = tqdm(variances, "mixes") if verbose else variances
    deviances, strengths, errors = np.stack([judge.score(each) for each in each_mix], -1)
    weights = posterior(deviances).weights  # (targets, mixes)
    signals = matmul(weights, mixes) * np.exp(np.vecdot(weights, np.log(strengths)))[:, None]
    if shared.folds:
        error = np.vecdot(weights, errors)
    else:
        signals, error = _guarded(shared, signals, errors[:, -1], sizes)

    # Like targets take their cluster's mean, so that they share the final factorisation too.
    points = np.log(signals + _FAINT)
    centres = _cluster_centres(points, _MODELS_PER_GROUP * len(sizes))
    models = np.zeros_like(batches.squares, int)
    models[batches.active] = vq(points, centres)[0]
    penalties = sizes / (np.exp(centres) - _FAINT).clip(min=signals.min())
    lambdas = np.sqrt(penalties)[:, groups] / scales * task.penalized

    history = matmul(batches.squares[batches.active], np.minimum.accumulate(errors, 1)) / 2
    each = np.zeros_like(batches.squares)
    each[batches.active] = error
    return Tuned(lambdas, history, each * batches.squares, models=models)


def _in_own_order(task: Task, shared: Shared) -> np.ndarray:
    """Each column's group, numbered by how much the groups explain. A free column joins any one.

    The mixes favour no group on average, but each has its own. So the columns' order must not say
    which group is which.
    """
    spectrum = shared.whole.spectrum
    groups = np.zeros_like(task.labels)
    _, groups[task.penalized] = np.unique(task.labels[task.penalized], return_inverse=True)
    explained = np.zeros_like(groups, float)
    for batch in shared.batches.targets:
        products = matmul(shared.read(batch, shared.whole.train).Y[:, 0], spectrum.rows.X)
        explained[spectrum.rows.live] += (products**2).sum(0) * spectrum.scales**2
    return np.bincount(groups, explained).argsort().argsort()[groups]


def _mixes(plain: np.ndarray) -> np.ndarray:
    """The groups' shares of the signal: plain ridge's, each group alone, and an even spread."""
    drawn = np.random.default_rng(0).dirichlet(np.full(len(plain), _CONCENTRATION), 2000)
    spread = _cluster_centres(drawn**0.5, _MIXES_PER_GROUP * len(plain)) ** 2
    mixes = np.vstack([plain, np.eye(len(plain)) + _LEAST_SHARE, spread])
    return mixes / mixes.sum(1, keepdims=True)


def _cluster_centres(points: np.ndarray, most: int) -> np.ndarray:
    """k-means, started from points that are far apart, so that a rare kind keeps a centre.

    Where the distinct points are too few, some start twice, and SciPy drops the empty clusters.
    """
    starts = [points.sum(1).argmax()]
    gaps: np.ndarray | float = np.inf  # from each point to the nearest start
    while len(starts) < most:
        gaps = np.minimum(gaps, ((points - points[starts[-1]]) ** 2).sum(1))
        starts.append(gaps.argmax())
    return kmeans(points, points[starts], thresh=1e-4)[0]


def _guarded(
    shared: Shared, signals: np.ndarray, errors: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The signals, moved toward ridge's as far as leave-one-out favours it, and their errors.

    The likelihood takes all rows to be equally noisy, so it credits rare columns with an outlier.
    """
    spectrum = shared.whole.spectrum

    def ridges(batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some strengths about each target's likeliest, and their errors. Both are (B, 5)."""
        Y = shared.read(batch, shared.whole.train).Y
        strengths = spectrum.likely_strength(spectrum.project(Y)) * _RIDGES
        unseen = LeftOutRidge(spectrum, Y)
        errors = [sum_squares(unseen.residuals(each[:, None])) for each in strengths.T]
        return strengths, np.hstack(errors)

    strengths, ridge_errors = np.hstack([ridges(batch) for batch in shared.batches.targets])
    errors = np.column_stack([ridge_errors, errors])
    weights = posterior(spectrum.rows.size * np.log(errors + TINY)).weights
    of_ridges = np.vecdot(weights[:, :-1], np.log(strengths))[:, None]
    share = weights[:, -1:]
    logs = of_ridges + (1 - share) * np.log(sizes) + share * np.log(signals)
    return np.exp(logs), np.vecdot(weights, errors)
