"""The dual form in mixed precision: factored in float32, and refined to float64's accuracy.

Θ and U (see `loss`) each solve a system in their duals α, whose residuals are taken in float64
through X itself. A pass over X costs little more for twice the vectors, so the two are refined
together, with U one round behind. Where that does not converge, the form goes back to float64.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .._data import Rows, Splits
from .._linalg import Array, ScipyBackend
from .._linalg.scipy_backend import InPlaceBackend
from .dual import Dual, DualSolver, Kernel
from .interface import Derivative, Solver

# The halved product must pay for the extra passes, which cost as much for few vectors as for ten.
_ROWS_PER_VECTOR, _FEWEST_VECTORS = 60, 10
_MOST_ROUNDS = 3  # two is the rule, and with four float64 is faster
_LARGEST_STEP = 1e-4  # beyond it the matrix is so ill-conditioned that steps understate errors
_TOLERANCE = 1e-9  # of the relative error


def can_refine(data: Rows, splits: Splits, n_train: int) -> bool:
    """For many rows of float64 on the CPU, with a loss to differentiate."""
    is_large = n_train >= _ROWS_PER_VECTOR * _FEWEST_VECTORS and len(splits.valid[0].weights) > 0
    return is_large and data.backend.xp is np and data.backend.limits.bits == 64


class RefinedDual(Dual):
    """After one failure it stays in float64, so that a descent pays for at most one."""

    converges = True

    def solvers(self, penalties: Array, scales: Sequence[float]) -> Iterator[Solver]:  # type: ignore[override]
        n_vectors = len(scales) * max(len(self.train) * self.Y.shape[1], _FEWEST_VECTORS)
        if not self.converges or len(self.X) < _ROWS_PER_VECTOR * n_vectors:
            return super().solvers(penalties, scales)
        single = InPlaceBackend if len(scales) == len(self.train) == 1 else ScipyBackend
        with np.errstate(all="ignore"):  # what overflows float32 fails to converge
            rough = self.kernel(penalties, single(np.float32))
        exact = cache(partial(self.kernel, penalties, self.data.backend))
        return (RefinedSolver(self, penalties, rough, exact, *case) for case in self.cases(scales))


@dataclass
class RefinedSolver:
    form: RefinedDual
    penalties: Array
    rough: Kernel
    exact: Callable[[], Kernel]
    scale: float
    batch: slice

    def differentiate(self, weight: float, decay: Array | None) -> Derivative:
        if self.form.converges:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                return self._refined(weight, decay)
        self.form.converges = False
        solver = DualSolver(self.form, self.exact(), self.scale, self.batch)
        return solver.differentiate(weight, decay)

    def _refined(self, weight: float, decay: Array | None) -> Derivative:
        form, kernel, matmul = self.form, self.rough, self.form.data.backend.matmul
        rough, loose = DualSolver(form, kernel, self.scale, self.batch), kernel.loose
        (K, M, D), N = rough.coef.shape, len(form.X)
        variances, trained = kernel.variances.copy(), form.train[self.batch, None] > 0
        variances[loose] = 0  # those coefficients are unknowns in their own right
        units = np.sqrt(form.data.mean_squares[loose])
        coefs, duals, push = np.zeros((K, 2 * M, D)), np.zeros((K, 2 * M, N)), np.zeros((K, M, D))
        coefs[:, :M], duals[:, :M] = rough.coef, rough.alpha
        for _ in range(0 if rough.mended else _MOST_ROUNDS):
            loss, slope = form.valid.score(coefs[:, :M], weight / self.scale, self.batch)
            slope = slope if decay is None else slope + decay / self.scale * coefs[:, :M]
            push -= slope  # in place here and below, since D may be very large
            coefs[:, M:] -= np.multiply(push, variances, out=push)
            push = slope
            misfit = -matmul(coefs, form.X.T) - rough.noise[:, None] * duals
            misfit[:, :M] += form.Y.T
            gap = matmul(duals, kernel.loose_columns.T) - self.penalties[loose] * coefs[..., loose]
            gap[:, M:] += push[..., loose]
            misfit -= matmul(gap * kernel.variances[loose], kernel.loose_columns)
            size = abs(misfit * trained).max(2, keepdims=True) + np.finfo(float).tiny
            step, loose_step = rough.duals(rough.factor.forward(misfit / size), gap / size)
            step, loose_step = step * size, loose_step * size
            duals += step
            coefs[..., loose] += loose_step
            # The step is the error of the Θ that was scored. U is left with about its square.
            # Collinear loose columns can trade coefficients and leave the duals as they are.
            fit = _largest(coefs[..., loose] * units) + _largest(rough.noise[:, None] * duals)
            of_duals = _largest(step) / _largest(duals)
            of_loose = _largest(loose_step * units) / fit
            errors = np.maximum(of_duals, of_loose).max(0)
            converged = errors[0] < _TOLERANCE and errors[1] ** 2 < _TOLERANCE
            moving = slice(M if converged else 0, None)
            change = matmul(step[:, moving], form.X)
            coefs[:, moving] += np.multiply(change, variances, out=change)
            del change
            if converged:
                return loss * self.scale, coefs[:, :M], coefs[:, M:]
            if not errors[0] < _LARGEST_STEP:
                break
        raise np.linalg.LinAlgError("The refinement does not converge.")


def _largest(values: Array) -> Array:
    """From (K, 2M, any) values to each split's largest for Θ and for U."""
    return abs(values).reshape(len(values), 2, -1).max(2, initial=0)
