"""Ridge's residuals on rows that it has not seen, at any strength, and the strength they favour.

With X X' = U Diag(s) U' and d = 1 / (1 + w s) at the strength w, row i's leave-one-out residual is

    e_i = r_i / (1 − H_ii)        r = U (d ⊙ U'y)        1 − H_ii = Σ_k U_ik² d_k

where d is 1 in the directions that X lacks. The deviance of w is N log ‖e‖².
"""

from collections.abc import Sequence

import numpy as np

from .posterior import STRENGTHS
from .sample import TINY, Sample, matmul
from .spectrum import Spectrum, sum_squares

# Near interpolation, the leave-one-out error rests on a few squares, ν, and may be tiny by chance.
# So the marginal likelihood joins it, with this weight over ν.
_CAUTION = 6
_BATCH_ENTRIES = 2**17  # bounds the memory of the residuals that are held at once


class LeftOutRidge:
    """Ridge's exact residual on each training row, under a fit without that row.

    `caution`, (B, A), is what the marginal likelihood adds to each strength's deviance.
    """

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
        """Take each problem's strength, (..., B, 1), to its residuals, (..., B, M, n)."""
        spectrum, targets = self._spectrum, self._targets
        d = spectrum.unexplained(targets, strength)
        return spectrum.leave_one_out(
            targets, targets.rotated * d[..., None, :], spectrum.one_minus_leverage(d)
        )


class HeldOutRidge:
    """Ridge's residuals on a fold's held-out `rows`, which are partialled already.

    At the penalty p it predicts X_valid X'U Diag(1 / (s + p)) U'y. Only the product X_valid X'U is
    kept, and nothing as large as X, since there are many folds.
    """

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


UnseenRidge = LeftOutRidge | HeldOutRidge


def best_strength(trials: Sequence[UnseenRidge], n_unseen: float) -> np.ndarray:
    """Each problem's strength, (B, 1), given its mean squared error on `n_unseen` observations."""
    errors = sum(trial.share * _errors(trial) for trial in trials)
    last = trials[-1]
    return last.path.weigh(n_unseen * np.log(errors + TINY) + last.caution)[0]


def _errors(trial: UnseenRidge) -> np.ndarray:
    """Each problem's mean squared error at every strength of the grid, (B, A)."""
    count = max(_BATCH_ENTRIES // trial.size, 1)
    batches = np.split(STRENGTHS[:, None, None], range(count, len(STRENGTHS), count))
    return np.concatenate([sum_squares(trial.residuals(batch)) for batch in batches])[..., 0].T
