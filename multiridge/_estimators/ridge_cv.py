"""`MultiRidgeCV`: the fit that learns its penalties."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal, Self, cast, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from tqdm.auto import tqdm

from .._core import Blocks, Device, Rows, Splits
from .._core.descent import RULES, descend
from .._data.labels import means_by_label
from .._input import checks
from .._input.columns.idle import is_narrow
from .._input.columns.moments import Moments
from .._input.covariates import one_hot, read_covariates
from .._input.groups import FeatureGroups
from .._input.labels import Columns
from .._input.local import LocalInput, read_features
from .._input.source import Observations, Source, is_dask
from .._input.splitters import CV, draws_at_random
from .._tuning.gradient.covariates import FAVOUR, effects, fit_covariates
from .._tuning.gradient.regulariser import choose_mu
from .._tuning.gradient.starts import lasso_start, ridge_start
from .._tuning.spectral.default import default_fit
from .._tuning.spectral.folds import Descent
from .._tuning.spectral.inclusion.persistence import has_sorted_target
from .._tuning.spectral.inclusion.related import is_affordable, of_related_rows, units_of
from .._tuning.spectral.left_out import on_folds
from .._tuning.spectral.per_target import tune_per_target
from .._tuning.task import ALL_INGREDIENTS, Task, Tuned
from .._tuning.traces import tune_without_traces
from .._unpickle import estimator_state
from .base import DEFAULT_FOLDS
from .by_group import GroupedRegressor, r2
from .error_bars import fit_spread, leave_one_out, standard_deviations

if TYPE_CHECKING:
    import dask.array as da

_STEPS_AS_CANDIDATE = 40  # a descent that joins the default's blend runs in every fold
# A descent's settings, and the other options that some options cannot be combined with. Neither
# Dask input nor a named optimizer leaves a row that the penalties have not seen.
_OF_DESCENT = "init", "learning_rate", "lr_decay", "gammas", "mu"
_NO_RESIDUALS = "Dask input", "optimizer"
_GROUPS = "feature_groups (pass them as a categorical covariate)"
_EXCLUDED = {
    "per_target=True": (*_NO_RESIDUALS, "feature_covariates", *_OF_DESCENT),
    "feature_covariates": (*_NO_RESIDUALS, _GROUPS, *_OF_DESCENT),
    "store_covariance=True": _NO_RESIDUALS,
    "store_cv_results=True": _NO_RESIDUALS,
}
_OPTIONAL_RESULTS = (
    "covariate_effects_",
    "cv_predictions_",
    "inclusion_probabilities_",
    "_withheld",
    "_error_bars",
)


class MultiRidgeCV(GroupedRegressor):
    """Ridge regression that learns one penalty per feature by cross-validation.

    Parameters
    ----------
    cv : int, splitter or iterable of (train, validation) indices
        A count (None is 5) draws new shuffled folds at every step, except that the default fit
        leaves out each row in closed form where it can. Anything else is used as given.
    optimizer : "auto", "gd", "adam", "adagrad" or "rmsprop"
        "auto" blends ridge's penalties with those of screening and of expectation propagation, in
        shares chosen on unseen rows. If `init`, `learning_rate`, `lr_decay`, `gammas` or `mu` is
        set, a short Adam descent with those settings joins the blend.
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
    feature_groups : array of shape (n_features,), dict or function, optional
        One label per column, or a rule that gives it from the column's name. Columns with the same
        label share a penalty. One to which the rule gives None, or no entry, keeps its own.
    unpenalized : column indices, names or a boolean mask, optional
    fit_intercept, standardize, device : as in `MultiRidge`
    random_state : int or RandomState, optional
        Seeds the folds, where any are drawn.
    verbose : int
        Show a progress bar.
    per_target : bool
        Give each target its own penalties: one per group, or else one per feature.
    feature_covariates : array or frame with a row per column of X, optional
        What is known of the features, as numbers or categories. log λ may follow them linearly.
    store_covariance : bool
        Keep what `predict(X, return_std=True)` needs: X'X, or X itself if it is wide.
    store_cv_results : bool
        Keep `cv_predictions_`.

    Attributes
    ----------
    coef_, intercept_, feature_importances_ : as in `MultiRidge`
    lambdas_ : array of shape (n_features,), or (n_targets, n_features) with `per_target`
        The learned penalties, on the standardised scale.
    covariate_effects_ : dict
        With `feature_covariates`: the slope of log λ in each covariate, or its shift in a category.
    history_ : array of shape (n_iter_,)
        The loss at every step. It is optimistic, since the descent has seen its folds.
        For "auto", the generalised cross-validation loss after each round of propagation.
    n_iter_ : int
    cv_error_ : float
        The weighted mean squared error, in the units of y, of each row's prediction by a fit
        without it. The blend's shares have seen every row, so it is a little optimistic.
        NaN for a named optimizer, which sees every fold, unless `mu` is "auto".
    cv_r2_ : array of shape (n_targets,)
        Each target's R² on the same left-out rows. It is 0 for a constant target.
    cv_predictions_ : array shaped like y
        With `store_cv_results`: each row's prediction by a fit without it, or NaN if no split
        holds it out. `cv_error_` is their error.
    inclusion_probabilities_ : array shaped like `lambdas_`
        That each effect exceeds its standard error, under a prior that is learned. A named
        optimizer has none, and nor has a search over groups for each target.
    mu_ : float
    """

    __metadata_request__fit = {"groups": True}
    _withheld = "They need a fit with optimizer='auto', and no search over groups for each target."

    _ingredients = ALL_INGREDIENTS  # the ablation benchmark gives its models fewer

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
        feature_groups: FeatureGroups | None = None,
        unpenalized: Columns | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        device: Device = None,
        random_state: int | np.random.RandomState | None = None,
        verbose: int = 0,
        per_target: bool = False,
        feature_covariates: ArrayLike | None = None,
        store_covariance: bool = False,
        store_cv_results: bool = False,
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
        self.per_target = per_target
        self.feature_covariates = feature_covariates
        self.store_covariance = store_covariance
        self.store_cv_results = store_cv_results

    def __setstate__(self, state: dict) -> None:
        super().__setstate__(estimator_state(state))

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
        self._check_combination(X)
        with checks.blame("random_state"):
            rng = check_random_state(self.random_state)
        with self._all_or_nothing():
            source = self._read(X, y, sample_weight)
            stores = self.store_covariance or self.store_cv_results
            keep_rows = self.per_target or (stores and groups is not None)
            for name in _OPTIONAL_RESULTS:
                self.__dict__.pop(name, None)
            labels, penalized = self._roles(self.unpenalized)
            folds = DEFAULT_FOLDS if self.cv is None else self.cv
            (data, cv, row_groups), observed = source.split(folds, groups, rng, keep_rows)
            if stores and observed.within is not None:
                raise ValueError(
                    "Error bars and left-out predictions of a frequency table need its counts, but "
                    "sample_weight does not hold whole numbers."
                )
            are_related = groups is not None or not draws_at_random(folds)
            task = Task(
                *(data, cv, row_groups, labels, penalized, gammas, mu, rng),
                wants_residuals=stores,
                wants_inclusion=self.optimizer == "auto" and not are_related,
                traces=self._traces(source, penalized) if self._uses_default_fit else None,
                weighs_targets=self.standardize,
                ingredients=self._ingredients,
            )
            tuned, self.mu_ = self._tune(task)
            if tuned.diverged:
                message = f"The descent diverged. Lower learning_rate (now {self.learning_rate})."
                warnings.warn(message, ConvergenceWarning, stacklevel=2)
            self._refit(source, data, tuned.lambdas, tuned.models)
            self.history_, self.n_iter_ = tuned.history, len(tuned.history)
            self._x_centre = source.scaling.x_offset
            self._set_errors(source, task, tuned, observed.within)
            inclusion = tuned.inclusion if task.wants_inclusion else None
            if are_related and self.optimizer == "auto" and tuned.models is None:
                inclusion = self._inclusion_of_related_rows(
                    cast(LocalInput, source), observed, task, np.atleast_2d(tuned.lambdas)
                )
            if inclusion is not None:
                self.inclusion_probabilities_ = inclusion[..., : self.n_features_in_]
            if stores:
                self._store(cast(LocalInput, source), observed, task, tuned, are_related)
            if tuned.models is not None:
                del data, task  # makes room for the full table, which is as large as coef_
                self.lambdas_ = self.lambdas_[tuned.models]
        return self

    def _set_errors(
        self, source: Source, task: Task, tuned: Tuned, within: np.ndarray | None = None
    ) -> None:
        """R² compares each target's error with its variance on the same rows, counted as often.

        `within` is the variance that merging a table's cells took from both.
        """
        scored, squares = tuned.scored, source.scaling.y_scale**2
        if scored is None and isinstance(task.cv, Splits) and not task.cv.is_partition:
            scored = task.cv.weights_of(task.cv.joined()[0])
        extra = 0 if within is None else within
        y = source.summary.y
        variances = y.squares / y.weight / squares
        if scored is not None:
            held_out = cast(Rows, task.data).reweighted(scored)
            y = Moments.of(held_out.backend.to_numpy(held_out.Y), held_out.weights)
            variances = y.squares / y.weight + extra
        self.cv_error_ = float(np.mean((tuned.error + extra) * squares))
        self.cv_r2_ = r2(tuned.error + extra, variances * ~is_narrow(y))

    @property
    def _uses_default_fit(self) -> bool:
        return self.optimizer == "auto" or _is_auto(self.init)

    @cached_property
    def inclusion_probabilities_(self) -> np.ndarray:
        """A fit that has them stores them under this name, so this only says why it has none."""
        raise AttributeError(f"There are no inclusion_probabilities_. {self._withheld}")

    def _inclusion_of_related_rows(
        self, source: LocalInput, observed: Observations, task: Task, lambdas: np.ndarray
    ) -> np.ndarray | None:
        rows, groups = source.precise_rows(observed), observed.groups
        # A splitter that could shuffle and does not, such as `StratifiedKFold`, keeps the order.
        if groups is None and not (hasattr(self.cv, "shuffle") or _holds_out_runs(task)):
            self._withheld = (
                "The folds of cv do not say which rows are related. Pass groups to fit, or a "
                "splitter that shuffles if the rows are independent."
            )
            return None
        if groups is None and task.draw().is_partition and has_sorted_target(rows.Y):
            self._withheld = (
                "A target is in order. If the table was sorted by y, pass a splitter that "
                "shuffles. If y is a series that only rises or falls, pass TimeSeriesSplit."
            )
            return None
        if not is_affordable(rows, groups):
            self._withheld = "Allowing for groups this large would make the sparse X dense."
            return None
        found = of_related_rows(task, rows, groups, lambdas, self.max_iter)
        return found if self.per_target else found[0]

    @overload
    def predict(
        self, X: ArrayLike, return_std: Literal[False] = False
    ) -> np.ndarray | da.Array: ...

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[np.ndarray, np.ndarray]: ...

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> np.ndarray | da.Array | tuple[np.ndarray, np.ndarray]:
        """Predictions, shaped like the `y` given to `fit`. They are lazy for a Dask `X`.

        `return_std` adds a spread for each, such that ±1.96 of it is a 95% interval for a new y.
        """
        checks.check_flag(return_std, "return_std")
        if not return_std:
            return super().predict(X)
        predict = self._predictor()
        if not hasattr(self, "_error_bars"):
            raise ValueError("return_std=True needs a fit with store_covariance=True.")
        if is_dask(X):
            raise ValueError("return_std=True cannot be combined with Dask input.")
        rows = read_features(self, X, reset=False)
        mean = predict(rows)
        deviations = standard_deviations(self._error_bars, rows)
        return mean, deviations.reshape(mean.shape).astype(mean.dtype)

    def _store(
        self,
        source: LocalInput,
        observed: Observations,
        task: Task,
        tuned: Tuned,
        are_related: bool,
    ) -> None:
        """Keep the error bars and the left-out predictions, which rest on each row's residual."""
        rows = source.precise_rows(observed)
        lambdas = np.atleast_2d(tuned.lambdas)
        # Each target's row of the table: its own, or the only one.
        models = np.arange(rows.Y.shape[1]) % len(lambdas) if tuned.models is None else tuned.models
        # Tuning on sums, or on mixes of groups, gives no residual for each row, so compute them
        # here. The penalties can be held fixed, since they then owe little to any one row.
        if tuned.residuals is not None:
            residuals = tuned.residuals
        elif task.has_independent_rows or isinstance(task.data, Blocks):
            residuals = leave_one_out(rows, lambdas, models)
        else:
            residuals = on_folds(task, lambdas, models)
        if self.store_covariance:
            units = units_of(observed.groups, rows.n_rows) if are_related else None
            self._error_bars = fit_spread(source.scaling, rows, lambdas, models, residuals, units)
        if self.store_cv_results:
            self._store_predictions(source, observed, residuals.T * source.scaling.y_scale)
            scored = rows.weights * ~np.isnan(residuals).any(0)
            error = np.average(np.nan_to_num(residuals) ** 2, 1, scored)
            self._set_errors(
                source, replace(task, data=rows), tuned._replace(error=error, scored=scored)
            )

    def _store_predictions(
        self, source: LocalInput, observed: Observations, residuals: np.ndarray
    ) -> None:
        """A row of a frequency table gets the mean over the rows that it stands for."""
        kept, own = np.unique(observed.origins, return_inverse=True)
        means = means_by_label(residuals, observed.weights, own)
        self.cv_predictions_ = self._predictor()(source.X)  # right for the rows without weight
        self.cv_predictions_[kept] = source.y[kept] - means.reshape(-1, *self._target_shape)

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
        counts = [("max_iter", self.max_iter, 1), ("verbose", self.verbose, 0)]
        if isinstance(self.cv, (int, np.integer)):
            counts.append(("cv", self.cv, 2))
        for name, value, least in counts:
            if not isinstance(value, (int, np.integer)) or value < least:
                raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")

    def _descent_settings(self, mu: float | str) -> dict[str, bool]:
        """For each option that only a descent reads, whether it is set."""
        return {
            "init": not _is_auto(self.init),
            "learning_rate": not _is_auto(self.learning_rate),
            "lr_decay": self.lr_decay != 1,
            "gammas": set(checks.check_gammas(self.gammas)) != {1},
            "mu": mu != 0,
        }

    def _check_combination(self, X: ArrayLike) -> None:
        for flag in ("per_target", "store_covariance", "store_cv_results"):
            checks.check_flag(getattr(self, flag), flag)
        is_set = {
            "Dask input": is_dask(X),
            "optimizer": self.optimizer != "auto",
            "feature_covariates": self.feature_covariates is not None,
            _GROUPS: self.feature_groups is not None,
            "per_target=True": self.per_target,
            "store_covariance=True": self.store_covariance,
            "store_cv_results=True": self.store_cv_results,
            **self._descent_settings(self.mu),
        }
        for option, excluded in _EXCLUDED.items():
            others = " or ".join(name for name in excluded if is_set[name])
            if is_set[option] and others:
                raise ValueError(f"{option} cannot be combined with {others}.")

    def _tune_on_covariates(self, task: Task, table: ArrayLike) -> Tuned:
        penalized = task.penalized
        terms = one_hot(read_covariates(table, penalized[: self.n_features_in_], self._columns))
        if not penalized.any():
            return default_fit(task)
        design = np.column_stack(list(terms.values()))
        tuned = self._default_fit(task, partial(fit_covariates, design=design), FAVOUR)
        steady = ~cast(np.ndarray, task.traces)[penalized]  # a trace's penalty follows no covariate
        steady |= not steady.any()
        slopes = effects(tuned.lambdas[penalized][steady], design[steady]).tolist()
        self.covariate_effects_ = dict(zip(terms, slopes, strict=True))
        return tuned

    def _tune(self, task: Task) -> tuple[Tuned, float]:
        """The penalties, and the μ that they were tuned with."""
        error: np.ndarray | float = np.nan
        verbose = bool(self.verbose)
        if self.per_target:
            tune = partial(tune_per_target, max_iter=self.max_iter, verbose=verbose)
            return tune_without_traces(task, tune), 0.0
        if self.feature_covariates is not None:
            return self._tune_on_covariates(task, self.feature_covariates), 0.0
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

        wanted = any(self._descent_settings(task.mu).values())
        tuned = self._default_fit(task, descent if wanted else None)
        return tuned._replace(diverged=diverged), task.mu

    def _default_fit(self, task: Task, descent: Descent | None, favour: float = 0) -> Tuned:
        def tune(task: Task) -> Tuned:
            return default_fit(task, self.max_iter, descent, bool(self.verbose), favour)

        return tune_without_traces(task, tune)

    def _descend(self, task: Task, start: np.ndarray, verbose: bool = False) -> Tuned:
        rate = None if _is_auto(self.learning_rate) else float(self.learning_rate)
        optimizer, steps = self.optimizer, self.max_iter
        if optimizer == "auto":
            optimizer, steps = "adam", min(steps, _STEPS_AS_CANDIDATE)
        start = start.astype(task.data.backend.limits.dtype)
        progress = partial(tqdm, desc=optimizer) if verbose else iter
        lambdas, history, diverged = descend(
            task.loss, start, task.labels, optimizer, rate, float(self.lr_decay), steps, progress
        )
        return Tuned(lambdas, history, diverged=diverged)

    def _start(self, task: Task) -> np.ndarray:
        if _is_auto(self.init):
            return tune_without_traces(task, default_fit).lambdas
        if isinstance(self.init, str):
            return ridge_start(task) if self.init == "ridge" else lasso_start(task)
        start = self._per_column(self.init, "init")
        checks.check_finite(start, "init")
        start *= task.penalized
        first_of_group = np.unique(task.labels, return_index=True)[1]
        if (start != start[first_of_group][task.labels]).any():
            raise ValueError("init must be equal within each of the feature_groups.")
        return start


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _holds_out_runs(task: Task) -> bool:
    """Whether each split holds out consecutive rows, as it does of rows that are in order."""
    assert isinstance(task.cv, Splits)
    places = np.cumsum(task.data.weights > 0)
    return all(np.ptp(places[rows]) < len(rows) for rows in task.cv.valid)
