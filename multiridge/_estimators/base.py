"""What the estimators share: reading the data, the final fit, and predicting."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .. import _core
from .._core import Data
from .._input import checks
from .._input.columns.idle import trace_columns
from .._input.groups import read_groups
from .._input.labels import Columns, Labels, column_roles, in_order
from .._input.local import LocalInput, gathered, read_features
from .._input.source import Source, is_dask
from .._solvers.refit import fit_coef, fit_each
from .summary import feature_table

if TYPE_CHECKING:
    import dask.array as da
    import pandas as pd

DEFAULT_FOLDS = 5


class LinearModel(BaseEstimator):
    fit_intercept: bool
    standardize: bool
    device: _core.Device
    coef_: np.ndarray
    lambdas_: np.ndarray
    feature_importances_: np.ndarray
    _frame_columns: Sequence[Hashable] = ()
    _target_names: Sequence[Hashable] = ()

    def summary(self, feature_names: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """A table with a row for each feature, the most important first. It needs pandas.

        Its columns are `importance`, `coefficient` and `penalty`, and where the fit has them,
        `inclusion_probability` and `group`. With several targets, or over two classes, a second
        level of the columns names them. `feature_names` names the columns of an array.
        """
        check_is_fitted(self)
        quantities = {
            "importance": self.feature_importances_,
            "coefficient": self.coef_,
            "penalty": self.lambdas_,
            "inclusion_probability": getattr(self, "inclusion_probabilities_", None),
            "group": self._groups,
        }
        M = len(np.atleast_2d(self.coef_))
        targets = [*getattr(self, "classes_", self._target_names)][-M:] or range(M)
        return feature_table(quantities, self._names(feature_names), targets)

    def _names(self, given: Iterable[Hashable] | None) -> Labels:
        """The features' names: those that are given, or else X's own, or else x0, x1 and so on."""
        if given is None:
            return self._columns or [f"x{j}" for j in range(self.n_features_in_)]
        names = list(given)
        checks.check_length((len(names),), self.n_features_in_, "feature_names")
        return names

    @cached_property
    def _groups(self) -> np.ndarray | None:
        """Each column's group. A fit stores them, but one of an earlier release did not."""
        return read_groups(getattr(self, "feature_groups", None), self._columns)

    def _roles(self, unpenalized: Columns | None) -> tuple[np.ndarray, np.ndarray]:
        """For each column, and the intercept's: the number of its penalty, and if it has one."""
        self._groups = read_groups(self.feature_groups, self._columns)
        return column_roles(
            self._groups, unpenalized, self.n_features_in_, self._columns, self.fit_intercept
        )

    @property
    def _columns(self) -> Labels:
        """X's column labels. scikit-learn keeps them only if all are text."""
        return list(getattr(self, "feature_names_in_", self._frame_columns))

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """An error or Ctrl-C leaves the estimator as it was."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _begin(self, X: ArrayLike, y: ArrayLike) -> None:
        """Check what every fit needs, and note the columns' labels."""
        checks.check_flag(self.fit_intercept, "fit_intercept")
        checks.check_flag(self.standardize, "standardize")
        _core.backend_for(np.dtype(np.float32), self.device)
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        self._frame_columns = list(getattr(X, "columns", ()))
        is_frame = hasattr(type(y), "columns")  # the labels of a series are its attributes too
        self._target_names = list(cast("pd.DataFrame", y).columns) if is_frame else []

    def _traces(self, source: Source, penalized: np.ndarray) -> np.ndarray:
        """With no intercept, a column that is usually far from 0 stands in for one, and stays."""
        least_spread = 0 if self.fit_intercept else abs(source.summary.x.mean)
        found = trace_columns(source.summary) & (source.scaling.x_spread > least_spread)
        traces = penalized.copy()
        traces[: self.n_features_in_] &= found
        return traces

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class MultiRidgeBase(MultiOutputMixin, RegressorMixin, LinearModel):
    def predict(self, X: ArrayLike) -> np.ndarray | da.Array:
        """Predictions, shaped like the `y` given to `fit`. They are lazy for a Dask `X`."""
        if is_dask(X):
            return self._predict_lazily(X)[0]
        return self._predictor()(read_features(self, X, reset=False))

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R². For a Dask `X`, the predictions and `y` are gathered, but not `X`."""
        predictions: np.ndarray | da.Array
        if is_dask(X):
            predictions, y, sample_weight = self._predict_lazily(
                X, y=y, sample_weight=sample_weight
            )
        else:
            predictions = self.predict(X)
        found = gathered(X=predictions, y=y, sample_weight=sample_weight)
        predicted, truth, weights = map(checks.from_tensor, found)
        with checks.VALIDATION_LOCK:
            return r2_score(truth, predicted, sample_weight=weights)

    def _predictor(self) -> Callable[[np.ndarray], np.ndarray]:
        check_is_fitted(self)
        return partial(linear_prediction, self.coef_, self.intercept_, self._target_shape)

    def _predict_lazily(self, X: da.Array, **others: ArrayLike | None) -> list[da.Array]:
        """The predictions, and the other arguments in the same order of rows."""
        from .._input.lazy import aligned, dask

        predict = self._predictor()
        dask.check_columns(self, X, reset=False)
        X, *rest = aligned.as_arrays(X=X, **others)
        return [dask.predict_lazily(X, predict), *rest]

    def _read(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None) -> Source:
        self._begin(X, y)
        if is_dask(X):
            from .._input.lazy.dask import DaskInput

            return DaskInput(self, X, y, sample_weight)
        return LocalInput(self, X, y, sample_weight)

    def _per_column(self, value: ArrayLike, name: str) -> np.ndarray:
        """A penalty for each column of the solvers' X, where the intercept's is 0."""
        given = checks.real_array(in_order(value, self._columns, name), name)
        D = self.n_features_in_
        checks.check_length(given.shape, D, name)
        lambdas = np.zeros(D + self.fit_intercept)
        lambdas[:D] = given
        return lambdas

    def _refit(
        self, source: Source, data: Data, lambdas: np.ndarray, models: np.ndarray | None = None
    ) -> None:
        """`lambdas` may be a table, as in `fit_each`. It can be large, so it is not copied."""
        scaling, M, D = source.scaling, source.scaling.y_offset.size, self.n_features_in_
        coef, intercept = np.empty((M, D), source.dtype), np.empty(M)
        squares, each = np.zeros(D), lambdas.ndim == 2
        fits = fit_each(data, lambdas, models) if each else [(slice(None), fit_coef(data, lambdas))]
        for targets, theta in fits:
            own = scaling.of_targets(targets)
            coef[targets], intercept[targets] = own.restore(theta, source.dtype)
            squares += ((coef[targets] * scaling.x_spread) ** 2).sum(0)
        self.lambdas_ = lambdas[:, :D] if each else abs(lambdas[:D])
        self.feature_importances_ = np.sqrt(squares)
        self.coef_ = coef[0] if M == 1 else coef
        self._target_shape = source.target_shape
        self.intercept_ = intercept if source.target_shape else intercept[0]


def linear_prediction(
    coef: np.ndarray, intercept: np.ndarray | float, target_shape: tuple[int, ...], X: np.ndarray
) -> np.ndarray:
    # In float64, so that a column's offset cancels against the intercept.
    predictions = X @ coef.T.astype(np.float64) + intercept
    return predictions.reshape(-1, *target_shape).astype(np.promote_types(X.dtype, coef.dtype))
