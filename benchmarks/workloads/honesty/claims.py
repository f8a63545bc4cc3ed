"""How far each claim holds on one kind of data, over some seeded draws.

`hold` turns the training arrays into the form that the fit is given, such as a sparse matrix.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from statistics import fmean, geometric_mean

import numpy as np
from numpy.typing import ArrayLike
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, StratifiedKFold
from sklearn.preprocessing import StandardScaler

import multiridge

from .kinds import N_TRUE, Kind, Sample

Holder = Callable[[np.ndarray], ArrayLike]

SURE = 0.9  # the inclusion probability above which a feature is found
NORMAL_QUANTILE = 1.96  # of a 95% interval
_ROUND_OFF = 1e-10  # of the variance of y: a smaller error counts as this


def fits(
    kind: Kind, seeds: Iterable[int], effects: str, hold: Holder = np.asarray, **options: object
) -> Iterator[tuple["multiridge.MultiRidgeCV", Sample]]:
    for seed in seeds:
        data = kind.regression(seed, effects)
        model = multiridge.MultiRidgeCV(random_state=0).set_params(**kind.options, **options)
        yield model.fit(hold(data.X), data.y, data.weights, data.groups), data


Fits = Iterable[tuple["multiridge.MultiRidgeCV", Sample]]


def error_over_ridge(fitted: Fits) -> float:
    """The test error of `coef_` over that of `RidgeCV`, with every target counting alike."""

    def ratio(model: "multiridge.MultiRidgeCV", data: Sample) -> float:
        scale = StandardScaler(with_mean=model.fit_intercept).fit(data.X).transform
        options = {"fit_intercept": model.fit_intercept, "alpha_per_target": True}
        ridge = RidgeCV(np.logspace(-6, 6, 49), **options).fit(scale(data.X), data.y, data.weights)
        ours, theirs = model.predict(data.X_new), ridge.predict(scale(data.X_new))
        return geometric_mean(np.ravel(_errors(ours, data) / _errors(theirs, data)))

    return geometric_mean(ratio(*each) for each in fitted)


def estimate_over_error(fitted: Fits) -> float:
    """The mean of `cv_error_` over the mean test error."""
    pairs = [
        (max(model.cv_error_, _least(data).mean()), _errors(model.predict(data.X_new), data).mean())
        for model, data in fitted
    ]
    estimate, error = np.mean(pairs, 0)
    return float(estimate / error)


def left_out_over_error(fitted: Fits) -> float:
    """The same for the error of `cv_predictions_`, which a leak of y would make too small."""
    pairs = []
    for model, data in fitted:
        squares = np.ma.masked_invalid((model.cv_predictions_ - data.y) ** 2)
        own = np.maximum(np.ma.average(squares, 0, data.weights), _least(data))
        pairs.append(own / _errors(model.predict(data.X_new), data))
    return float(np.mean(pairs))


def coverage(fitted: Fits) -> float:
    """The share of new rows within their 95% interval."""
    bars = ((*model.predict(data.X_new, return_std=True), data.y_new) for model, data in fitted)
    return fmean(np.mean(abs(y - mean) <= NORMAL_QUANTILE * std) for mean, std, y in bars)


def false_features(fitted: Fits, first: int = N_TRUE) -> float:
    """The mean number that a fit finds among the columns from `first` on."""
    return fmean((model.inclusion_probabilities_[first:] > SURE).sum() for model, _ in fitted)


def true_features(fitted: Fits) -> float:
    """The share of them that is found."""
    return fmean((model.inclusion_probabilities_[:N_TRUE] > SURE).mean() for model, _ in fitted)


def log_loss_over_peer(
    kind: Kind, seeds: Iterable[int], effects: str = "strong", hold: Holder = np.asarray
) -> float:
    """The classifier's mean test log loss over that of `LogisticRegressionCV`."""
    losses = []
    for seed in seeds:
        data = kind.classes(seed, effects)
        model = multiridge.MultiRidgeClassifierCV().set_params(**kind.options)
        model.fit(hold(data.X), data.y, data.weights, data.groups)
        both = model.predict_proba(data.X_new), _peer_probabilities(kind, data)
        losses.append([log_loss(data.y_new, each) for each in both])
    ours, theirs = np.mean(losses, 0)
    return float(ours / theirs)


def _peer_probabilities(kind: Kind, data: Sample) -> np.ndarray:
    """It gets standardised columns, the same kind of folds, and a table's rows one by one."""
    X, y, weights = data.X, data.y, data.weights
    if kind.is_counted and weights is not None:
        X, y, weights = X.repeat(weights, 0), y.repeat(weights), None
    options = {"cv": StratifiedKFold(min(5, np.bincount(y).min()), shuffle=True, random_state=0)}
    if data.groups is not None:
        options["cv"] = list(GroupKFold(5).split(X, y, data.groups))
    peer = LogisticRegressionCV(Cs=17, scoring="neg_log_loss", solver="newton-cholesky")
    peer.set_params(**options | dict(kind.options))
    scale = StandardScaler(with_mean=peer.fit_intercept).fit(X).transform
    with warnings.catch_warnings(action="ignore"):  # of defaults that newer releases change
        return peer.fit(scale(X), y, weights).predict_proba(scale(data.X_new))


def _errors(predictions: ArrayLike, data: Sample) -> np.ndarray:
    return np.maximum((np.subtract(predictions, data.y_new) ** 2).mean(0), _least(data))


def _least(data: Sample) -> np.ndarray:
    return _ROUND_OFF * data.y_new.var(0)
