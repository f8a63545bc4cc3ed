"""The scikit-learn estimators."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from . import _checks, _linalg
from ._auto import Candidates
from ._data import Data
from ._descent import RULES, descend
from ._forms import fit_coef
from ._guard import choose_mu
from ._inputs import LocalInput, is_dask, read_features
from ._propagation import ROUNDS
from ._splits import is_count
from ._starts import lasso_start, ridge_start
from ._task import Task, Tuned, column_roles


class _MultiRidgeBase(MultiOutputMixin, RegressorMixin, BaseEstimator):
    fit_intercept: bool
    standardize: bool
    device: Any

    def predict(self, X: Any) -> Any:
        """Predictions, shaped like the `y` given to `fit`. They are lazy for a Dask `X`."""
        check_is_fitted(self)
        predict = partial(_predict, self.coef_, self.intercept_, self._target_shape)
        if is_dask(X):
            from . import _dask

            return _dask.predict_lazily(_dask.read_features(self, X, reset=False), predict)
        return predict(read_features(self, X, reset=False))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R². For a Dask `X`, the predictions and `y` are gathered, but not `X`."""
        values = self.predict(X), y, sample_weight
        predictions, y, weights = (
            v.compute() if is_dask(v) else _checks.from_tensor(v) for v in values
        )
        return float(r2_score(y, predictions, sample_weight=weights))

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """An error or Ctrl-C leaves the estimator as it was."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _read(self, X: Any, y: Any, sample_weight: Any) -> Any:
        _checks.check_flag(self.fit_intercept, "fit_intercept")
        _checks.check_flag(self.standardize, "standardize")
        _linalg.backend_for(np.dtype(np.float32), self.device)
        if y is None:
            raise ValueError("fit requires y to be passed, but the target y is None.")
        if is_dask(X):
            from ._dask import DaskInput

            return DaskInput(self, X, y, sample_weight)
        return LocalInput(self, X, y, sample_weight)

    def _per_column(self, value: Any, name: str) -> np.ndarray:
        _checks.check_order(value, getattr(self, "feature_names_in_", None), name)
        lambdas = _checks.check_lambdas(value, self.n_features_in_, name)
        return np.append(lambdas, [0.0] * int(self.fit_intercept))

    def _refit(self, source: Any, data: Data, lambdas: np.ndarray) -> None:
        coef, intercept = source.scaling.restore(fit_coef(data, lambdas), source.dtype)
        self.lambdas_ = abs(lambdas[: self.n_features_in_])
        self.feature_importances_ = np.linalg.norm(coef * source.scaling.x_spread, axis=0)
        self.coef_ = coef[0] if len(coef) == 1 else coef
        self.intercept_ = intercept[0] if source.y_ndim == 1 else intercept
        self._target_shape = () if source.y_ndim == 1 else (len(coef),)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _predict(coef: np.ndarray, intercept: Any, target_shape: tuple[int, ...], X: Any) -> np.ndarray:
    # In float64, so that a column's offset cancels against the intercept.
    predictions = X @ np.atleast_2d(coef).T.astype(np.float64) + intercept
    return predictions.reshape(-1, *target_shape).astype(np.promote_types(X.dtype, coef.dtype))


class MultiRidge(_MultiRidgeBase):
    """Ridge regression with a given penalty for each feature.

    It minimises ‖y − Xθ‖² / N + ‖λ ⊙ θ‖², so scikit-learn's `alpha` is N·λ².

    Parameters
    ----------
    lambdas : float or array of shape (n_features,)
        The penalties. Zero leaves a feature unpenalised, and the sign does not matter.
    fit_intercept : bool
    standardize : bool
        Apply the penalties to columns of unit variance. `coef_` is in the data's units either way.
    device : str or torch.device, optional
        Where to solve. The default is the device of a tensor `X`, and otherwise the CPU.

    Attributes
    ----------
    coef_, intercept_ : shaped as in `sklearn.linear_model.Ridge`
    lambdas_ : array of shape (n_features,)
    feature_importances_ : array of shape (n_features,)
        How far one standard deviation of each feature moves the prediction.
    """

    def __init__(
        self,
        lambdas: Any = 1.0,
        fit_intercept: bool = True,
        standardize: bool = True,
        device: Any = None,
    ) -> None:
        self.lambdas = lambdas
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.device = device

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        with self._all_or_nothing():
            source = self._read(X, y, sample_weight)
            lambdas = self._per_column(self.lambdas, "lambdas")
            self._refit(source, source.whole(), lambdas)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the default λ = 1 halves every coefficient
        return tags


class MultiRidgeCV(_MultiRidgeBase):
    """Ridge regression that learns one penalty per feature by cross-validation.

    Parameters
    ----------
    cv : int, splitter or iterable of (train, validation) indices
        A count draws new shuffled folds at every step. Anything else is used as given.
    optimizer : "auto", "gd", "adam", "adagrad" or "rmsprop"
        "auto" blends one shared penalty with those of expectation propagation, in shares chosen on
        unseen folds. If `init`, `learning_rate`, `lr_decay`, `gammas` or `mu` is set, a short Adam
        descent with those settings joins the blend.
        A named optimizer steps on λ exactly as told, with no safeguard against overfitting.
    init : "auto", "ridge", "lasso", float or array of shape (n_features,)
        "auto" is the penalties of the default fit.
        "ridge" is the best shared penalty; "lasso" is 1 where the LASSO keeps a feature, else 10.
    learning_rate : "auto" or float
        "auto" sizes the steps by the starting penalties and the number of steps.
    lr_decay : float
        The learning rate is multiplied by this after every step.
    max_iter : int
        The number of steps of a named optimizer, and the most that "auto" takes.
    gammas : sequence of float
        The loss is averaged over the penalties γλ, for each of these γ.
    mu : float or "auto"
        The weight of the regulariser (μ/2) Σ_k ‖Λ Θ_k‖². "auto" tries five on unseen folds.
    feature_groups : array of shape (n_features,), optional
        One label per column. Columns with the same label share a penalty.
    unpenalized : sequence of column indices or names, optional
    fit_intercept, standardize, device : as in `MultiRidge`
    random_state : int or RandomState, optional
        Seeds the folds.
    verbose : int
        Show a progress bar.

    Attributes
    ----------
    coef_, intercept_, feature_importances_ : as in `MultiRidge`
    lambdas_ : array of shape (n_features,)
        The learned penalties, on the standardised scale.
    history_ : array of shape (n_iter_,)
        The loss at every step. It is optimistic, since the descent has seen its folds.
        For "auto", the held-out loss after each round of expectation propagation.
    n_iter_ : int
    cv_error_ : float
        The mean squared error, in the units of y, on folds that the tuning has not seen.
        NaN for a named optimizer, which sees every fold, unless `mu` is "auto".
    mu_ : float
    """

    __metadata_request__fit = {"groups": True}

    def __init__(
        self,
        cv: Any = 5,
        optimizer: str = "auto",
        init: Any = "auto",
        learning_rate: float | str = "auto",
        lr_decay: float = 1.0,
        max_iter: int = 300,
        gammas: Sequence[float] = (1.0,),
        mu: float | str = 0.0,
        feature_groups: Any = None,
        unpenalized: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        device: Any = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.cv = cv
        self.optimizer = optimizer
        self.init = init
        self.learning_rate = learning_rate
        self.lr_decay = lr_decay
        self.max_iter = max_iter
        self.gammas = gammas
        self.mu = mu
        self.feature_groups = feature_groups
        self.unpenalized = unpenalized
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.device = device
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Learn the penalties, then refit on all rows.

        `groups` goes to the splitter. If `cv` is a count, each group stays within one fold.
        """
        self._check_options()
        gammas = _checks.check_gammas(self.gammas)
        mu = 0.0 if _is_auto(self.mu) else _checks.check_number(self.mu, "mu", allow_zero=True)
        with _checks.blame("random_state"):
            rng = check_random_state(self.random_state)
        with self._all_or_nothing():
            source = self._read(X, y, sample_weight)
            labels, penalized = column_roles(
                self.feature_groups,
                self.unpenalized,
                self.n_features_in_,
                getattr(self, "feature_names_in_", None),
                self.fit_intercept,
            )
            data, cv, row_groups = source.split(self.cv, groups, rng)
            task = Task(data, cv, row_groups, labels, penalized, gammas, mu, rng)
            tuned, self.mu_ = self._tune(task)
            self._refit(source, data, tuned.lambdas)
            self.history_, self.n_iter_ = tuned.history, len(tuned.history)
            n_targets = len(source.scaling.y_offset)
            self.cv_error_ = tuned.error * source.scaling.y_scale**2 / n_targets
        return self

    def _check_options(self) -> None:
        _checks.check_choice(self.optimizer, "optimizer", ("auto", *RULES))
        if isinstance(self.init, str):
            _checks.check_choice(self.init, "init", ("auto", "ridge", "lasso"))
        if not _is_auto(self.learning_rate):
            _checks.check_number(self.learning_rate, "learning_rate")
        _checks.check_number(self.lr_decay, "lr_decay")
        for name, least in (("max_iter", 1), ("verbose", 0), ("cv", 2)):
            value = getattr(self, name)
            if (name != "cv" or is_count(value)) and not (
                isinstance(value, Integral) and int(value) >= least
            ):
                raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")

    def _tune(self, task: Task) -> tuple[Tuned, float]:
        """The penalties, and the μ that they were tuned with."""
        error, verbose = np.nan, bool(self.verbose)
        if _is_auto(self.mu):
            mu, error = choose_mu(task, self._start, lambda *args: self._descend(*args).lambdas)
            task = replace(task, mu=mu)
        if self.optimizer != "auto":
            return self._descend(task, self._start(task), verbose)._replace(error=error), task.mu

        def descent(task: Task, start: np.ndarray) -> np.ndarray:
            return self._descend(task, start if _is_auto(self.init) else self._start(task)).lambdas

        unset = _is_auto(self.init) and _is_auto(self.learning_rate) and self.lr_decay == 1
        wanted = not unset or task.mu or set(task.gammas) != {1}
        candidates = Candidates(task, self.max_iter, descent if wanted else None, verbose)
        return candidates.tuned(), task.mu

    def _descend(self, task: Task, start: np.ndarray, verbose: bool = False) -> Tuned:
        rate = None if _is_auto(self.learning_rate) else float(self.learning_rate)
        optimizer, steps = self.optimizer, self.max_iter
        if optimizer == "auto":
            optimizer, steps = "adam", min(steps, ROUNDS)
        return descend(task, start, optimizer, rate, float(self.lr_decay), steps, verbose)

    def _start(self, task: Task) -> np.ndarray:
        if _is_auto(self.init):
            return Candidates(task).blend()
        if isinstance(self.init, str):
            return ridge_start(task) if self.init == "ridge" else lasso_start(task)
        start = self._per_column(self.init, "init") * task.penalized
        first_of_group = np.unique(task.labels, return_index=True)[1]
        if (start != start[first_of_group][task.labels]).any():
            raise ValueError("init must be equal within each of the feature_groups.")
        return start


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
