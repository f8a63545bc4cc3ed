"""Inclusion probabilities where they are hardest: on precise data, and beside lags of y."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.preprocessing import PolynomialFeatures

from multiridge import MultiRidgeCV


@pytest.mark.parametrize("noise", [1e-2, 1e-5, 0])
@pytest.mark.parametrize("correlation", [0, 0.9])
def test_precise_data_give_the_true_columns_and_not_their_neighbours(correlation, noise):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(300, 30)))
        true = np.sort(rng.choice(30, 3, replace=False))
        model = MultiRidgeCV().fit(X, X[:, true] @ [1, -0.7, 0.4] + noise * rng.normal(size=300))
        assert list(np.flatnonzero(model.inclusion_probabilities_ > 0.9)) == list(true)


def system(seed, noise):
    """27 candidate terms of a series, and the series."""
    rng = np.random.default_rng(seed)
    u, y = rng.normal(size=400), np.zeros(400)
    for t in range(2, 400):
        y[t] = 0.6 * y[t - 1] + (0.8 - 0.2 * y[t - 2]) * u[t - 1] + noise * rng.normal()
    lags = pd.DataFrame({"y": y, "u": u}).shift([1, 2, 3]).fillna(0)
    terms = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
    return terms.fit_transform(lags), y


@pytest.mark.parametrize(
    ("noise", "cv", "step"), [(0.1, TimeSeriesSplit(3), 1), (0.1, KFold(3), -1), (0.01, 5, 1)]
)
def test_a_true_terms_next_lag_is_not_found(noise, cv, step):
    for seed in range(6):
        terms, y = system(seed, noise)
        model = MultiRidgeCV(cv).fit(terms[::step], y[::step])
        assert set(terms.columns[model.inclusion_probabilities_ > 0.9]) == {"y_1", "u_1", "u_1 y_2"}


def found_in_order(X, y):
    return set(X.columns[MultiRidgeCV(TimeSeriesSplit(4)).fit(X, y).inclusion_probabilities_ > 0.9])


@pytest.mark.parametrize("seed", range(4))
def test_gaps_in_a_series_change_nothing(seed):
    terms, y = system(seed, 0.03)
    kept = np.arange(400) % 50 != 49
    assert found_in_order(terms[kept], y[kept]) == {"y_1", "u_1", "u_1 y_2"}


def test_most_forecasts_two_steps_ahead_keep_their_predictor():
    draws = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(10, 600)))
    lags = (pd.DataFrame({"y": y}).shift([2, 3, 4])[4:] for y in draws)
    found = [found_in_order(X, y[4:]) for X, y in zip(lags, draws, strict=True)]
    assert found.count({"y_2"}) > 5


@pytest.mark.parametrize("seed", range(4))
def test_unrelated_random_walks_are_not_found_beside_a_lag_of_y(seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(500, 8)).cumsum(0)).add_prefix("walk")
    X["x"] = rng.normal(size=500)
    y = 3 * X["x"] + 0.3 * rng.normal(size=500).cumsum()
    assert found_in_order(X.assign(y_1=y.shift())[1:], y[1:]) == {"x"}


def _with_a_factor(seed, codes, effects):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(len(codes), 3))
    y = A @ [2, 1, 0.5] + effects[codes] + rng.normal(size=len(codes))
    groups = [0, 1, 2] + [3] * len(effects)
    return MultiRidgeCV(feature_groups=groups).fit(np.c_[A, np.eye(len(effects))[codes]], y)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("repeats", [0, 3])
def test_an_identifier_is_not_credited_with_the_noise(seed, repeats):
    codes = np.r_[:200, :repeats]
    model = _with_a_factor(seed, codes, np.zeros(200))
    assert model.inclusion_probabilities_[-1] < 0.5
    assert np.std(model.coef_[3:]) < 0.3  # of a noise of 1


@pytest.mark.parametrize("seed", range(3))
def test_a_factor_of_rare_levels_is_found_where_they_repeat(seed):
    effects = np.random.default_rng(seed + 10).normal(0, 2, 150)
    assert _with_a_factor(seed, np.r_[:150, :100], effects).inclusion_probabilities_[-1] > 0.9
