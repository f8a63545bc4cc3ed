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
