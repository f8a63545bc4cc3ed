"""`MultiRidgeClassifierCV`: logistic regression that learns its penalties."""

from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._core import Rows
from .._input import checks
from .._input.classes import ClassWeight, read_classes
from .._input.groups import FeatureGroups
from .._input.labels import Columns
from .._input.local import LocalInput, read_features
from .._input.source import is_dask
from .._input.splitters import CV
from .._solvers.logistic import fit_logistic
from .._tuning.classes import tune_for_classes
from .._tuning.task import Task
from .base import DEFAULT_FOLDS, LinearModel


class MultiRidgeClassifierCV(ClassifierMixin, LinearModel):
    """Logistic regression that learns one penalty per feature, for two classes or more.

    It minimises the mean log loss plus ½‖λ ⊙ θ‖², where θ is `coef_` on the standardised scale.
    More than two classes share the penalties, in one multinomial model.

    Parameters
    ----------
    cv : int, splitter or iterable of (train, validation) indices
        The folds that choose the penalties' common strength. A count (None is 5) is stratified.
    class_weight : "balanced" or dict, optional
        Multiplies `sample_weight`. The probabilities are then those of the weighted classes.
    feature_groups, unpenalized, fit_intercept, standardize : as in `MultiRidgeCV`
    random_state : int, RandomState or None
        Seeds the folds, if `cv` is a count.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The labels that have any weight, sorted.
    coef_, intercept_ : shaped as in `sklearn.linear_model.LogisticRegression`
    lambdas_ : array of shape (n_features,)
    feature_importances_ : array of shape (n_features,)
        How far one standard deviation of each feature moves the logits.
    cv_error_ : float
        The weighted log loss on the folds. The strength has seen them, so it is a bit optimistic.
    """

    __metadata_request__fit = {"groups": True}
    device = "cpu"

    def __init__(
        self,
        cv: CV | None = 5,
        class_weight: ClassWeight = None,
        feature_groups: FeatureGroups | None = None,
        unpenalized: Columns | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.cv = cv
        self.class_weight = class_weight
        self.feature_groups = feature_groups
        self.unpenalized = unpenalized
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """`groups` goes to the splitter. If `cv` is a count, each group stays within one fold."""
        _refuse_dask(X, y, sample_weight, groups)
        with checks.blame("random_state"):
            rng = check_random_state(self.random_state)
        with self._all_or_nothing():
            self._begin(X, y)
            labelled = read_classes(y, sample_weight, self.class_weight)
            self.classes_ = labelled.classes
            source = LocalInput(self, X, labelled.codes, sample_weight, labelled)
            labels, penalized = self._roles(self.unpenalized)
            (data, cv, row_groups), _ = source.split(
                DEFAULT_FOLDS if self.cv is None else self.cv, groups, rng, keep_rows=True
            )
            rows = cast(Rows, data)
            traces = self._traces(source, penalized)
            task = Task(rows, cv, row_groups, labels, penalized, (1.0,), 0.0, rng, traces=traces)
            tuned = tune_for_classes(task, rows)
            theta = fit_logistic(rows, tuned.lambdas)
            self.lambdas_ = tuned.lambdas[: self.n_features_in_]
            if len(theta) == 2:  # one row for the log odds, under the same penalty as the two
                theta = np.diff(theta, axis=0)
                self.lambdas_ /= np.sqrt(2)
            scaling = source.scaling.of_targets(slice(len(theta)))
            self.coef_, self.intercept_ = scaling.restore(theta, source.dtype)
            self.feature_importances_ = np.linalg.norm(self.coef_ * scaling.x_spread, axis=0)
            self.cv_error_ = float(tuned.error)
        return self

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """Each class's logit, (N, n_classes), or for two classes the second's log odds, (N,)."""
        logits = self._logits(X)
        return logits[:, 1] if len(self.classes_) == 2 else logits

    def predict_log_proba(self, X: ArrayLike) -> np.ndarray:
        return log_softmax(self._logits(X), axis=1)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The probability of each of `classes_`, (N, n_classes)."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The most probable class."""
        best = self._logits(X).argmax(1)
        return self.classes_[best]

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of the rows, or of their weight, whose class is predicted."""
        weights = checks.from_tensor(cast(ArrayLike, sample_weight))
        return super().score(X, checks.from_tensor(y), weights)

    def _logits(self, X: ArrayLike) -> np.ndarray:
        """Of two classes, the first's is 0."""
        check_is_fitted(self)
        _refuse_dask(X)
        logits = read_features(self, X, reset=False) @ self.coef_.T + self.intercept_
        return np.pad(logits, [(0, 0), (len(self.classes_) - len(self.coef_), 0)])


def _refuse_dask(*arguments: object) -> None:
    if any(map(is_dask, arguments)):
        raise TypeError(
            "MultiRidgeClassifierCV does not support Dask input. Call .compute() first."
        )
