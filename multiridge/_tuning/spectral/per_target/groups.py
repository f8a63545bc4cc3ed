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
from ..sample import TINY, matmul, on_host
from ..scales import plain_scales
from ..unseen import LeaveOneOut, best_strength
from .mixes import Folds, Likelihood
from .shared import Shared

MOST_GROUPS = 12  # the mixes cannot cover more

_MIXES_PER_GROUP = 5  # besides that group alone. Seven gain under 0.001 of R².
_MODELS_PER_GROUP = 32  # each costs a factorisation in the final fit
_CONCENTRATION = 0.4  # of the mixes' Dirichlet distribution: most favour a few groups
_LEAST_SHARE = 1e-4  # of a mix, so that every penalty is finite
_FAINT = 0.05  # a group's signal over the noise, below which its size hardly matters
_CALIBRATION_TARGETS = 48  # enough for a mean; each costs as much as 60 mixes


def tune_groups(task: Task, shared: Shared, verbose: bool) -> Tuned:
    penalized = task.penalized
    groups = np.unique(task.labels[penalized], return_inverse=True)[1]
    scales = shared.whole.spectra[0].all_scales
    squares = on_host(task.data, task.data.mean_squares)
    sizes = np.bincount(groups, (squares * scales**2)[penalized]) + TINY
    mixes = _mixes(np.bincount(groups, (squares * plain_scales(task) ** 2)[penalized]))
    variances = np.zeros((len(mixes), len(penalized)))
    variances[:, penalized] = (mixes / sizes)[:, groups]

    judge = Folds(shared) if shared.folds else Likelihood(shared, shared.whole)
    scores = np.empty((3, len(shared.squares), len(mixes)))  # the parts of a `Score`
    for k, each in enumerate(tqdm(variances, "mixes") if verbose else variances):
        scores[..., k] = judge.score(each)
    deviances, log_strengths, errors = scores
    if not shared.folds:
        log_strengths += _shift(shared)
    weights = posterior(deviances).weights
    signals = matmul(weights, mixes) * np.exp(np.vecdot(weights, log_strengths))[:, None]

    # Like targets take their cluster's mean, so that they share the final factorisation too.
    points = np.log(signals + _FAINT)
    centres = _cluster_centres(points, _MODELS_PER_GROUP * len(sizes))
    models = np.zeros(shared.data.Y.shape[1], int)
    models[shared.active] = vq(points, centres)[0]
    penalties = sizes / (np.exp(centres) - _FAINT).clip(min=signals.min())
    lambdas = np.zeros((len(centres), len(penalized)))
    lambdas[:, penalized] = np.sqrt(penalties)[:, groups] / scales[penalized]

    history = matmul(shared.squares, np.minimum.accumulate(errors, 1)) / 2
    error = np.vecdot(shared.squares, np.vecdot(weights, errors))
    return Tuned(lambdas, history, error, models=models)


def _mixes(plain: np.ndarray) -> np.ndarray:
    """The groups' shares of the signal: plain ridge's, each group alone, and an even spread."""
    drawn = np.random.default_rng(0).dirichlet(np.full(len(plain), _CONCENTRATION), 2000)
    spread = _cluster_centres(drawn**0.5, _MIXES_PER_GROUP * len(plain)) ** 2
    mixes = np.vstack([plain, np.eye(len(plain)) + _LEAST_SHARE, spread])
    return mixes / mixes.sum(1, keepdims=True)


def _cluster_centres(points: np.ndarray, most: int) -> np.ndarray:
    """k-means, started from points that are far apart, so that a rare kind keeps a centre."""
    centres = [points[0]]
    gaps = ((points - points[0]) ** 2).sum(1)
    while len(centres) < most and gaps.max() > 1e-9:
        centres.append(points[gaps.argmax()])
        gaps = np.minimum(gaps, ((points - centres[-1]) ** 2).sum(1))
    if len(centres) == 1:  # SciPy would read one centre on one axis as a count
        return points.mean(0, keepdims=True)
    return kmeans(points, np.array(centres), thresh=1e-4)[0]


def _shift(shared: Shared) -> float:
    """The mean log of leave-one-out's strength over the likelihood's, on ridge.

    They differ since the likelihood takes all rows to be equally noisy.
    """
    (spectrum,) = shared.whole.spectra
    some = slice(None, None, len(shared.active) // _CALIBRATION_TARGETS + 1)
    Y = shared.read(some, shared.whole.train).Y
    strength = best_strength([LeaveOneOut(spectrum, Y)], spectrum.rows.size)
    return np.log(strength / spectrum.likely_strength(spectrum.project(Y))).mean()
