"""A sparse X gives the answers of its dense copy, in far less memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import relative_error
from sklearn.model_selection import KFold

from multiridge import CVObjective, MultiRidge, MultiRidgeClassifierCV, MultiRidgeCV
from multiridge._core import guards, leave_one_out
from multiridge._data import sparse as matrices
from multiridge._input import sparse
from multiridge._tuning.spectral.per_target import shared

WIDE, TALL = (40, 150), (400, 12)


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    """Small data stays sparse, and takes several panels and batches."""
    monkeypatch.setattr(sparse, "_SMALL", 0)
    monkeypatch.setattr(sparse, "_DENSEST", 2)
    monkeypatch.setattr(matrices, "_PANEL_ENTRIES", 1500)
    monkeypatch.setattr(leave_one_out, "_MOST_ENTRIES", 2000)
    monkeypatch.setattr(guards, "_MOST_ENTRIES", 2000)


def problem(n_rows, n_features, offset=1e7):
    """With a column that is full and far from zero, an empty one, and one of a single row."""
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(n_rows, n_features)) * (rng.random((n_rows, n_features)) < 0.15)
    X[:, :3] = 0
    X[:, 0] = rng.normal(size=n_rows)
    X[7, 2] = 1
    Y = X[:, :6] @ rng.normal(size=(6, 2)) + 0.3 * rng.normal(size=(n_rows, 2))
    X[:, 0] += offset
    return X, Y, 1 + np.arange(n_rows) % 3 - (np.arange(n_rows) == 3)


def assert_same_fit(model, X, Y, weights=None):
    def results(rows):
        model.fit(rows, Y, weights)
        names = "coef_", "lambdas_", "cv_error_", "inclusion_probabilities_", "cv_predictions_"
        found = [getattr(model, name) for name in names if hasattr(model, name)]
        if getattr(model, "store_covariance", False):
            found += [*model.predict(2 * rows[:9], True), *model.predict(X[:9], True)]
        return [np.nan_to_num(each, nan=1) for each in found]

    for got, want in zip(results(sp.csr_array(X)), results(X), strict=True):
        assert relative_error(got, want) < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"unpenalized": [0, 4]},
        {"unpenalized": range(0, 20), "cv": KFold(3)},
        {"feature_groups": np.arange(150) % 20},
        {"standardize": False},
        {"per_target": True},
        {
            "per_target": True,
            "feature_groups": np.arange(150) % 2,
            "cv": KFold(3),
            "standardize": False,
        },
        {"feature_covariates": np.arange(150.0)},
    ],
)
def test_a_wide_default_fit_is_the_dense_one(options):
    model = MultiRidgeCV(random_state=0, store_covariance=True, store_cv_results=True, **options)
    assert_same_fit(model, *problem(*WIDE))


def test_rows_that_batches_have_emptied_and_copies_are_read_as_if_dense():
    X, Y, _ = problem(20, 150, offset=0)
    X, Y = np.vstack([X, -X, X[:2]]), np.vstack([Y, -Y, Y[:2]])
    assert_same_fit(MultiRidgeCV(), X, Y[:, 0])
    assert_same_fit(MultiRidgeCV(fit_intercept=False), X, Y[:, 0])


def test_a_wide_matrix_with_few_columns_in_use():
    X, Y, _ = problem(40, 10)
    assert_same_fit(MultiRidgeCV(KFold(3)), np.pad(X, [(0, 0), (0, 90)]), Y)


def test_a_tall_default_fit_is_the_dense_one_on_the_same_folds():
    model = MultiRidgeCV(KFold(2), store_covariance=True, store_cv_results=True)
    assert_same_fit(model, *problem(*TALL)[:2])


def test_a_tall_fit_that_skips_folds_still_predicts_every_row():
    X, Y, _ = problem(*TALL)
    model = MultiRidgeCV(cv=20, random_state=0, store_cv_results=True)
    got, want = (model.fit(rows, Y).cv_predictions_ for rows in (sp.csr_array(X), X))
    assert relative_error(got, want) < 0.01


@pytest.mark.parametrize("size", [WIDE, TALL])
def test_given_penalties_and_descents(size):
    X, Y, weights = problem(*size)
    lambdas = np.arange(size[1]) % 40 / 10
    descent = MultiRidgeCV(optimizer="adam", init=1.0, max_iter=3, random_state=0)
    for model in MultiRidge(lambdas), MultiRidge([lambdas, 2 * lambdas]), descent:
        assert_same_fit(model, X, Y, weights)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_wide_classifier_is_the_dense_one(n_classes):
    X, Y, _ = problem(*WIDE)
    classes = Y[:, 0].argsort().argsort() * n_classes // len(Y)
    assert_same_fit(MultiRidgeClassifierCV(cv=2), X, classes)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("cv", [4, 40])
def test_the_objective_in_every_form(form, cv, fit_intercept):
    X, Y, weights = problem(40, 60, offset=1e5 * fit_intercept)
    lambdas = np.where(np.arange(60) == 2, 1e-6, np.linspace(0.1, 1, 60))
    options = {"cv": cv, "mu": 0.1, "fit_intercept": fit_intercept, "sample_weight": weights}
    got = CVObjective(sp.coo_matrix(X), Y, **options).value_and_grad(lambdas)
    want = CVObjective(X, Y, **options).value_and_grad(lambdas)
    assert relative_error(np.append(*got), np.append(*want)) < 1e-6


def test_what_needs_an_array_makes_one():
    X, Y, _ = problem(*WIDE, offset=0)
    objective = CVObjective(sp.csr_array(X), Y)
    _, grad = objective.value_and_grad(1.0, "autograd")
    assert relative_error(grad, objective.value_and_grad(1.0)[1]) < 1e-8
    assert_same_fit(MultiRidge(device="torch-cpu"), X, Y)
    X, Y, _ = problem(*TALL)
    assert_same_fit(MultiRidgeCV(KFold(2), "gd", "lasso", max_iter=1), X, Y[:, 0])


def test_repeated_entries_are_summed_and_the_input_is_left_alone():
    X = sp.csr_array(([1.0, 2, 4, 5], [1, 1, 0, 7], [0, 3, 3, 4]), shape=(3, 9))
    got, want = (MultiRidge().fit(rows, [1, 2, 4]).coef_ for rows in (X, X.toarray()))
    assert relative_error(got, want) < 1e-12 and X.nnz == 4
    with pytest.raises(ValueError, match="X contains NaN"):
        CVObjective(X * np.nan, [1, 2, 4], cv=2)


@pytest.mark.parametrize("size", [(200, 40_000), (80_000, 100)])
def test_no_step_holds_a_dense_copy(size, monkeypatch):
    monkeypatch.undo()
    rng = np.random.default_rng(0)
    X = sp.random_array(size, density=0.005, format="csr", rng=rng)
    y = X @ rng.normal(size=size[1]) + 0.1 * rng.normal(size=size[0])
    tracemalloc.start()
    try:
        model = MultiRidgeCV(random_state=0).fit(X, y)
        CVObjective(X, y, fit_intercept=True).value_and_grad(model.lambdas_)
        MultiRidgeCV(cv=2, per_target=True, max_iter=2).fit(X, y)
        MultiRidgeClassifierCV(cv=2).fit(X, y > 0).predict_proba(X)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * X.shape[0] * X.shape[1] / 2
    assert size[0] < size[1] or model.cv_error_ == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("shape", [WIDE, TALL])
def test_a_dense_fit_gives_error_bars_for_sparse_rows(shape):
    X, Y, _ = problem(*shape, offset=0)
    model = MultiRidgeCV(store_covariance=True).fit(X, Y)
    _, got = model.predict(sp.csr_array(X), return_std=True)
    assert relative_error(got, model.predict(X, return_std=True)[1]) < 1e-9


def test_a_tall_fit_for_each_target_is_near_the_dense_one_on_the_same_folds(monkeypatch):
    monkeypatch.setattr(shared, "BATCH", 2)
    X, Y, _ = problem(*TALL)
    Y = np.c_[Y, Y[::-1, 0]]
    model = MultiRidgeCV(KFold(2), per_target=True, store_cv_results=True)
    got, want = (model.fit(rows, Y).predict(X) for rows in (sp.csr_array(X), X))
    assert relative_error(got, want) < 0.05
