"""Columns of round-off, or of a mere trace, which standardising would blow up."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import regression
from scipy.sparse import csr_array
from sklearn.linear_model import RidgeCV

from multiridge import MultiRidge, MultiRidgeClassifierCV, MultiRidgeCV
from multiridge._input import sparse

any_holder = pytest.mark.parametrize(
    "hold",
    [np.asarray, csr_array, lambda X: da.from_array(X, (70, -1))],
    ids=["dense", "sparse", "Dask"],
)


@pytest.fixture(autouse=True)
def stays_sparse(monkeypatch):
    monkeypatch.setattr(sparse, "_SMALL", -(2**40))
    monkeypatch.setattr(sparse, "_DENSEST", 2)


def rectified(seed):
    rng = np.random.default_rng(seed)
    U = rng.normal(size=(1200, 10))
    X = np.maximum(U @ rng.normal(size=(10, 300)) / 10**0.5 + rng.normal(-1.5, 1, 300), 0)
    return X, np.sin(U[:, 0]) + U[:, 1] * U[:, 2] / 2 + 0.3 * rng.normal(size=len(X))


def test_rarely_active_units_stay_near_ridge():
    for X, y in map(rectified, range(8)):
        models = MultiRidgeCV(), RidgeCV(np.logspace(-6, 6, 49))
        ours, ridge = (1 - m.fit(X[:200], y[:200]).score(X[200:], y[200:]) for m in models)
        assert ours < 1.3 * ridge


def with_column(entries, n_rows=200):
    X, y, _ = regression(n_rows, 5)
    return np.column_stack([X, np.pad(entries, (0, n_rows - len(entries)))]), y


@any_holder
@pytest.mark.parametrize("entries", [[1e-6], [1e-6, -3e-5]])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"standardize": False}])
def test_a_trace_moves_no_prediction(hold, entries, options):
    X, y = with_column(entries)
    model = MultiRidgeCV(random_state=0, **options).fit(hold(X), y)
    new = X + np.eye(6)[-1]
    assert_allclose(model.predict(new), model.predict(X), atol=1e-6)
    assert model.inclusion_probabilities_[-1] == 0
    again = MultiRidge(model.lambdas_, **options).fit(X, y)
    assert_allclose(again.predict(new), model.predict(new), atol=1e-6)


def test_a_trace_in_other_kinds_of_fit():
    X, y = with_column([1e-6])
    for intercept in (True, False):
        classifier = MultiRidgeClassifierCV(fit_intercept=intercept).fit(X, y > 1)
        assert abs(classifier.coef_[:, -1]).max() < 1e-6
    assert abs(MultiRidgeCV(per_target=True).fit(X, np.c_[y, -y]).coef_[:, -1]).max() < 1e-6
    assert abs(MultiRidgeCV(unpenalized=[5]).fit(X, y).coef_[-1]) > 1


def test_skewed_amounts_that_all_matter_are_kept():
    rng = np.random.default_rng(0)
    X = rng.lognormal(0, 1.5, (2300, 100)) * (rng.random((2300, 100)) < 0.03)
    y = X @ rng.normal(size=100) + 0.1 * rng.normal(size=len(X))
    assert MultiRidgeCV().fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.97


@pytest.mark.parametrize("entry", [1, 0.37])
def test_a_column_that_marks_one_wild_row_is_kept(entry):
    X, y = with_column([entry])
    y[0] += 100
    assert entry * MultiRidgeCV().fit(X, y).coef_[-1] > 50


@any_holder
@pytest.mark.parametrize(("entries", "effect"), [([1e-6] * 3, 1e5), ([1.0, 5, 9], 5), ([1], 0)])
def test_a_rare_column_is_kept_if_it_is_an_indicator_or_predicts_y(hold, entries, effect):
    X, y = with_column(entries)
    assert MultiRidgeCV(random_state=0).fit(hold(X), y + effect * X[:, -1]).lambdas_[-1] < 1e4


def test_single_levels_among_other_indicators_are_kept():
    X, y, _ = regression(200, 5)
    levels = np.eye(41)[np.minimum(np.arange(200)[::-1] // 4, 40)]
    assert MultiRidgeCV().fit(np.c_[X, levels, np.eye(200, 1)] / 2, y).lambdas_[-1] < 1e4


@any_holder
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("intercept", [True, False])
def test_round_off_around_zero_is_constant(hold, dtype, intercept):
    a, b = np.random.default_rng(0).lognormal(3, 1, (2, 200)).round(2).astype(dtype)
    X, y = with_column((a + b) - a - b)
    assert X[:, -1].any()
    for model in (MultiRidge(0.1), MultiRidgeCV(random_state=0)):
        model.set_params(fit_intercept=intercept).fit(hold(X.astype(dtype)), y)
        assert model.coef_[-1] == 0 and model.coef_[:4].all()


def test_small_counts_over_a_power_of_two_are_not_round_off():
    X, y = with_column(np.arange(200) % 4 / 1024)
    assert MultiRidge(0).fit(X, y + 200 * X[:, -1]).coef_[-1] > 100


def test_small_quantised_columns_are_not_round_off():
    X, y, _ = regression(30, 5)
    assert MultiRidge(0.1).fit(np.round(X) * 2.0**-40, y).coef_.all()


@any_holder
def test_a_narrow_float32_column_is_used_if_it_predicts_y(hold):
    rng = np.random.default_rng(0)
    seconds, other = rng.random((2, 200)) * 900
    X = np.c_[1.7e9 + seconds, 1.7e9 + other].astype("f4")
    y = seconds / 180 + 0.1 * rng.normal(size=200)
    model = MultiRidgeCV(random_state=0).fit(hold(X), y)
    assert model.score(X, y) > 0.9 and abs(model.coef_[1]) < 0.02 * model.coef_[0]


def test_a_narrow_column_that_marks_a_middle_class_is_used():
    y = np.arange(90) % 3
    X = (1.7e9 + 512 * (y == 1)[:, None]).astype("f4")
    assert (MultiRidgeClassifierCV().fit(X, y).predict(X)[y == 1] == 1).all()
