"""The penalties that one set of training rows suggests, and their residuals on unseen rows."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ..._core import Data
from .inclusion.evidence import probabilities
from .learned.propagation import Propagation
from .learned.screening import Screening
from .partialled import Partialled
from .sample import TINY, Sample
from .spectrum import Spectrum, multi_ridge_coef, sum_squares
from .unseen import HeldOutRidge, LeftOutRidge, UnseenRidge

_LEAST_ERROR = 0.01  # of a target's variance: a more exact one would have all the say


class Trial(NamedTuple):
    """The candidates' residuals on some rows that they have not seen.

    Ridge's strengths are left open, to be chosen on all folds together.
    """

    ridges: Sequence[UnseenRidge]
    residuals: list[np.ndarray]  # of the other candidates, each (B, M, n)
    share: float  # of the data's weight that is scored
    size: float  # the observations that are scored
    units: np.ndarray  # (M, 1): of each target's residuals

    def residuals_at(self, strengths: Sequence[np.ndarray]) -> np.ndarray:
        """Every candidate's residuals, (C, B, M, n), with each ridge at its own strength."""
        pairs = zip(self.ridges, strengths, strict=True)
        return np.array([*(ridge.residuals(each) for ridge, each in pairs), *self.residuals])


class Candidates:
    """Ridge on the plain and the robust spectrum, and the candidates that learn from Y.

    Those are screening and propagation on all targets together, and with several problems,
    propagation on each.
    """

    def __init__(
        self,
        spectra: Sequence[Spectrum],
        Y: np.ndarray,
        max_iter: int,
        verbose: bool = False,
        weighs_targets: bool = False,
    ) -> None:
        self.spectra = spectra
        plain, self._robust = spectra
        self.units = np.ones((Y.shape[1], 1))
        if weighs_targets and Y.shape[1] > 1:
            self.units = _error_units(self._robust, Y[0])
            Y = Y / self.units
        self.Y = Y
        arrangements = [Y.reshape(1, -1, Y.shape[2]), Y] if len(Y) > 1 else [Y]
        self._n_learned = 1 + len(arrangements)
        self._learned: list[Screening | Propagation] = []
        self.history = [0.0]  # the error after each round of propagation
        if plain.rows.live.any():
            runs = [Propagation(self._robust, each, max_iter, verbose) for each in arrangements]
            self._learned = [Screening(plain, self._robust, arrangements[0]), *runs]
            self.history = runs[0].history

    def inclusion(self, data: Data, penalized: np.ndarray) -> np.ndarray:
        """Each column's probability, (B, D), if the rows of `data` are independent."""
        if not self._learned:
            return np.ones((len(self.Y), 1)) * ~penalized
        return probabilities(
            cast(Propagation, self._learned[-1]), data, penalized, y_units=self.units
        )

    def log_lambdas(self) -> list[np.ndarray]:
        """The log λ of each learned candidate, (B or 1, D), in the units of the data's columns."""
        log_scales, to_all = np.log(self._robust.all_scales), self._robust.rows.to_all
        found = [-to_all(np.log(each.variances)) / 2 - log_scales for each in self._learned]
        return found or [-log_scales[None]] * self._n_learned

    def left_out(self) -> Trial:
        """Score the candidates by leaving out each training row in turn."""
        ridges = [LeftOutRidge(spectrum, self.Y) for spectrum in self.spectra]
        residuals = [each.leave_one_out().reshape(self.Y.shape) for each in self._learned]
        return self._trial(ridges, residuals, self._robust.rows)

    def held_out(self, rows: Sample) -> Trial:
        """Score the candidates on a fold's held-out rows."""
        rows = self._robust.rows.of_held_out(rows._replace(Y=rows.Y / self.units), self.Y)
        ridges = [HeldOutRidge(spectrum, self.Y, rows) for spectrum in self.spectra]
        residuals = [rows.residuals(self._coef(each)) for each in self._learned]
        return self._trial(ridges, residuals, rows)

    def _trial(
        self, ridges: Sequence[UnseenRidge], residuals: list[np.ndarray], rows: Sample | Partialled
    ) -> Trial:
        """With no live column, every candidate is the same fit."""
        residuals = residuals or [ridges[0].residuals(np.ones(1))] * self._n_learned
        return Trial(ridges, residuals, rows.share, rows.size, self.units)

    def _coef(self, candidate: Screening | Propagation) -> np.ndarray:
        """Its coefficients on the live columns, (B, M, live)."""
        coef = multi_ridge_coef(self._robust, candidate.targets, candidate.variances)
        return coef.reshape(*self.Y.shape[:2], -1)


def _error_units(spectrum: Spectrum, Y: np.ndarray) -> np.ndarray:
    """(M, 1): the size of each target's error under a ridge of its own, up to a common factor.

    In these units a rise of 1% costs the same in any target. At equal variances, many targets of
    pure noise would raise the penalties until they ruined one that can be predicted well.
    """
    targets = spectrum.project(Y[:, None])
    d = spectrum.unexplained(targets, spectrum.likely_strength(targets))
    freedom = spectrum.path.freedom(d[:, None]) + TINY
    leftover = targets.leftover()
    misfits = sum_squares(targets.rotated * d[:, None]) + leftover
    totals = sum_squares(targets.rotated) + leftover
    shares = (misfits / totals * (spectrum.rows.size / freedom) ** 2).clip(_LEAST_ERROR, 1)
    return np.sqrt(shares * (totals / shares).sum() / totals.sum())
