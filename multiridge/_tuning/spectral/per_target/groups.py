"""A penalty for each target and group of features: banded ridge regression.

One eigendecomposition of a mix of the groups' kernels scores every target at every strength, as in
himalaya (Dupré la Tour et al., 2022). The score is the marginal likelihood, which takes a single
product, or the error on folds if the rows depend on each other. A target gets its posterior mean.
"""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from tqdm.auto import tqdm

from ...task import Task, Tuned
from ..default.blend import CAUTION
from ..default.candidates import LeaveOneOut
from ..default.sample import matmul
from ..default.spectrum import TINY
from .mixes import Folds, Likelihood
from .shared import Shared, posterior, steadiness

MOST_GROUPS = 12  # the mixes cannot cover more
_MIXES_PER_GROUP = 5  # besides that group alone. Seven gain under 0.001 of R².
_MODELS_PER_GROUP = 32  # each costs a factorisation in the final fit
_CONCENTRATION = 0.4  # of the mixes' Dirichlet distribution: most favour a few groups
_LEAST_SHARE = 1e-4  # of a mix, so that every penalty is finite
_FAINT = 0.05  # a group's signal over the noise, below which its size hardly matters
_TIE_BREAK = 6  # the most deviance that the likelihood may add to that of the folds
_CALIBRATION_TARGETS = 48  # enough for a mean; each costs as much as 60 mixes


def tune_groups(task: Task, shared: Shared, verbose: bool) -> Tuned:
    penalized, variances = task.penalized, np.zeros(len(task.labels))
    groups = np.unique(task.labels[penalized], return_inverse=True)[1]
    squares = task.data.backend.to_numpy(task.data.mean_squares) * shared.scales**2
    sizes = np.bincount(groups, squares[penalized]) / shared.whole.size + TINY
    mixes, (shift, trust) = _mixes(sizes), _calibration(shared)

    def search(judge: Likelihood | Folds) -> np.ndarray:
        """The deviances, log strengths and errors, each (M, mixes)."""
        scores = np.empty((3, len(shared.squares), len(mixes)))
        for k, mix in enumerate(tqdm(mixes, "mixes") if verbose else mixes):
            variances[penalized] = (mix / sizes)[groups]
            scores[..., k] = judge.score(variances)
        return scores

    deviances, log_strengths, errors = search(Likelihood(shared))
    if shared.folds:  # the likelihood is then not to be trusted, but it is the less noisy
        hints, shift = (deviances - deviances.min(1, keepdims=True)).clip(max=_TIE_BREAK), 0
        deviances, log_strengths, errors = search(Folds(shared))
        deviances += hints
    weights = posterior(trust * deviances)[0]
    signals = matmul(weights, mixes) * np.exp((weights * log_strengths).sum(1) + shift)[:, None]

    # Like targets take their cluster's mean, so that they share the final factorisation too.
    points = np.log(signals + _FAINT)
    centres = _cluster_centres(points, _MODELS_PER_GROUP * len(sizes))
    lambdas = np.zeros((len(centres), len(penalized)))
    penalties = sizes / (np.exp(centres) - _FAINT).clip(min=signals.min())
    lambdas[:, penalized] = np.sqrt(penalties)[:, groups] / shared.scales[penalized]
    history = matmul(shared.squares, np.minimum.accumulate(errors, 1)) / 2
    error = float((shared.squares * (weights * errors).sum(1)).sum())
    return Tuned(lambdas, history, error, models=vq(points, centres)[0])


def _mixes(sizes: np.ndarray) -> np.ndarray:
    """The groups' shares of the signal: plain ridge's, each group alone, and an even spread."""
    drawn = np.random.default_rng(0).dirichlet(np.full(len(sizes), _CONCENTRATION), 2000)
    spread = _cluster_centres(drawn**0.5, _MIXES_PER_GROUP * len(sizes)) ** 2
    mixes = np.vstack([sizes, np.eye(len(sizes)) + _LEAST_SHARE, spread])
    return mixes / mixes.sum(1, keepdims=True)


def _cluster_centres(points: np.ndarray, most: int) -> np.ndarray:
    """k-means, started from points that are far apart, so that a rare kind keeps a centre."""
    centres, gaps = [points[0]], ((points - points[0]) ** 2).sum(1)
    while len(centres) < most and gaps.max() > 1e-9:
        centres.append(points[gaps.argmax()])
        gaps = np.minimum(gaps, ((points - centres[-1]) ** 2).sum(1))
    if len(centres) == 1:  # SciPy would read one centre on one axis as a count
        return points.mean(0, keepdims=True)
    return kmeans(points, np.array(centres), thresh=1e-4)[0]


def _calibration(shared: Shared) -> tuple[float, float]:
    """What the likelihood misses on plain ridge, since it takes all rows to be equally noisy.

    That is the mean log of leave-one-out's strength over its own, and the worth of a row.
    """
    spectrum, Y = shared.whole.spectrum, shared.whole.targets(shared.batches[0])
    targets = spectrum.project(Y[:: len(Y) // _CALIBRATION_TARGETS + 1, None])
    of_ridge = LeaveOneOut(spectrum, targets).of_ridge
    errors = np.hstack([(of_ridge(v) ** 2).sum(-1) for v in spectrum.variances[:, None]]) + TINY
    caution = CAUTION / spectrum.error_freedom()
    by_rows = spectrum.best_variance(shared.whole.size * (np.log(errors) + caution))
    shifts = np.log(by_rows / spectrum.best_variance(spectrum.deviances(targets)))
    return shifts.mean(), steadiness(of_ridge(by_rows)).mean()
