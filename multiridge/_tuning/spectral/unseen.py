"""Ridge's residuals on rows that it has not seen, at any strength, and the strength they favour."""

from collections.abc import Sequence

import numpy as np

from .posterior import STRENGTHS
from .sample import TINY, Sample, matmul
from .spectrum import Spectrum, sum_squares

# Near interpolation, the leave-one-out error rests on a few squares, ν, and may be tiny by chance.
# So the marginal likelihood joins it, with this weight over ν.
_CAUTION = 6
_BATCH_ENTRIES = 2**17  # bounds the memory of the residuals that are held at once


class LeaveOneOut:
    """Each training row in turn, exactly."""

    share = 1.0  # of the data's weight that is scored

    def __init__(self, spectrum: Spectrum, Y: np.ndarray) -> None:
        self._spectrum = spectrum
        self._targets = spectrum.project(Y)
        self.size = Y.size
        self.path = path = spectrum.path
        n_squares = path.n_squares(path.unexplained)
        deviances = spectrum.deviances(self._targets)
        self.caution = (deviances - deviances.min(1, keepdims=True)) * _CAUTION / n_squares

    def residuals(self, strength: np.ndarray) -> np.ndarray:
        """(..., B, 1) to (..., B, M, n)."""
        spectrum, targets = self._spectrum, self._targets
        d = spectrum.unexplained(targets, strength)
        return spectrum.leave_one_out(targets, targets.rotated * d[..., None, :], spectrum.slack(d))


class HeldOut:
    """A fold's partialled `rows`. It keeps nothing as large as X, since there are many folds."""

    caution = 0.0

    def __init__(self, spectrum: Spectrum, Y: np.ndarray, rows: Sample) -> None:
        self._rows = rows._replace(X=matmul(rows.X * spectrum.scales, spectrum.X.T))
        self._rotated = spectrum.project(Y).rotated
        self._values = spectrum.values
        self._training_share = spectrum.rows.share
        self.share = rows.share
        self.size = Y.size
        self.path = spectrum.path

    def residuals(self, strength: np.ndarray) -> np.ndarray:
        penalty = 1 / (self._training_share * strength[..., None])  # N λ² is as for all rows
        return self._rows.residuals(self._rotated / (self._values + penalty))


Unseen = LeaveOneOut | HeldOut


def best_strength(trials: Sequence[Unseen], n_unseen: float) -> np.ndarray:
    """Each problem's, (B, 1), by its mean error on `n_unseen` observations."""
    errors = sum(trial.share * _errors(trial) for trial in trials)
    last = trials[-1]
    return last.path.weigh(n_unseen * np.log(errors + TINY) + last.caution)[0]


def _errors(trial: Unseen) -> np.ndarray:
    """At every strength, (B, A)."""
    count = max(_BATCH_ENTRIES // trial.size, 1)
    batches = np.split(STRENGTHS[:, None, None], range(count, len(STRENGTHS), count))
    return np.concatenate([sum_squares(trial.residuals(batch)) for batch in batches])[..., 0].T
