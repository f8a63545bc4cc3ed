"""Scores one mix of the groups for every target, on the back end.

With the mix's kernel K = U Diag(e) U' and a strength s, ridge leaves the share d = 1 / (1 + s e) of
each direction of y. A `score` is each target's deviance, log strength and error on unseen rows.
"""

import numpy as np
from scipy.linalg import qr

from ...._linalg import Array
from ..default.sample import matmul
from ..default.spectrum import TINY
from .shared import Shared, Training, posterior

_STRENGTHS = np.logspace(-4, 8, 49)  # the signal's variance over the noise's
_ON_FOLDS = _STRENGTHS[[0, 5, 8, 10, 12, 14, 16, 18, 21, 24, 28, 36, 48]]  # each costs a product


class _Rotated:
    """Training rows, reduced to at most one per column."""

    def __init__(self, shared: Shared, training: Training) -> None:
        self.shared, self.training, self.backend = shared, training, shared.data.backend
        self.X, self.leftover = self.backend.asarray(training.spectrum.X), 0 * shared.squares
        self.Y = self.backend.zeros((len(shared.squares), len(self.X)))
        for batch in shared.batches:
            targets = training.spectrum.project(training.targets(batch)[:, None])
            self.Y[batch] = self.backend.asarray(targets.rotated[:, 0])
            self.leftover[batch] = targets.leftover()[:, 0]
        self.counts = self.backend.asarray(training.spectrum.counts * targets.presence.mean(0))

    def decompose(self, variances: np.ndarray, strengths: np.ndarray) -> tuple[Array, ...]:
        """The live columns' variances for these rows, U, and d, which is (strengths, R)."""
        backend, training = self.backend, self.training
        scaled = backend.asarray(variances[training.spectrum.live] * training.share)
        values, U = backend.eigh(backend.kernel(self.X, scaled))
        values = values.clip(min=backend.limits.eps * values[-1])
        return scaled, U, 1 / (1 + backend.asarray(strengths)[:, None] * values)


class Likelihood(_Rotated):
    def __init__(self, shared: Shared) -> None:
        super().__init__(shared, shared.whole)

    def score(self, variances: np.ndarray) -> list[np.ndarray]:
        backend, (_, U, d) = self.backend, self.decompose(variances, _STRENGTHS)
        misfits = np.add.outer(self.leftover, 0 * _STRENGTHS)
        for batch in self.shared.batches:
            squares = backend.matmul(self.Y[batch], U) ** 2
            misfits[batch] += backend.to_numpy(backend.matmul(squares, d.T))
        counts = backend.to_numpy(backend.matmul(self.counts, U * U))
        d, outside = backend.to_numpy(d).astype(float), self.training.spectrum.n_outside
        deviances = (counts.sum() + outside) * np.log(misfits) - (counts * np.log(d)).sum(1)
        misfits *= self.training.size / ((counts * d).sum(1) + outside)  # leave-one-out's, expected
        return _averaged(deviances, misfits, _STRENGTHS, d)


class _Fold(_Rotated):
    """The held-out rows are reduced in the same way."""

    def __init__(self, shared: Shared, training: Training) -> None:
        super().__init__(shared, training)
        basis, root = qr(training.held_out(slice(1)).X, mode="economic")
        self.valid_X, self.valid_Y = self.backend.asarray(root), []
        for batch in shared.batches:
            inside = matmul(Y := training.held_out(batch).Y, basis)
            self.valid_Y.append(self.backend.asarray(inside))
            self.leftover[batch] = ((Y - matmul(inside, basis.T)) ** 2).sum(1) + TINY

    def errors(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(M, strengths), and d."""
        backend, (scaled, U, d) = self.backend, self.decompose(variances, _ON_FOLDS)
        cross = backend.matmul(backend.matmul(self.valid_X * scaled, self.X.T), U).T
        errors = np.add.outer(self.leftover, 0 * _ON_FOLDS)
        for batch, valid in zip(self.shared.batches, self.valid_Y, strict=True):
            rotated = backend.matmul(self.Y[batch], U)
            for s, strength in enumerate(_ON_FOLDS.tolist()):
                misses = backend.matmul(rotated, cross * (strength * d[s, :, None])) - valid
                errors[batch, s] += backend.to_numpy((misses * misses).sum(1))
        return errors * self.training.weight / self.shared.coverage, backend.to_numpy(d)


class Folds:
    def __init__(self, shared: Shared) -> None:
        self._folds, self._n_rows = [_Fold(shared, fold) for fold in shared.folds], shared.n_unseen

    def score(self, variances: np.ndarray) -> list[np.ndarray]:
        parts, ds = zip(*(fold.errors(variances) for fold in self._folds), strict=True)
        errors = np.sum(parts, 0)
        return _averaged(self._n_rows * np.log(errors), errors, _ON_FOLDS, ds[-1].astype(float))


def _averaged(
    deviances: np.ndarray, errors: np.ndarray, strengths: np.ndarray, d: np.ndarray
) -> list[np.ndarray]:
    """The score over all strengths, from a prior that is even in the fit's degrees of freedom."""
    chosen, deviance = posterior(deviances, (d * (1 - d)).sum(1))
    return [deviance, matmul(np.log(strengths), chosen.T), np.vecdot(chosen, errors)]
