"""Each group's part in a regressor's predictions, and its share of their R²."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._data.labels import numbered
from .._input import checks
from .._input.local import read_features, read_targets
from .._input.source import is_dask
from .._tuning.spectral.sample import TINY
from .base import MultiRidgeBase, linear_prediction

_BATCH_ENTRIES = 2**17  # of the predictions that are held at once


class GroupedRegressor(MultiRidgeBase):
    def predict_by_group(self, X: ArrayLike) -> dict[Hashable, np.ndarray]:
        """Each of the `feature_groups`' part of the predictions. With `intercept_`, they add up."""
        rows, members = self._read_by_group(X, "predict_by_group")
        return {
            group: linear_prediction(self.coef_[..., own], 0, self._target_shape, rows[:, own])
            for group, own in members.items()
        }

    def score_by_group(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> dict[Hashable, np.ndarray | float]:
        """Each of the `feature_groups`' share of each target's R², by the product measure.

        The shares add up to that R², and are shaped like one row of the `y` given to `fit`.
        """
        rows, members = self._read_by_group(X, "score_by_group")
        Y, coef, N = read_targets(y), np.atleast_2d(self.coef_), rows.shape[0]
        checks.check_targets(Y.shape, N)
        if Y.size != N * len(coef):
            raise ValueError(f"y has shape {Y.shape}, but the fit has {len(coef)} targets.")
        weights = checks.check_weights(sample_weight, N)
        weights /= weights.sum()
        # A fit of an earlier release kept no means, so those of these rows stand in.
        centre = getattr(self, "_x_centre", self.fit_intercept * (weights @ rows))
        model = coef, np.atleast_1d(self.intercept_), centre
        shares = r2_shares(rows, Y.reshape(N, -1), weights, *model, list(members.values()))
        return dict(zip(members, shares.reshape(-1, *self._target_shape), strict=True))

    def _read_by_group(
        self, X: ArrayLike, method: str
    ) -> tuple[np.ndarray, dict[Hashable, np.ndarray]]:
        """X, and the numbers of each group's columns."""
        check_is_fitted(self)
        if self._groups is None:
            raise ValueError(f"{method} needs a fit with feature_groups.")
        if is_dask(X):
            raise ValueError(f"{method} cannot be combined with Dask input. Call .compute() first.")
        return read_features(self, X, reset=False), columns_by_group(self._groups)


def columns_by_group(groups: np.ndarray) -> dict[Hashable, np.ndarray]:
    """The numbers of each group's columns. The groups come in the order of their first columns."""
    codes = numbered(groups)
    members = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    return {groups[columns[0]]: columns for columns in members}


def r2(errors: np.ndarray | float, variances: np.ndarray) -> np.ndarray:
    """From mean squared errors. A constant target has nothing to explain, so it gets 0."""
    return (variances - errors) / np.where(variances, variances, np.inf) + 0.0


def r2_shares(
    X: np.ndarray,
    Y: np.ndarray,
    weights: np.ndarray,
    coef: np.ndarray,
    intercept: np.ndarray,
    centre: np.ndarray,
    members: Sequence[np.ndarray],
) -> np.ndarray:
    """Each group's share of each target's R², (G, M), by the product measure (Pratt, 1987).

    With the target y and the prediction p both taken about the mean of y, R² is p'(2y − p) / y'y.
    That is linear in the first p, so a group's share has its own part there. Parts are taken about
    the training rows' `centre`, so that no column's origin matters. What the intercept then gains
    or loses is spread over the groups, in proportion to the sizes of their shares.

    The `weights` total 1, and `coef` is (M, D).
    """
    shares = np.empty((len(members), len(coef)))
    for some in gen_batches(len(coef), _BATCH_ENTRIES // max(X.shape) + 1):
        own, first = coef[some].T.astype(float), Y[weights.argmax(), some].astype(float)
        y = Y[:, some] - first  # which leaves exact zeros of a constant
        errors = y - (X @ own + (intercept[some] - first))
        y -= weights @ y
        variances = weights @ y**2
        pull = weights[:, None] * (y + errors) / np.where(variances, variances, np.inf)
        by_column = own * (X.T @ pull - np.outer(centre, pull.sum(0)))
        found = np.array([by_column[columns].sum(0) for columns in members])
        sizes, rest = abs(found) + TINY, r2(weights @ errors**2, variances) - found.sum(0)
        shares[:, some] = found + rest * sizes / sizes.sum(0)
    return shares
