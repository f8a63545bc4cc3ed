"""The penalties that one set of training rows suggests, and their residuals on unseen rows."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from .propagation import MOST_ROUNDS, Fit, propagate
from .sample import Sample, matmul
from .spectrum import Spectrum, Targets


class LeaveOneOut(NamedTuple):
    """Each training row's residual if it were left out, (..., M, n).

    This is exact for ridge, and for propagation it is the cavity's approximation.
    """

    spectrum: Spectrum
    targets: Targets

    def of_ridge(self, variance: np.ndarray) -> np.ndarray:
        d = self.spectrum.unexplained(self.targets, variance)
        return self.spectrum.leave_one_out(self.targets, self.targets.rotated * d[..., None, :], d)

    def of_fit(self, fit: Fit) -> np.ndarray:
        return self.spectrum.leave_one_out(self.targets, fit.residuals, fit.unexplained)


class HeldOut:
    """The residuals of a fold's reduced `rows`. It trains on this `share` of the weight."""

    def __init__(self, spectrum: Spectrum, targets: Targets, rows: Sample, share: float) -> None:
        self._rows, self._rotated = rows, rows._replace(X=matmul(rows.X, spectrum.X.T))
        self._values, self._Y, self._share = spectrum.values, targets.rotated, share

    def of_ridge(self, variance: np.ndarray) -> np.ndarray:
        penalty = 1 / (self._share * variance[..., None])  # N λ² is as for all rows
        return self._rotated.residuals(self._Y / (self._values + penalty))

    def of_fit(self, fit: Fit) -> np.ndarray:
        return self._rows.residuals(fit.coef)


class Candidates(NamedTuple):
    """Ridge's penalty is left open, to be chosen on all folds together."""

    unseen: LeaveOneOut | HeldOut
    log_lambdas: list[np.ndarray]  # the others', each (D,); NaN for a column that is not live
    residuals: list[np.ndarray]  # each (M, n)
    history: list[float]  # the squared error after each round

    def residual_products(self, ridge_variance: np.ndarray) -> np.ndarray:
        residuals = np.array([self.unseen.of_ridge(ridge_variance), *self.residuals])
        return np.einsum("amn,bmn->ab", residuals, residuals)


def propose(
    spectrum: Spectrum,
    Y: np.ndarray,
    labels: np.ndarray,
    max_iter: int,
    held_out: tuple[Sample, float] | None = None,
    verbose: bool = False,
) -> Candidates:
    """Run propagation on all targets together, from the ridge that the likelihood prefers.

    A fold passes `held_out`, the last two arguments of `HeldOut`. Otherwise each row is left out.
    """
    targets = spectrum.project(Y)
    unseen = HeldOut(spectrum, targets, *held_out) if held_out else LeaveOneOut(spectrum, targets)
    start = spectrum.best_variance(spectrum.deviances(targets))
    of_labels = np.full((*start.shape[:-1], labels.max() + 1), np.nan)
    residuals, history = unseen.of_ridge(start), []
    if spectrum.live.any():
        live, most = labels[spectrum.live], min(max_iter, MOST_ROUNDS)
        groups = np.unique(live, return_inverse=True)[1]
        rounds = islice(propagate(spectrum, targets, start, groups), most)
        for fit, log_lambdas in tqdm(rounds, "auto", most) if verbose else rounds:
            residuals = unseen.of_fit(fit)
            of_labels[..., live] = log_lambdas - np.log(spectrum.scales)
            history.append((residuals**2).sum())
    history = history or [(residuals**2).sum()]
    return Candidates(unseen, [of_labels[..., labels]], [residuals], history)
