"""A few huge entries, such as codes for missing values, cost the loss and gradient no digits."""

import numpy as np
import pytest
from oracle import loss_and_matrix_grad, regression, relative_error
from scipy.sparse import csr_array
from sklearn.model_selection import KFold, LeaveOneOut, PredefinedSplit

from multiridge import CVObjective, MultiRidgeCV
from multiridge._input import sparse

N = 24
SHAPES = pytest.mark.parametrize("n_features", [5, 30], ids=["tall", "wide"])
ONE_SPLIT = PredefinedSplit(np.where(np.arange(N) < 9, 0, -1))
OPTIONS = {"gammas": (1.0, 2.0), "mu": 0.1}
PLACES = {
    "one fold": ([6, 7, 8], 0),
    "one row": (7, [0, 1, 2]),
    "spread": ([0, 12, 23], [0, 1, 2]),
}


def with_outliers(n_features, dtype="f4", size=99_999, place=(7, 0)):
    X, Y, lambdas = regression(N, n_features, 2)
    X[place] = size
    return X.astype(dtype), Y.astype(dtype), 0.3 + abs(lambdas) / 5


def truth(X, Y, cv, lambdas, **options):
    """In float64 and with no centring, the formulas keep the digits that these tests need."""
    return loss_and_matrix_grad(X.astype(float), Y.astype(float), cv, lambdas, **options)


def assert_true(X, Y, cv, lambdas, tolerance=1e-4, **options):
    want_loss, want = truth(X, Y, list(cv.split(X)), lambdas, **options)
    loss, grad = CVObjective(X, Y, cv, **options).value_and_grad(lambdas)
    assert loss == pytest.approx(want_loss, rel=tolerance)
    assert relative_error(grad, np.diag(want)) < tolerance


@SHAPES
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("cv", [KFold(4), LeaveOneOut()], ids=["folds", "leave-one-out"])
def test_in_every_form(n_features, cv, intercept, backend, form):
    X, Y, lambdas = with_outliers(n_features)
    assert_true(X, Y, cv, lambdas, fit_intercept=intercept, **OPTIONS)


@SHAPES
@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
@pytest.mark.parametrize("cv", [KFold(4), LeaveOneOut(), ONE_SPLIT])
def test_several(n_features, cv, place):
    X, Y, lambdas = with_outliers(n_features, place=place)
    assert_true(X, Y, cv, lambdas, fit_intercept=True)


@SHAPES
@pytest.mark.parametrize(("dtype", "size", "tolerance"), [("f4", 1e12, 1e-4), ("f8", 1e10, 1e-11)])
def test_of_any_size(n_features, dtype, size, tolerance):
    X, Y, lambdas = with_outliers(n_features, dtype, size)
    assert_true(X, Y, LeaveOneOut(), lambdas, tolerance, fit_intercept=True)


@SHAPES
def test_beside_zeros_and_an_unseen_column(n_features):
    X, Y, lambdas = with_outliers(n_features, place=(7, [0, 1]))
    X[:7, :2] = X[8:, :2] = 0
    X[[3, 15], 0] = 1
    assert_true(X, Y, LeaveOneOut(), lambdas, fit_intercept=True)


def test_in_a_held_out_target():
    X, Y, lambdas = with_outliers(5, size=1)
    Y[7, 0] = 1e9
    assert_true(X, Y, ONE_SPLIT, lambdas, fit_intercept=True)


@SHAPES
def test_with_weights(n_features):
    X, Y, lambdas = with_outliers(n_features)
    weights = np.arange(N) % 3
    copies = np.repeat(np.arange(N), weights)
    pairs = [(copies[copies != row], copies[copies == row]) for row in np.unique(copies)]
    _, want = truth(X, Y, pairs, lambdas, fit_intercept=True)
    objective = CVObjective(X, Y, LeaveOneOut(), fit_intercept=True, sample_weight=weights)
    assert relative_error(objective.value_and_grad(lambdas)[1], np.diag(want)) < 1e-4


def test_the_matrix_gradient(form):
    X, Y, lambdas = with_outliers(5)
    _, want = truth(X, Y, list(KFold(4).split(X)), lambdas, fit_intercept=True, **OPTIONS)
    got = CVObjective(X, Y, 4, fit_intercept=True, **OPTIONS).matrix_grad(lambdas)
    assert relative_error(got, want) < 1e-4


@SHAPES
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("cv", [KFold(4), LeaveOneOut()])
def test_a_sparse_matrix(n_features, cv, intercept, monkeypatch):
    monkeypatch.setattr(sparse, "_DENSEST", np.inf)
    monkeypatch.setattr(sparse, "_SMALL", 0)
    X, Y, lambdas = with_outliers(n_features, "f8", 1e10)
    X[abs(X) < 0.7] = 0
    _, want = truth(X, Y, list(cv.split(X)), lambdas, fit_intercept=intercept)
    objective = CVObjective(csr_array(X), Y, cv, fit_intercept=intercept)
    assert objective._data.is_sparse
    assert relative_error(objective.value_and_grad(lambdas)[1], np.diag(want)) < 1e-6


@SHAPES
@pytest.mark.parametrize("cv", [KFold(4), LeaveOneOut()])
def test_a_descent_takes_the_true_step(n_features, cv):
    X, Y, lambdas = with_outliers(n_features)
    _, want = truth(X, Y, list(cv.split(X)), lambdas, fit_intercept=True)
    rate = 0.01 / abs(np.diag(want)).max()
    model = MultiRidgeCV(cv, "gd", lambdas, learning_rate=rate, max_iter=1, standardize=False)
    assert relative_error(lambdas - model.fit(X, Y).lambdas_, rate * np.diag(want)) < 1e-2


@SHAPES
@pytest.mark.parametrize("cv", [KFold(4), LeaveOneOut()], ids=["folds", "leave-one-out"])
def test_rows_of_them_that_make_columns_collinear_in_float32(n_features, cv, form):
    X, Y, lambdas = with_outliers(n_features, place=np.ix_([7, 20], [0, 1, 2]))
    assert_true(X, Y, cv, lambdas, 1e-3, fit_intercept=True)
    single, double = (CVObjective(X.astype(t), Y.astype(t), cv) for t in ("f4", "f8"))
    assert single(lambdas).dtype == single.matrix_grad(lambdas).dtype == np.float32
    assert relative_error(single.matrix_grad(lambdas), double.matrix_grad(lambdas)) < 1e-3
