"""What the targets share: the decomposition of each set of training rows, and a learned prior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._data import Rows
from ...task import Task
from ..default.blend import even_scales
from ..default.folds import MOST_FOLDS, keeping_together, likely_copies, weight_share
from ..default.sample import Sample, matmul
from ..default.spectrum import TINY, Spectrum

_BATCH = 256  # targets at a time: enough to learn a prior from, and for products at full speed
_EM_STEPS = 10  # run to its end, EM leaves a prior of a few spikes
_PSEUDO_TARGETS = 5  # the weight of the first prior, so that a few targets rule nothing out


class Training:
    """Training rows, and the rows that they hold out. It reads targets at unit size."""

    def __init__(
        self, shared: Shared, copies: np.ndarray | None, train: np.ndarray, valid: np.ndarray
    ) -> None:
        self._data, self._squares, self._copies = shared.data, shared.squares, copies
        self._train, self._valid = train, valid
        sample = self._sample(slice(1), train)
        self.spectrum, self.size = Spectrum(sample, shared.scales), sample.size
        self.share, self.weight = (weight_share(shared.data, rows) for rows in (train, valid))

    def targets(self, batch: slice) -> np.ndarray:
        return self._sample(batch, self._train).Y

    def held_out(self, batch: slice) -> Sample:
        return self.spectrum.reduce(self._sample(batch, self._valid), self.targets(batch))

    def _sample(self, batch: slice, weights: np.ndarray) -> Sample:
        sample = Sample.of(replace(self._data, Y=self._data.Y[:, batch]), weights, self._copies)
        return sample._replace(Y=sample.Y / self._squares[batch, None] ** 0.5)


class Shared:
    """`folds` is empty where the rows are independent: then closed forms take its place."""

    def __init__(self, task: Task) -> None:
        assert isinstance(task.data, Rows)
        self.data, self.scales = task.data, even_scales(task)
        backend, Y = self.data.backend, self.data.Y
        squares = backend.to_numpy(backend.column_dots(Y, Y, self.data.shares))
        self.squares = squares.astype(float) + TINY  # which float32 would round to zero
        copies, independent = likely_copies(self.data), task.has_independent_rows
        splits = () if independent else keeping_together(task, copies).draw().merged(MOST_FOLDS)
        self.whole = Training(self, copies, self.data.weights, 0 * self.data.weights)
        self.folds = [Training(self, copies, *split) for split in splits]
        self.coverage = sum(fold.weight for fold in self.folds) or 1  # how often a row is held out
        self.n_unseen = self.whole.size * min(self.coverage, 1)
        # Dealt in turn, so that each batch is a fair sample of targets that come in some order.
        count = -(-Y.shape[1] // _BATCH)
        self.batches = [slice(first, None, count) for first in range(count)]


def posterior(deviances: np.ndarray, prior: np.ndarray | float = 1) -> tuple[np.ndarray, ...]:
    """Each target's weights on some options, (M, options), and its deviance over them all.

    The prior is refitted to all targets by EM, so a target with weak evidence follows the others.
    """
    least = deviances.min(1)
    likelihood = (least[:, None] - deviances) / 2
    np.exp(likelihood, out=likelihood)
    prior = prior + np.full(deviances.shape[1], TINY)
    pseudo = prior = _PSEUDO_TARGETS * prior / prior.sum()
    for _ in range(_EM_STEPS):
        prior = prior * matmul(1 / matmul(prior, likelihood.T), likelihood) + pseudo
    evidence = matmul(prior, likelihood.T)
    likelihood *= prior
    likelihood /= evidence[:, None]
    return likelihood, least - 2 * np.log(evidence)


def steadiness(residuals: np.ndarray) -> np.ndarray:
    """How much of a normal row's evidence each of these rows holds: less if the tails are heavy."""
    kurtosis = (residuals**4).mean(-1) / ((residuals**2).mean(-1) ** 2 + TINY)
    return 2 / (kurtosis - 1).clip(min=2)
