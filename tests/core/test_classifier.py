import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, LeaveOneOut, StratifiedKFold, TimeSeriesSplit

from multiridge import MultiRidgeClassifierCV


def classes(n_rows, n_features, n_classes=2, seed=0):
    """X, y and the true probabilities, which depend on the first three columns."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    truth = softmax(X[:, :3] @ (1.5 * rng.normal(size=(3, n_classes))), axis=1)
    y = (rng.random((n_rows, 1)) > truth.cumsum(1)).sum(1)
    return X, y, truth


@pytest.mark.parametrize("shape", [(200, 3), (40, 50)])
@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(("intercept", "standardize"), [(True, True), (False, False)])
def test_at_its_penalties_it_is_scikit_learns_solution(shape, n_classes, intercept, standardize):
    X, y, _ = classes(*shape, n_classes)
    X = X * np.linspace(1, 3, shape[1]) + 0.5
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y))
    got = MultiRidgeClassifierCV(fit_intercept=intercept, standardize=standardize)
    got.fit(X, y, weights)
    spreads = np.sqrt(np.cov(X.T, aweights=weights, ddof=0).diagonal()) if standardize else 1
    scales = got.lambdas_ * spreads
    options = {"solver": "newton-cholesky", "tol": 1e-12, "fit_intercept": intercept}
    want = LogisticRegression(C=1 / weights.sum(), **options).fit(X / scales, y, weights)
    assert_allclose(got.coef_, want.coef_ / scales, rtol=0, atol=1e-7)
    assert_allclose(got.intercept_, want.intercept_, rtol=0, atol=1e-7)
    assert_allclose(got.predict_proba(X), want.predict_proba(X / scales), rtol=0, atol=1e-7)


@pytest.mark.parametrize("shape", [(120, 6), (60, 80)])
def test_free_columns_have_no_penalty_and_a_group_has_one(shape):
    X, y, _ = classes(*shape, 3)
    groups = np.arange(shape[1]) // 3
    frame = pd.DataFrame(X).add_prefix("x")
    model = MultiRidgeClassifierCV(feature_groups=groups, unpenalized=["x5"]).fit(frame, y)
    assert model.lambdas_[5] == 0
    assert_allclose(model.lambdas_[:3], model.lambdas_[0])
    assert model.lambdas_[0] < model.lambdas_[3]
    pull = (np.eye(3)[y] - model.predict_proba(frame)).T @ X / len(X)
    assert_allclose(pull, model.coef_ * X.var(0) * model.lambdas_**2, atol=1e-9)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_it_finds_few_features_among_many_and_is_calibrated(n_classes):
    X, y, truth = classes(5400, 200, n_classes)
    model = MultiRidgeClassifierCV().fit(X[:400], y[:400])
    X, y, truth = X[400:], y[400:], truth[400:]
    found = model.predict_proba(X)
    assert log_loss(y, found) < 1.2 * log_loss(y, truth)
    assert found.max(1).mean() == pytest.approx(model.score(X, y), abs=0.06)
    assert model.cv_error_ == pytest.approx(log_loss(y, found), rel=0.25)
    assert model.feature_importances_.argmax() < 3


@pytest.mark.parametrize("seed", range(3))
def test_it_stays_unsure_of_shuffled_labels(seed):
    X = np.random.default_rng(seed).normal(size=(1060, 500))
    y = np.arange(len(X)) % 2
    model = MultiRidgeClassifierCV().fit(X[:60], y[:60])
    assert log_loss(y[60:], model.predict_proba(X[60:])) < 1.1 * np.log(2)


@pytest.mark.parametrize("cv", [5, GroupKFold(4)])
def test_groups_keep_near_copies_from_flattering_the_fit(cv):
    rng = np.random.default_rng(0)
    groups = np.arange(120) // 4
    X = rng.normal(size=(30, 60))[groups] + 0.1 * rng.normal(size=(120, 60))
    y = groups % 2
    assert MultiRidgeClassifierCV().fit(X, y).cv_error_ < 0.1
    assert MultiRidgeClassifierCV(cv).fit(X, y, groups=groups).cv_error_ > 0.5


@pytest.mark.parametrize("cv", [None, 30, LeaveOneOut(), StratifiedKFold(3), TimeSeriesSplit(3)])
def test_any_splitter(cv):
    X, y, _ = classes(30, 4)
    assert MultiRidgeClassifierCV(cv).fit(X, y).score(X, y) > 0.7


@pytest.mark.parametrize("names", [["b", "a"], [True, False], [7, -1], [2.0, 1.0]])
def test_any_labels(names):
    X, y, _ = classes(60, 4)
    labels = pd.Series(np.array(names)[y], dtype="category")
    model = MultiRidgeClassifierCV().fit(X, labels)
    assert model.classes_.tolist() == names[::-1]
    assert model.score(X, labels) > 0.7


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3.0}])
def test_class_weights_multiply_the_rows_weights(class_weight):
    X, y, _ = classes(80, 5)
    weights = np.linspace(1, 2, len(y))
    factors = 1 / np.bincount(y, weights) if class_weight == "balanced" else np.array([3, 1])
    got = MultiRidgeClassifierCV(class_weight=class_weight).fit(X, y, weights)
    assert_allclose(got.coef_, MultiRidgeClassifierCV().fit(X, y, weights * factors[y]).coef_)


@pytest.mark.parametrize("names", [["0", "1"], ["007", "7"], [0.0, 1.0], [False, True]])
def test_class_weights_are_found_under_any_labels(names):
    X, y, _ = classes(40, 3)
    got = MultiRidgeClassifierCV(class_weight={names[1]: 5}).fit(X, np.array(names)[y])
    assert_allclose(got.coef_, MultiRidgeClassifierCV().fit(X, y, 1 + 4 * y).coef_)


def test_a_class_without_weight_is_left_out():
    X, y, _ = classes(90, 5, 3)
    want = MultiRidgeClassifierCV().fit(X[y != 1], y[y != 1])
    by_class = MultiRidgeClassifierCV(class_weight={1: 0}).fit(X, y)
    for got in (by_class, MultiRidgeClassifierCV().fit(X, y, y != 1)):
        assert_array_equal(got.classes_, [0, 2])
        assert_allclose(got.coef_, want.coef_)


def test_units_and_precision_change_no_probability():
    X, y, _ = classes(80, 5, 3)
    other = (X * np.logspace(-6, 6, 5)).astype(np.float32)
    want = MultiRidgeClassifierCV().fit(X, y).predict_proba(X)
    assert_allclose(MultiRidgeClassifierCV().fit(other, y).predict_proba(other), want, atol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_features", [3, 40])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("free", [None, [0]])
def test_separable_classes_get_a_finite_fit(n_features, n_classes, free):
    y = np.arange(30) % n_classes
    X = np.random.default_rng(0).normal(size=(30, n_features))
    X[:, 0] += 20 * y
    model = MultiRidgeClassifierCV(unpenalized=free).fit(X, y)
    assert np.isfinite(model.predict_log_proba(X)).all()
    assert log_loss(y, model.predict_proba(X)) < 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("counts", [(38, 2), (19, 19, 2), (20, 19, 1)])
def test_a_rare_class_gets_its_share(counts):
    y = np.repeat(range(len(counts)), counts)
    X = np.random.default_rng(0).normal(size=(40, 5))
    shares = MultiRidgeClassifierCV().fit(X, y).predict_proba(X).mean(0)
    assert_allclose(shares, np.divide(counts, 40))


def test_constant_columns_leave_the_classes_shares():
    model = MultiRidgeClassifierCV().fit(np.ones((20, 2)), np.arange(20) < 5)
    assert_allclose(model.predict_proba([[3, 4]]), [[0.75, 0.25]])


ROWS = np.arange(20)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"y": ["a"] * 20}, r"at least two classes, but y has 1 class.*'a'"),
        ({}, {"y": ROWS == 0}, "cv must test at least two classes"),
        ({"cv": 2}, {"groups": ROWS % 2}, "cv must test at least two classes"),
        ({}, {"y": ROWS / 7}, "Unknown label type: continuous"),
        ({}, {"y": ["a", "b", "a", None] * 5}, "y.*missing labels"),
        ({}, {"y": np.eye(20, 2)}, "y should be a 1d array"),
        ({}, {"y": ROWS[:10] % 2}, "X has 20 rows"),
        ({}, {"X": da.ones((20, 3))}, "does not support Dask"),
        ({"cv": 1}, {}, "cv must be at least 2"),
        ({"class_weight": "even"}, {}, "Invalid class_weight"),
        ({"class_weight": {"1": 2}}, {}, r"class_weight: it names \['1'\].* are \[0, 1\]"),
        ({"class_weight": {0: -1}}, {}, "class_weight must be finite and 0 or more"),
    ],
)
def test_bad_input_is_named_and_leaves_no_fit(options, arguments, message):
    model = MultiRidgeClassifierCV(**options)
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(**{"X": classes(20, 3)[0], "y": ROWS % 2} | arguments)
    assert not hasattr(model, "classes_")


def test_levels_that_a_fold_lacks_do_not_make_it_overconfident():
    rng = np.random.default_rng(0)
    X, chances = rng.normal(size=(3300, 10)), 1 / np.arange(1, 151)
    towns = rng.choice(150, len(X), p=chances / chances.sum())
    logits = X @ rng.normal(size=10) / 2 + rng.normal(size=150)[towns] / 2
    X, y = np.c_[X, towns[:, None] == np.unique(towns[:300])], rng.random(3300) < expit(logits)
    model = MultiRidgeClassifierCV().fit(X[:300], y[:300])
    loss = log_loss(y[300:], model.predict_proba(X[300:]))
    assert loss < 1.15 * log_loss(y[300:], expit(logits[300:]))
    assert model.cv_error_ == pytest.approx(loss, rel=0.15)
