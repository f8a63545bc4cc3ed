"""The scikit-learn estimators."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state

from ._base import MultiRidgeBase
from ._input import checks
from ._input.labels import Columns, column_roles
from ._input.splitters import CV, is_count
from ._linalg import Device
from ._tuning.default.blend import default_fit
from ._tuning.default.folds import choose_mu
from ._tuning.descent import RULES, descend
from ._tuning.starts import lasso_start, ridge_start
from ._tuning.task import Task, Tuned

_DEFAULT_FOLDS = 5
_STEPS_AS_CANDIDATE = 40  # a descent that joins the default's blend runs in every fold


class MultiRidge(MultiRidgeBase):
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
            lambdas = self._per_column(self.lambdas, "lambdas")
            self._refit(source, source.whole(), lambdas)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the default λ = 1 halves every coefficient
        return tags


class MultiRidgeCV(MultiRidgeBase):
    """Ridge regression that learns one penalty per feature by cross-validation.

    Parameters
    ----------
    cv : int, splitter or iterable of (train, validation) indices
        A count (None is 5) draws new shuffled folds at every step, except that the default fit
        leaves out each row in closed form where it can. Anything else is used as given.
    optimizer : "auto", "gd", "adam", "adagrad" or "rmsprop"
        "auto" blends ridge's penalties with those of expectation propagation, in shares chosen on
        unseen rows. If `init`, `learning_rate`, `lr_decay`, `gammas` or `mu` is set, a short Adam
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
        Seeds the folds, where any are drawn.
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
        The weighted mean squared error, in the units of y, on rows that the tuning has not seen.
        NaN for a named optimizer, which sees every fold, unless `mu` is "auto".
    mu_ : float
    """

    __metadata_request__fit = {"groups": True}

    def __init__(
        self,
        cv: CV | None = 5,
        optimizer: str = "auto",
        init: str | ArrayLike = "auto",
        learning_rate: float | str = "auto",
        lr_decay: float = 1.0,
        max_iter: int = 300,
        gammas: Sequence[float] = (1.0,),
        mu: float | str = 0.0,
        feature_groups: ArrayLike | None = None,
        unpenalized: Columns | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        device: Device = None,
        random_state: int | np.random.RandomState | None = None,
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

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn the penalties, then refit on all rows.

        `groups` goes to the splitter. If `cv` is a count, each group stays within one fold.
        """
        self._check_options()
        gammas = checks.check_gammas(self.gammas)
        mu = 0.0 if _is_auto(self.mu) else checks.check_number(self.mu, "mu", allow_zero=True)
        with checks.blame("random_state"):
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
            folds = _DEFAULT_FOLDS if self.cv is None else self.cv
            data, cv, row_groups = source.split(folds, groups, rng)
            task = Task(data, cv, row_groups, labels, penalized, gammas, mu, rng)
            tuned, self.mu_ = self._tune(task)
            if tuned.diverged:
                message = f"The descent diverged. Lower learning_rate (now {self.learning_rate})."
                warnings.warn(message, ConvergenceWarning, stacklevel=2)
            self._refit(source, data, tuned.lambdas)
            self.history_, self.n_iter_ = tuned.history, len(tuned.history)
            n_targets = len(source.scaling.y_offset)
            self.cv_error_ = tuned.error * source.scaling.y_scale**2 / n_targets
        return self

    def _check_options(self) -> None:
        checks.check_choice(self.optimizer, "optimizer", ("auto", *RULES))
        if self.init is None:
            raise TypeError(
                'init is None. Pass "auto", "ridge", "lasso" or the starting penalties.'
            )
        if isinstance(self.init, str):
            checks.check_choice(self.init, "init", ("auto", "ridge", "lasso"))
        if not _is_auto(self.learning_rate):
            checks.check_number(self.learning_rate, "learning_rate")
        checks.check_number(self.lr_decay, "lr_decay")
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

        diverged = False  # of the last descent, on all rows: a fold's only loses its place

        def descent(task: Task, start: np.ndarray) -> np.ndarray:
            nonlocal diverged
            tuned = self._descend(task, start if _is_auto(self.init) else self._start(task))
            diverged = tuned.diverged
            return tuned.lambdas

        unset = _is_auto(self.init) and _is_auto(self.learning_rate) and self.lr_decay == 1
        wanted = not unset or task.mu or set(task.gammas) != {1}
        tuned = default_fit(task, int(self.max_iter), descent if wanted else None, verbose)
        return tuned._replace(diverged=diverged), task.mu

    def _descend(self, task: Task, start: np.ndarray, verbose: bool = False) -> Tuned:
        rate = None if _is_auto(self.learning_rate) else float(self.learning_rate)
        optimizer, steps = self.optimizer, int(self.max_iter)
        if optimizer == "auto":
            optimizer, steps = "adam", min(steps, _STEPS_AS_CANDIDATE)
        return descend(task, start, optimizer, rate, float(self.lr_decay), steps, verbose)

    def _start(self, task: Task) -> np.ndarray:
        if _is_auto(self.init):
            return default_fit(task).lambdas
        if isinstance(self.init, str):
            return ridge_start(task) if self.init == "ridge" else lasso_start(task)
        start = self._per_column(self.init, "init") * task.penalized
        first_of_group = np.unique(task.labels, return_index=True)[1]
        if (start != start[first_of_group][task.labels]).any():
            raise ValueError("init must be equal within each of the feature_groups.")
        return start


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"
