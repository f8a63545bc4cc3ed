"""The logistic loss, minimised by Newton's method, whose step is a weighted multi-ridge solve.

For K classes it minimises Σ_i w_i (−log p_i,y_i) + ½ scale ‖λ ⊙ Θ‖², where p_i = softmax(Θ x_i).
Only differences between logits matter, so Θ = C'B for K − 1 orthonormal contrasts C. Row i adds
w_i (Diag(p_i) − p_i p_i') ⊗ x_i x_i' to the Hessian. Two classes have one contrast, so that is a
ridge problem. With more, the ridge problem of each row's mean curvature preconditions conjugate
gradients.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import log_softmax

from .._core import Rows
from .._core.dual import KernelMatrix
from .._core.guards import penalties_of
from .._core.whole import WholePrimal, is_wide
from .refit import fit_coef

_MOST_STEPS = 100  # far from the solution, a step divides the loss by about e
_ROUND_OFF = 1e-13  # of the objective, which starts at log K
_EXACT = 1e-16  # the share of the objective that the last step of a final fit may still gain
_FORCING = 0.1  # conjugate gradients leave this share of the residual to the next step
_LENGTHS = 0.5 ** np.arange(30)  # of a step, tried in turn until the objective falls
_FLATTEST = 1e-12  # a row's curvature, so that certain rows leave the ridge problem regular


class Point(NamedTuple):
    coef: np.ndarray  # B, (K − 1, D)
    log_probabilities: np.ndarray  # (K, N), also of the rows that have no weight


def fit_logistic(rows: Rows, lambdas: np.ndarray) -> np.ndarray:
    """Θ, (K, D). Where its gradient is zero, it is the multi-ridge fit to the logits + y − p."""
    fit = Logistic(rows, lambdas, rows.shares)
    fit.solve()
    logs = fit.point.log_probabilities
    targets = (logs - logs.mean(0) - np.exp(logs)).T + rows.Y
    return fit_coef(replace(rows, Y=targets), lambdas)


class Logistic:
    """The rows' Y holds class indicators. Each `solve` starts from the last one's solution."""

    def __init__(self, rows: Rows, lambdas: np.ndarray, weights: np.ndarray) -> None:
        self._rows, self._penalties = _narrowed(rows, penalties_of(rows, lambdas))
        self._weights = weights
        self._Y = rows.Y.T.copy()
        self._contrasts = helmert(len(self._Y))
        self._matmul = rows.backend.matmul
        self.point = self._at(np.zeros((len(self._contrasts), self._rows.n_columns)))

    def solve(self, scale: float = 1, tolerance: float = _EXACT) -> np.ndarray:
        """Each row's loss, once a step promises less than that share of the objective."""
        penalties = scale * self._penalties
        for _ in range(_MOST_STEPS):
            start = self.point
            before = self._objective(start, penalties)
            step, gain = self._newton_step(penalties)
            for length in _LENGTHS:
                self.point = self._at(start.coef + length * step)
                if self._objective(self.point, penalties) < before + _ROUND_OFF:
                    break
            if gain < tolerance * before + _ROUND_OFF**2:
                break
        return self._losses(self.point)

    def _at(self, coef: np.ndarray) -> Point:
        return Point(coef, log_softmax(self._logits(coef), 0))

    def _losses(self, point: Point) -> np.ndarray:
        return -np.einsum("kn,kn->n", self._Y, point.log_probabilities)

    def _objective(self, point: Point, penalties: np.ndarray) -> float:
        loss = np.einsum("n,n", self._weights, self._losses(point))
        return loss + np.einsum("kd,kd,d", point.coef, point.coef, penalties) / 2

    def _newton_step(self, penalties: np.ndarray) -> tuple[np.ndarray, float]:
        """The step, and the square of Newton's decrement."""
        coef, logs = self.point
        p = np.exp(logs)
        downhill = self._moments(self._Y - p) - penalties * coef
        curvatures = (p * (1 - p)).sum(0) / len(coef) + _FLATTEST
        weights = self._weights * curvatures
        total = weights.sum()
        ridge = WholePrimal(replace(self._rows, weights=weights), penalties, 1 / total)

        def precondition(vector: np.ndarray) -> np.ndarray:
            return ridge.solve(vector.reshape(coef.shape)) / total

        def hessian(vector: np.ndarray) -> np.ndarray:
            vectors = vector.reshape(coef.shape)
            logits = self._logits(vectors)
            moves = (p + _FLATTEST) * logits - p * (p * logits).sum(0)
            return self._moments(moves) + penalties * vectors

        if len(coef) == 1:
            step = precondition(downhill)
        else:
            shape = coef.size, coef.size
            A, M = (LinearOperator(shape, each, dtype=float) for each in (hessian, precondition))
            step = cg(A, downhill.ravel(), rtol=_FORCING, M=M)[0].reshape(coef.shape)
        return step, (step * downhill).sum()

    def _logits(self, coef: np.ndarray) -> np.ndarray:
        """C'BX', (K, N)."""
        return self._matmul(self._contrasts.T, self._matmul(coef, self._rows.X.T))

    def _moments(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of `_logits` under the rows' weights, (K − 1, D)."""
        return self._matmul(self._matmul(self._contrasts, values) * self._weights, self._rows.X)


def _narrowed(rows: Rows, penalties: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Wide rows give way to a square root of their kernel, which has the same logits."""
    if not is_wide(rows):
        return rows, penalties
    kernel = KernelMatrix(rows, rows.X, penalties, rows.n_rows)
    values, vectors = rows.backend.eigh(kernel.values)
    X = np.hstack([vectors * np.sqrt(abs(values)), kernel.weak_columns.T])
    penalties = np.append(np.ones(rows.n_rows), kernel.excess_penalties)
    return replace(rows, X=rows.backend.asarray(X)), penalties
