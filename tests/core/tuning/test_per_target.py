"""`per_target=True`, with a penalty per feature or per group, and `MultiRidge` with its result."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, LeaveOneOut, TimeSeriesSplit
from sklearn.utils.estimator_checks import check_estimator

from multiridge import MultiRidge, MultiRidgeCV
from multiridge._estimators import base
from multiridge._solvers import refit
from multiridge._tuning.spectral import per_target
from multiridge._tuning.spectral.per_target import shared

BANDS = np.arange(60) // 20
both_kinds = pytest.mark.parametrize("groups", [None, BANDS], ids=["features", "groups"])


@pytest.fixture(autouse=True)
def mixes_for_few_targets(monkeypatch):
    """So that small cases test the search that thousands of targets get."""
    monkeypatch.setattr(per_target, "FEW_TARGETS", 1)


def draw(support, n_rows=50, noise=0.5, seed=0):
    """Training rows, and a model's error for each target. `support` is (targets, 60)."""
    rng = np.random.default_rng(seed)
    coef = rng.normal(size=support.shape) * support
    coef /= np.linalg.norm(coef, axis=1, keepdims=True)
    X = rng.normal(size=(n_rows, 60))
    Y = X @ coef.T + noise * rng.normal(size=(n_rows, len(coef)))
    return X, Y, lambda model: ((model.coef_ - coef) ** 2).sum(1) + noise**2


def one_band_each(n_targets=12):
    return np.arange(n_targets)[:, None] % 3 == BANDS


def fit(X, Y, groups=None, sample_weight=None, **options):
    model = MultiRidgeCV(per_target=True, feature_groups=groups, random_state=0, **options)
    return model.fit(X, Y, sample_weight)


def ridge(X, Y):
    return RidgeCV(np.logspace(-2, 4, 25), alpha_per_target=True).fit(X, Y)


def test_scikit_learn_conventions():
    check_estimator(MultiRidgeCV(per_target=True), on_skip=None)


@pytest.mark.parametrize("cv", [5, KFold(5)])
@pytest.mark.parametrize("n_rows", [50, 90])
def test_each_target_finds_its_group(cv, n_rows):
    X, Y, error = draw(one_band_each(), n_rows)
    model = fit(X, Y, BANDS, cv=cv)
    assert_array_equal(model.lambdas_, model.lambdas_[:, ::20][:, BANDS])
    assert_array_equal(BANDS[model.lambdas_.argmin(1)], np.arange(12) % 3)
    assert error(model).mean() < 0.8 * error(ridge(X, Y)).mean()
    assert model.cv_error_ == pytest.approx(error(model).mean(), rel=0.3)


@pytest.mark.parametrize("cv", [5, KFold(5)])
def test_each_target_finds_its_features(cv):
    X, Y, error = draw(np.arange(60) // 3 == np.arange(20)[:, None])
    model = fit(X, Y, cv=cv)
    rivals = ridge(X, Y), MultiRidgeCV().fit(X, Y)
    assert error(model).mean() < 0.7 * min(error(rival).mean() for rival in rivals)
    assert model.cv_error_ == pytest.approx(error(model).mean(), rel=0.3)


@both_kinds
def test_weak_targets_borrow_from_the_others(groups):
    X, Y, error = draw(np.tile(np.arange(60) < (8 if groups is None else 20), (30, 1)), noise=1)
    alone = MultiRidge([fit(X, y, groups).lambdas_[0] for y in Y.T]).fit(X, Y)
    assert error(fit(X, Y, groups)).mean() < 0.97 * error(alone).mean()


@both_kinds
def test_one_large_target_changes_no_other(groups):
    X, Y, error = draw(one_band_each())
    model = fit(X, Y * np.append(1000, np.ones(11)), groups)
    assert_allclose(model.lambdas_, fit(X, Y, groups).lambdas_, rtol=1e-6)
    assert error(model)[1:].mean() < error(ridge(X, Y))[1:].mean()


@both_kinds
@pytest.mark.parametrize("n_rows", [40, 90])
@pytest.mark.parametrize("cv", [5, LeaveOneOut(), TimeSeriesSplit(3)])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False, "standardize": False}])
def test_the_penalties_are_the_model(groups, n_rows, cv, options):
    X, Y, _ = draw(one_band_each(4), n_rows)
    X[:, 7], Y[:, 3], weights = 0, 2, np.arange(n_rows) % 4
    model = fit(X, Y, groups, weights, cv=cv, unpenalized=[1], **options)
    assert_array_equal(model.lambdas_ == 0, np.tile(np.arange(60) == 1, (4, 1)))
    again = MultiRidge(model.lambdas_, **options).fit(X, Y, weights)
    assert_allclose(again.predict(X), model.predict(X), atol=1e-8)
    for lambdas, y, predictions in zip(model.lambdas_, Y.T, model.predict(X).T, strict=True):
        single = MultiRidge(lambdas, **options).fit(X, y, weights)
        assert_allclose(single.predict(X), predictions, atol=1e-6)


@both_kinds
def test_a_weight_is_a_repeat(groups):
    X, Y, _ = draw(one_band_each(3))
    weights = np.arange(50) % 3
    repeated = fit(X.repeat(weights, 0), Y.repeat(weights, 0), groups)
    assert_allclose(fit(X, Y, groups, weights).coef_, repeated.coef_, atol=1e-6)


@both_kinds
def test_related_rows_are_held_out_together(groups):
    rng, people = np.random.default_rng(0), np.arange(80) // 4
    X = rng.normal(size=(20, 60))[people] + 0.1 * rng.normal(size=(80, 60))
    Y = rng.normal(size=(20, 8))[people] + 0.1 * rng.normal(size=(80, 8))
    model = MultiRidgeCV(per_target=True, feature_groups=groups, random_state=0)
    assert model.fit(X, Y).cv_error_ < 0.1
    assert model.fit(X, Y, groups=people).cv_error_ > 0.7


@both_kinds
@pytest.mark.parametrize("cv", [5, KFold(3)])
@pytest.mark.parametrize(("dtype", "device"), [("f4", None), ("f8", "torch-cpu")])
def test_precisions_and_devices_agree(groups, cv, dtype, device):
    X, Y, _ = draw(one_band_each(4))
    model = fit(X.astype(dtype), Y.astype(dtype), groups, cv=cv, device=device)
    assert model.coef_.dtype == dtype
    assert_allclose(model.coef_, fit(X, Y, groups, cv=cv).coef_, atol=1e-3)


@both_kinds
@pytest.mark.parametrize("X", [np.ones((9, 60)), np.eye(9, 60)], ids=["constant", "one group"])
def test_columns_that_say_nothing(groups, X):
    assert np.isfinite(fit(X, np.eye(9, 2), groups, cv=KFold(3)).lambdas_).all()
    assert not fit(X, np.eye(9, 2), groups, unpenalized=range(60)).lambdas_.any()


@both_kinds
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cv", [5, KFold(2)])
def test_a_constant_target_in_float32(groups, cv, device):
    X, Y, _ = draw(one_band_each(3))
    Y[:, 1] = 7
    single, double = (
        fit(X.astype(np.float32), Y, groups, cv=cv, device=device),
        fit(X, Y, groups, cv=cv),
    )
    assert_allclose(single.predict(X)[:, 1], 7)
    assert_allclose(single.coef_, double.coef_, atol=0.01)


@both_kinds
@pytest.mark.parametrize("cv", [5, KFold(3)])
def test_constant_targets_change_no_other(groups, cv):
    X, Y, _ = draw(one_band_each(6))
    padded = fit(X, np.c_[np.full((50, 20), 0.1), Y], groups, cv=cv)
    assert_allclose(padded.coef_[20:], fit(X, Y, groups, cv=cv).coef_, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 30])
def test_a_groups_units_hardly_matter_unstandardised(unit):
    X, Y, _ = draw(one_band_each())
    units = np.where(BANDS == 0, unit, 1)
    scaled, plain = (fit(each, Y, BANDS, standardize=False) for each in (X * units, X))
    assert_allclose(scaled.coef_ * units, plain.coef_, atol=0.05)


def test_groups_of_rare_columns_with_skewed_targets_keep_up_with_ridge():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(1080, 20)), rng.random((1080, 280)) < 0.02]
    Y = X[:, :20] @ rng.normal(size=(20, 8)) / 4 + rng.lognormal(size=(1080, 8))
    X /= X[:80].std(0) + (X[:80].std(0) == 0)
    models = fit(X[:80], Y[:80], np.digitize(range(300), [20, 100])), ridge(X[:80], Y[:80])
    ours, theirs = (np.mean((model.predict(X[80:]) - Y[80:]) ** 2) for model in models)
    assert ours < theirs


@pytest.mark.parametrize("n_targets", [1, 6])
def test_one_group_is_a_ridge_for_each_target(n_targets):
    X, Y, error = draw(np.ones((n_targets, 60)), n_rows=100)
    model = fit(X, Y, np.zeros(60))
    assert not np.ptp(model.lambdas_, axis=1).any()
    ideal = MultiRidge(0.5 * (60 / 100) ** 0.5).fit(X, Y)  # from the true noise and signal
    assert error(model).mean() < 1.1 * error(ideal).mean()


def test_very_tall_data_keeps_its_targets_apart():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 4))
    model = fit(X, X[:, [0, 3]] + rng.normal(size=(10_000, 2)), [0, 0, 1, 1])
    assert_array_equal(model.lambdas_.argmin(1), [0, 2])


def test_batches_do_not_change_the_groups_result(monkeypatch):
    X, Y, error = draw(one_band_each(30))
    whole = error(fit(X, Y, BANDS)).mean(), error(fit(X, Y)).mean()
    monkeypatch.setattr(shared, "BATCH", 16)
    monkeypatch.setattr(refit, "_BATCH", 1)
    assert_allclose([error(fit(X, Y, BANDS)).mean(), error(fit(X, Y)).mean()], whole, rtol=0.03)


def test_many_targets_share_few_models_in_bounded_memory():
    X, Y, _ = draw(one_band_each(6000), n_rows=200)
    tracemalloc.start()
    model = fit(X, Y, BANDS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * (Y.nbytes + model.coef_.nbytes)
    assert len(np.unique(model.lambdas_, axis=0)) <= 96


def test_the_final_fit_runs_before_the_table_of_penalties_is_made(monkeypatch):
    X, Y, _ = draw(one_band_each(500))
    heights, fit_each = [], base.fit_each

    def spy(data, lambdas, models):
        heights.append(len(lambdas))
        return fit_each(data, lambdas, models)

    monkeypatch.setattr(base, "fit_each", spy)
    assert fit(X, Y, BANDS).lambdas_.shape == (500, 60) and heights[0] <= 96


@both_kinds
def test_one_target_and_progress(groups, capsys):
    X, Y, _ = draw(one_band_each(1))
    model = fit(X, Y[:, 0], groups, verbose=1)
    assert (model.lambdas_.shape, model.coef_.shape) == ((1, 60), (60,))
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "option",
    [{"optimizer": "adam"}, {"init": np.ones(60)}, {"mu": "auto"}, {"gammas": [1, 2]}],
    ids=str,
)
def test_a_descent_is_refused_by_name(option):
    with pytest.raises(ValueError, match=f"per_target=True cannot be combined with {min(option)}"):
        fit(*draw(one_band_each())[:2], **option)


def test_dask_takes_given_penalties_but_is_refused_for_tuning():
    X, Y, _ = draw(one_band_each(3), n_rows=90)
    with pytest.raises(ValueError, match="per_target=True cannot be combined with Dask"):
        fit(da.from_array(X), Y)
    model = MultiRidge(0.1 + one_band_each(3))
    assert_allclose(model.fit(da.from_array(X), Y).coef_, model.fit(X, Y).coef_)


@pytest.mark.parametrize(
    ("lambdas", "message"),
    [
        (np.ones((3, 2)), r"shape \(3, 2\), but \(targets, columns\) is \(2, 3\)"),
        (np.full((2, 3), np.nan), "NaN"),
        (pd.DataFrame(np.ones((2, 3)), columns=[*"cbd"]), "no rows for X's column 'a'"),
    ],
)
def test_bad_tables_of_penalties(lambdas, message):
    with pytest.raises(ValueError, match=message):
        MultiRidge(lambdas).fit(pd.DataFrame(np.eye(3), columns=[*"abc"]), np.eye(3, 2))


def test_the_search_falls_back_on_ridge_for_skewed_targets_of_rare_columns():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((1650, 300)) < 0.02)
    Y = X @ rng.normal(0, 0.3, (300, 40)) + rng.lognormal(size=(1650, 40))
    models = fit(X[:150], Y[:150], np.arange(300) % 3), ridge(X[:150], Y[:150])
    ours, theirs = (((model.predict(X[150:]) - Y[150:]) ** 2).mean(0) for model in models)
    assert ours.mean() < 1.02 * theirs.mean() and (ours / theirs).max() < 1.3


@pytest.mark.parametrize("cv", [5, KFold(3)])
def test_the_order_of_columns_and_targets_does_not_matter(cv):
    X, Y, _ = draw(one_band_each(120) | (np.arange(60) % 7 == 0))
    order = np.random.default_rng(0).permutation(60)[::-1]
    moved = fit(X[:, order], Y[:, ::-1], BANDS[order], cv=cv)
    assert_allclose(moved.coef_[::-1], fit(X, Y, BANDS, cv=cv).coef_[:, order], atol=1e-6)
