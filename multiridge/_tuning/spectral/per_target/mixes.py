"""Scores one mix of the groups for every target and strength, on the back end.

A mix gives each column a prior variance v. With X Diag(v) X' = U Diag(s) U', ridge at the strength
w leaves the share d = 1 / (1 + w s) of each direction of U'y in its residual. So the mix costs one
eigendecomposition, and a target costs only products. Arrays of targets follow `Batches.active`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ...._core import Array
from ..posterior import STRENGTHS, RidgePath
from ..sample import TINY, matmul, on_host
from ..spectrum import Spectrum, sum_squares
from ..unseen import LeftOutRidge
from .shared import BATCH, Shared, Training

# On folds each strength costs a product, so they are few, and closest where most targets lie.
_ON_FOLDS = 10 ** np.array([-4, -2.75, -2, -1.5, -1, -0.5, 0, 0.5, 1.25, 2, 3, 5, 8])


class Score(NamedTuple):
    """Each target's, over the posterior of its strength."""

    deviance: np.ndarray
    strength: np.ndarray
    error: np.ndarray  # on unseen rows


class _Rotated:
    """Training rows in their spectrum's basis, which leaves at most one row for each column."""

    def __init__(self, shared: Shared, training: Training) -> None:
        self.shared, self.spectrum = shared, training.spectrum
        self.backend = backend = shared.data.backend
        self.X = backend.asarray(self.spectrum.X)
        self.Y: list[Array] = []  # of each batch, (B, R)
        self.leftovers: list[np.ndarray] = []  # the sums of squares that the basis misses, (B, 1)
        for batch in shared.batches.targets:
            targets = self.spectrum.project(shared.read(batch, training.train).Y)
            self.Y.append(backend.asarray(targets.rotated[:, 0]))
            self.leftovers.append(targets.leftover())
        self.counts = backend.asarray(self.spectrum.path.counts * targets.presence.mean(0))

    def decompose(
        self, variances: np.ndarray, strengths: np.ndarray
    ) -> tuple[Array, Array, RidgePath]:
        """The live columns' variances for these rows, their kernel's eigenvectors, and its path."""
        backend, data, rows = self.backend, self.shared.data, self.spectrum.rows
        scaled = backend.asarray(variances[rows.live] * rows.share)
        values, U = backend.eigh(backend.gram(self.X, scaled))
        values = on_host(data, values.clip(min=backend.limits.eps * values[-1]))
        counts = on_host(data, backend.matmul(self.counts, U * U))
        n_unseen = len(scaled) - len(values)
        path = RidgePath(values, counts, self.spectrum.path.n_outside, n_unseen, strengths)
        return scaled, U, path


class Likelihood(_Rotated):
    """Scores by the marginal likelihood.

    The error is leave-one-out's, under the target's likeliest mix so far. So a mix works it out
    only for the targets that it leads.
    """

    least: np.ndarray | float = np.inf  # each target's least deviance so far
    errors: np.ndarray | float = np.inf  # and its error there

    def score(self, variances: np.ndarray) -> Score:
        shared = self.shared
        _, U, path = self.decompose(variances, STRENGTHS)
        strengths, deviances = self._likeliest(U, path)
        leading = np.flatnonzero(deviances < self.least)
        self.least = np.minimum(self.least, deviances)

        self.errors = errors = np.full_like(deviances, self.errors)
        known = path.values, matmul(self.spectrum.U, on_host(shared.data, U))
        mixed = Spectrum(self.spectrum.rows, self.spectrum.all_scales * np.sqrt(variances), known)
        for start in range(0, len(leading), BATCH):
            some = leading[start : start + BATCH]
            Y = shared.read(shared.batches.active[some], shared.whole.train).Y
            errors[some] = sum_squares(LeftOutRidge(mixed, Y).residuals(strengths[some]))[:, 0]
        return Score(deviances, strengths[:, 0], errors)

    def _likeliest(self, U: Array, path: RidgePath) -> tuple[np.ndarray, np.ndarray]:
        """Each target's strength, and its deviance over all strengths."""
        backend = self.backend
        d = backend.asarray(path.unexplained)
        inside = (backend.matmul(backend.matmul(Y, U) ** 2, d.T) for Y in self.Y)
        misfits = np.vstack([backend.to_numpy(each) for each in inside]) + np.vstack(self.leftovers)
        strengths, found = path.weigh(path.deviances(misfits))
        return strengths, found.deviance


class _Fold(_Rotated):
    """The held-out rows are rotated too, by a QR decomposition of their X."""

    def __init__(self, shared: Shared, training: Training) -> None:
        super().__init__(shared, training)
        self.valid: list[tuple[Array, np.ndarray]] = []  # each batch's Y and leftover
        for batch in shared.batches.targets:
            Y = shared.read(batch, training.train).Y
            held_out = self.spectrum.rows.of_held_out(shared.read(batch, training.valid), Y)
            if not self.valid:
                basis, root = qr(held_out.X * self.spectrum.scales, mode="economic")
            inside = matmul(held_out.Y, basis)
            leftover = sum_squares(held_out.Y - matmul(inside, basis.T)) + TINY
            self.valid.append((self.backend.asarray(inside[:, 0]), leftover))
        self.valid_X = self.backend.asarray(root)
        self.share = held_out.share

    def errors(self, variances: np.ndarray) -> tuple[np.ndarray, RidgePath]:
        """The mean squared errors, (targets, strengths), and the path that they are on."""
        backend = self.backend
        scaled, U, path = self.decompose(variances, _ON_FOLDS)
        cross = backend.matmul(backend.matmul(self.valid_X * scaled, self.X.T), U).T
        gains = backend.asarray(_ON_FOLDS[:, None] * path.unexplained)
        errors = []
        for Y, (valid, leftover) in zip(self.Y, self.valid, strict=True):
            rotated = backend.matmul(Y, U)
            misses = (backend.matmul(rotated, cross * gain[:, None]) - valid for gain in gains)
            inside = [backend.to_numpy((each * each).sum(1)) for each in misses]
            errors.append(np.transpose(inside) + leftover)
        return np.vstack(errors), path


class Folds:
    """Scores by the error on held-out rows."""

    def __init__(self, shared: Shared) -> None:
        self._folds = [_Fold(shared, fold) for fold in shared.folds]
        self._shares = [fold.share for fold in self._folds]
        self._n_unseen = shared.whole.spectrum.rows.size * min(sum(self._shares), 1)

    def score(self, variances: np.ndarray) -> Score:
        parts, paths = zip(*(fold.errors(variances) for fold in self._folds), strict=True)
        errors = np.average(parts, 0, self._shares)
        strengths, found = paths[-1].weigh(self._n_unseen * np.log(errors))
        return Score(found.deviance, strengths[:, 0], np.vecdot(found.weights, errors))
