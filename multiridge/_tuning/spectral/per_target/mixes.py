"""Scores one mix of the groups for every target and strength, on the back end."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ...._linalg import Array
from ..posterior import STRENGTHS, RidgePath
from ..sample import TINY, matmul, on_host
from ..spectrum import Spectrum, sum_squares
from ..unseen import LeaveOneOut
from .shared import BATCH, Shared, Training

# On folds each strength costs a product, so they are few, and closest where most targets lie.
_ON_FOLDS = 10 ** np.array([-4, -2.75, -2, -1.5, -1, -0.5, 0, 0.5, 1.25, 2, 3, 5, 8])


class Score(NamedTuple):
    """Each target's, over the posterior of its strength."""

    deviance: np.ndarray
    log_strength: np.ndarray
    error: np.ndarray  # on unseen rows


class _Rotated:
    """Training rows, reduced to at most one per column."""

    def __init__(self, shared: Shared, training: Training) -> None:
        self.shared = shared
        self.backend = backend = shared.data.backend
        (self.spectrum,) = training.spectra
        self.X = backend.asarray(self.spectrum.X)
        self.Y = backend.zeros((len(shared.squares), len(self.X)))
        self.leftover = np.empty((len(self.Y), 1))
        for batch in shared.batches:
            targets = self.spectrum.project(shared.read(batch, training.train).Y)
            self.Y[batch] = backend.asarray(targets.rotated[:, 0])
            self.leftover[batch] = targets.leftover()
        self.counts = backend.asarray(self.spectrum.path.counts * targets.presence.mean(0))

    def decompose(
        self, variances: np.ndarray, strengths: np.ndarray
    ) -> tuple[Array, Array, RidgePath]:
        """The live columns' variances for these rows, their kernel's eigenvectors, and its path."""
        backend, data, rows = self.backend, self.shared.data, self.spectrum.rows
        scaled = backend.asarray(variances[rows.live] * rows.share)
        values, U = backend.eigh(backend.kernel(self.X, scaled))
        values = on_host(data, values.clip(min=backend.limits.eps * values[-1]))
        counts = on_host(data, backend.matmul(self.counts, U * U))
        n_unseen = len(scaled) - len(values)
        path = RidgePath(values, counts, self.spectrum.path.n_outside, n_unseen, strengths)
        return scaled, U, path


class Likelihood(_Rotated):
    """By the marginal likelihood.

    The error is leave-one-out's, and is infinite for a target that had a likelier mix before.
    """

    def __init__(self, shared: Shared, training: Training) -> None:
        super().__init__(shared, training)
        self._least = np.full(len(self.Y), np.inf)

    def score(self, variances: np.ndarray) -> Score:
        shared = self.shared
        _, U, path = self.decompose(variances, STRENGTHS)
        strengths, deviances = self._likeliest(U, path)
        leading = np.flatnonzero(deviances < self._least)
        self._least[leading] = deviances[leading]

        errors = np.full(len(self.Y), np.inf)
        known = path.values, matmul(self.spectrum.U, on_host(shared.data, U))
        mixed = Spectrum(self.spectrum.rows, self.spectrum.all_scales * np.sqrt(variances), known)
        for some in filter(len, np.array_split(leading, len(leading) // BATCH + 1)):
            unseen = LeaveOneOut(mixed, shared.read(some, shared.whole.train).Y)
            errors[some] = sum_squares(unseen.residuals(strengths[some]))[:, 0]
        return Score(deviances, np.log(strengths[:, 0]), errors)

    def _likeliest(self, U: Array, path: RidgePath) -> tuple[np.ndarray, np.ndarray]:
        """Each target's strength, and its deviance over all strengths."""
        backend = self.backend
        d = backend.asarray(path.unexplained)
        misfits = self.leftover.repeat(len(d), 1)
        for batch in self.shared.batches:
            squares = backend.matmul(self.Y[batch], U) ** 2
            misfits[batch] += backend.to_numpy(backend.matmul(squares, d.T))
        strengths, found = path.weigh(path.deviances(misfits))
        return strengths, found.deviance


class _Fold(_Rotated):
    """The held-out rows are reduced in the same way, and `leftover` is theirs."""

    def __init__(self, shared: Shared, training: Training) -> None:
        super().__init__(shared, training)
        self.valid_Y: list[Array] = []
        for batch in shared.batches:
            Y = shared.read(batch, training.train).Y
            held_out = training.rows.of_held_out(shared.read(batch, training.valid), Y)
            if not self.valid_Y:
                basis, root = qr(held_out.X * self.spectrum.scales, mode="economic")
            inside = matmul(held_out.Y, basis)
            self.valid_Y.append(self.backend.asarray(inside[:, 0]))
            self.leftover[batch] = sum_squares(held_out.Y - matmul(inside, basis.T)) + TINY
        self.valid_X = self.backend.asarray(root)
        self.share = held_out.share

    def errors(self, variances: np.ndarray) -> tuple[np.ndarray, RidgePath]:
        """(targets, strengths), and the path that they are on."""
        backend = self.backend
        scaled, U, path = self.decompose(variances, _ON_FOLDS)
        cross = backend.matmul(backend.matmul(self.valid_X * scaled, self.X.T), U).T
        gains = backend.asarray(_ON_FOLDS[:, None] * path.unexplained)
        errors = self.leftover.repeat(len(gains), 1)
        for batch, valid in zip(self.shared.batches, self.valid_Y, strict=True):
            rotated = backend.matmul(self.Y[batch], U)
            for s, gain in enumerate(gains):
                misses = backend.matmul(rotated, cross * gain[:, None]) - valid
                errors[batch, s] += backend.to_numpy((misses * misses).sum(1))
        return errors, path


class Folds:
    """By the error on held-out rows."""

    def __init__(self, shared: Shared) -> None:
        self._folds = [_Fold(shared, fold) for fold in shared.folds]
        self._shares = [fold.share for fold in self._folds]
        self._n_unseen = shared.whole.rows.size * min(sum(self._shares), 1)

    def score(self, variances: np.ndarray) -> Score:
        parts, paths = zip(*(fold.errors(variances) for fold in self._folds), strict=True)
        errors = np.average(parts, 0, self._shares)
        strengths, found = paths[-1].weigh(self._n_unseen * np.log(errors))
        return Score(found.deviance, np.log(strengths[:, 0]), np.vecdot(found.weights, errors))
