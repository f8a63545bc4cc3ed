"""The loss of one split through the smaller of the D×D and N×N systems, for PyTorch or JAX."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..cases import Case

# From a matrix, the same as a function, and the targets, to the solution.
Solve = Callable[[Any, Callable[[Any], Any], Any], Any]


class HoldOut(NamedTuple):
    X_train: Any
    Y_train: Any
    X_valid: Any
    Y_valid: Any
    gram: Any = None  # X'X and X'Y of tall training rows, once they are known
    moment: Any = None

    @classmethod
    def of(cls, case: Case, as_array: Callable[[Any], Any]) -> "HoldOut":
        (split,) = case.splits
        return cls(*(as_array(a[as_index(rows)]) for rows in split for a in (case.X, case.Y)))

    def precomputed(self) -> "HoldOut":
        """With all that does not depend on λ. Wide data has nothing of the kind."""
        X = self.X_train
        if self.gram is not None or X.shape[1] > len(X):
            return self
        return self._replace(gram=X.T @ X, moment=X.T @ self.Y_train)


def hold_out_loss(
    lambdas: Any, data: HoldOut, gammas: tuple[float, ...], xp: ModuleType, solve: Solve
) -> Any:
    X, Y, X_valid, Y_valid, gram, moment = data.precomputed()
    if gram is None:
        # With X itself on one side, the backward pass needs one large product and not two.
        variances = lambdas[:, None] ** -2
        kernel = (X * variances.T) @ X.T

    def coef(strength: float) -> Any:
        if gram is not None:
            ridge = strength * lambdas**2
            return solve(gram + xp.diag(ridge), lambda v: gram @ v + ridge[:, None] * v, moment)
        system = kernel + xp.diag(xp.full_like(Y[:, 0], strength))
        alpha = solve(system, lambda v: X @ (variances * (X.T @ v)) + strength * v, Y)
        return variances * (X.T @ alpha)

    errors = [((X_valid @ coef(len(X) * gamma**2) - Y_valid) ** 2).sum() for gamma in gammas]
    return sum(errors[1:], errors[0]) / (2 * len(X_valid) * len(gammas))


def as_index(rows: np.ndarray) -> slice | np.ndarray:
    """A slice where the rows are consecutive, so that selecting them copies nothing."""
    return slice(int(rows[0]), int(rows[-1]) + 1) if (np.diff(rows) == 1).all() else rows
