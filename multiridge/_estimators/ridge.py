"""`MultiRidge`: the fit with given penalties."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._core import Device
from .._input import checks
from .._input.labels import in_order
from .base import MultiRidgeBase


class MultiRidge(MultiRidgeBase):
    """Ridge regression with a given penalty for each feature.

    It minimises ‖y − Xθ‖² / N + ‖λ ⊙ θ‖², so scikit-learn's `alpha` is N·λ².

    Parameters
    ----------
    lambdas : float, or array of shape (n_features,) or (n_targets, n_features)
        Zero leaves a feature unpenalised, and infinity drops it. The sign does not matter.
    fit_intercept : bool
    standardize : bool
        Apply the penalties to columns of unit variance. `coef_` is in the data's units either way.
    device : str or torch.device, optional
        Where to solve. The default is the device of a tensor `X`, and otherwise the CPU.

    Attributes
    ----------
    coef_, intercept_ : shaped as in `sklearn.linear_model.Ridge`
    lambdas_ : array of shape (n_features,) or (n_targets, n_features)
    feature_importances_ : array of shape (n_features,)
        How far one standard deviation of each feature moves the prediction.
    """

    def __init__(
        self,
        lambdas: ArrayLike = 1.0,
        fit_intercept: bool = True,
        standardize: bool = True,
        device: Device = None,
    ) -> None:
        self.lambdas = lambdas
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.device = device

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        with self._all_or_nothing():
            source = self._read(X, y, sample_weight)
            lambdas = self._penalties(len(source.scaling.y_offset))
            if np.isnan(lambdas).any():
                raise ValueError("lambdas contains NaN.")
            self._refit(source, source.whole(), lambdas)
            # The solvers take infinity for a very large penalty, which leaves a trace.
            self.coef_ = np.where(np.isinf(self.lambdas_), 0, self.coef_).reshape(self.coef_.shape)
        return self

    def _penalties(self, n_targets: int) -> np.ndarray:
        table = checks.real_array(self.lambdas, "lambdas")
        if table.ndim < 2:
            return self._per_column(self.lambdas, "lambdas")
        by_column = in_order(getattr(self.lambdas, "T", table.T), self._columns, "lambdas")
        table = checks.real_array(by_column, "lambdas").T
        shape = (n_targets, self.n_features_in_)
        if table.shape != shape:
            raise ValueError(f"lambdas has shape {table.shape}, but (targets, columns) is {shape}.")
        return np.pad(abs(table), [(0, 0), (0, int(self.fit_intercept))])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the default λ = 1 halves every coefficient
        return tags
