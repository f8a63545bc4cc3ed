"""Left-out predictions, error bars and inclusion probabilities."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression
from scipy.sparse import random_array
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

from multiridge import MultiRidge, MultiRidgeCV
from multiridge._tuning.spectral.inclusion import related
from multiridge.benchmarks.workloads.honesty import claims
from multiridge.benchmarks.workloads.honesty.kinds import Kind

STORED = {"store_covariance": True, "store_cv_results": True}
PAIRS = {"per_target": True, "feature_groups": np.arange(6) // 3, "standardize": False}


@pytest.mark.parametrize("options", [{}, {"cv": KFold(3)}, {"per_target": True}, {"mu": 0.1}])
def test_storing_changes_no_fit_and_the_predictions_give_its_error(shape, options):
    X, Y, _ = regression(*shape, 3)
    X[1], Y[1] = X[0], Y[0]
    weights = np.arange(1, len(X) + 1) % 4
    plain = MultiRidgeCV(random_state=0, max_iter=4, **options).fit(X, Y, weights)
    model = MultiRidgeCV(**plain.get_params() | STORED).fit(X, Y, weights)
    assert_array_equal(model.coef_, plain.coef_)
    error = np.average((Y - model.cv_predictions_) ** 2, 0, weights).mean()
    assert_allclose([error, model.cv_error_], plain.cv_error_)
    assert_allclose(model.cv_predictions_[weights == 0], model.predict(X[weights == 0]))


def test_left_out_predictions_of_least_squares_are_exact():
    X, y, _ = regression(20, 3)
    model = MultiRidgeCV(unpenalized=[0, 1, 2], store_cv_results=True).fit(X, y)
    fits = (MultiRidge(0).fit(np.delete(X, i, 0), np.delete(y, i)) for i in range(20))
    assert_allclose(model.cv_predictions_, [fit.predict(X)[i] for i, fit in enumerate(fits)])


@pytest.mark.parametrize(
    ("n_rows", "options"),
    [(10_000, {}), (900, {"cv": KFold(3)}), (300, PAIRS), (300, PAIRS | {"cv": KFold(3)})],
)
def test_a_tuning_that_scores_no_single_rows_still_predicts_them(n_rows, options):
    X, Y, _ = regression(n_rows, 6, 2)
    plain = MultiRidgeCV(random_state=0, **options).fit(X, Y)
    model = MultiRidgeCV(random_state=0, **options, **STORED).fit(X, Y)
    assert_array_equal(model.coef_, plain.coef_)
    assert_allclose(np.mean((Y - model.cv_predictions_) ** 2), model.cv_error_)
    assert_allclose(model.cv_error_, plain.cv_error_, rtol=0.02)
    assert model.cv_error_ > np.mean((Y - model.predict(X)) ** 2)


def test_a_row_that_is_never_held_out_has_no_prediction():
    X, y, _ = regression(40, 5)
    model = MultiRidgeCV(TimeSeriesSplit(3), **STORED).fit(X, y)
    assert_array_equal(np.isnan(model.cv_predictions_), np.arange(40) < 10)
    assert np.isfinite([model.cv_error_, *model.predict(X, return_std=True)[1]]).all()


@pytest.mark.parametrize("per_target", [False, True])
def test_error_bars_follow_the_posterior_variance(shape, per_target, backend):
    X, Y, _ = regression(*shape, 2)
    new = np.arange(1, 6)[:, None] * regression(5, shape[1], seed=1)[0]
    model = MultiRidgeCV(per_target=per_target, unpenalized=[1], **STORED).fit(X, Y)
    mean, std = pickle.loads(pickle.dumps(model)).predict(new, return_std=True)
    assert_array_equal(mean, model.predict(new))
    Z, z = ((rows - X.mean(0)) / X.std(0) for rows in (X, new))
    for own, lambdas in zip(std.T, np.broadcast_to(model.lambdas_, (2, shape[1])), strict=True):
        covariance = np.linalg.inv(Z.T @ Z + len(Z) * np.diag(lambdas**2))
        noise = own**2 / (1 + 1 / len(Z) + (z @ covariance * z).sum(1))
        assert_allclose(noise, noise[0])


@pytest.mark.parametrize("n_features", [10, 400])
@pytest.mark.parametrize("per_target", [False, True])
def test_intervals_cover_each_target_at_its_own_noise(n_features, per_target):
    X, Y, _ = regression(1200, n_features, 2)
    Y[:, 1] += 3 * np.random.default_rng(1).standard_t(4, len(Y))
    model = MultiRidgeCV(per_target=per_target, **STORED).fit(X[:200], Y[:200])
    mean, std = model.predict(X[200:], return_std=True)
    assert_allclose((abs(Y[200:] - mean) < 1.96 * std).mean(0), 0.95, atol=0.04)
    assert (model.predict(30 * X[200:], return_std=True)[1].mean(0) > 2 * std.mean(0)).all()


def test_intervals_allow_for_words_that_no_training_row_has():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((600, 3000)) < 0.003)
    y = X @ rng.normal(size=3000)
    model = MultiRidgeCV(**STORED).fit(X[:200], y[:200])
    mean, std = model.predict(X[200:], return_std=True)
    assert np.mean(abs(y[200:] - mean) < 1.96 * std) == pytest.approx(0.95, abs=0.03)


def test_repeated_rows_give_the_error_bars_of_their_weights(shape):
    X, y, _ = regression(*shape)
    counts = 1 + np.arange(len(X)) % 3
    weighted = MultiRidgeCV(**STORED).fit(X, y, counts)
    repeated = MultiRidgeCV(**STORED).fit(X.repeat(counts, 0), y.repeat(counts))
    assert_allclose(repeated.predict(X + 1, True), weighted.predict(X + 1, True), rtol=1e-6)


def test_a_default_fit_keeps_no_rows_even_after_one_that_did():
    X, y, _ = regression(60, 200)
    model = MultiRidgeCV(**STORED).fit(X, y)
    assert len(pickle.dumps(model)) > X.nbytes
    model.set_params(store_covariance=False, store_cv_results=False).fit(X, y)
    assert len(pickle.dumps(model)) < X.nbytes / 10
    assert not hasattr(model, "cv_predictions_")
    with pytest.raises(ValueError, match="store_covariance=True"):
        model.predict(X, return_std=True)
    with pytest.raises(NotFittedError):
        MultiRidgeCV().predict(X, return_std=True)


@pytest.mark.parametrize("option", STORED)
def test_fits_without_unseen_rows_refuse_to_store(option):
    X, y, _ = regression(30, 3)
    with pytest.raises(ValueError, match=f"{option}=True cannot be combined with optimizer"):
        MultiRidgeCV(optimizer="adam", **{option: True}).fit(X, y)
    with pytest.raises(ValueError, match=f"{option}=True cannot be combined with Dask"):
        MultiRidgeCV(**{option: True}).fit(da.from_array(X), y)
    with pytest.raises(ValueError, match=f"{option} must be True or False"):
        MultiRidgeCV(**{option: "yes"}).fit(X, y)


def test_probabilities_find_the_true_features_and_none_for_a_shuffled_target():
    X, _, _ = regression(100, 300)
    y = X[:, :4].sum(1) + X[::-1, 9]
    found = MultiRidgeCV().fit(X, y).inclusion_probabilities_
    assert_array_equal(np.flatnonzero(found > 0.9), range(4))
    shuffled = (np.random.default_rng(seed).permutation(y) for seed in range(10))
    assert sum(MultiRidgeCV().fit(X, y).inclusion_probabilities_.max() > 0.9 for y in shuffled) < 2


def test_probabilities_follow_the_columns_roles_and_each_target():
    X, _, _ = regression(100, 20)
    X[:, 5] = 1
    Y = X[:, :2] + 0.3 * X[::-1, 8:10]
    groups = np.minimum(np.arange(20), 17)
    model = MultiRidgeCV(per_target=True, feature_groups=groups, unpenalized=[4]).fit(X, Y)
    found = model.inclusion_probabilities_
    assert [list(np.flatnonzero(row > 0.9)) for row in found] == [[0, 4], [1, 4]]
    assert not found[:, 5].any() and not np.ptp(found[:, 17:], axis=1).any()
    model = MultiRidgeCV().fit(X, Y).set_params(optimizer="adam", max_iter=1).fit(X, Y)
    with pytest.raises(AttributeError, match="They need a fit with optimizer='auto'"):
        _ = model.inclusion_probabilities_


@pytest.mark.parametrize("shared", ["mean", "factor"])
def test_what_all_columns_share_gives_none_of_them_credit(shared):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(100, 20)) + 3 * (1 if shared == "mean" else rng.normal(size=(100, 1)))
        y = X[:, :3].sum(1) + rng.normal(size=100)
        found = MultiRidgeCV(fit_intercept=shared == "factor").fit(X, y).inclusion_probabilities_
        assert found[:3].min() > 0.9 and (found[3:] > 0.9).sum() <= 1


@pytest.mark.parametrize("spread", [0, 0.5], ids=["copies", "repeated readings"])
def test_a_target_that_is_constant_within_groups(spread):
    groups = np.arange(240) // 6
    for seed in range(3):
        rng = np.random.default_rng(seed)
        levels, noise = rng.normal(size=(40, 40))[groups], rng.normal(size=40)[groups]
        X = levels + spread * rng.normal(size=levels.shape)
        for y, expected in ((noise, []), (3 * levels[:, 0] + noise, [0])):
            found = MultiRidgeCV(random_state=0).fit(X, y, groups=groups).inclusion_probabilities_
            assert list(np.flatnonzero(found > 0.9)) == expected


def test_a_copy_of_a_target_is_no_further_evidence():
    X, y, _ = regression(60, 20)
    one, many = (
        MultiRidgeCV().fit(X, Y).inclusion_probabilities_ for Y in (y, np.outer(y, range(9)))
    )
    assert_allclose(many, one, atol=1e-6)


def test_probabilities_are_withheld_where_the_folds_hide_how_rows_are_related():
    X, y, _ = regression(60, 6)
    groups = np.arange(60) % 12
    model = MultiRidgeCV(list(GroupKFold(3).split(X, y, groups)))
    with pytest.raises(AttributeError, match="do not say which rows are related. Pass groups"):
        _ = model.fit(X, y).inclusion_probabilities_
    assert model.fit(X, y, groups=groups).inclusion_probabilities_.max() > 0.9
    shuffled = MultiRidgeCV(KFold(3, shuffle=True, random_state=0)).fit(X, y)
    assert_allclose(
        shuffled.inclusion_probabilities_, MultiRidgeCV().fit(X, y).inclusion_probabilities_
    )


def test_probabilities_are_withheld_where_groups_would_fill_a_sparse_matrix(monkeypatch):
    monkeypatch.setattr(related, "_MOST_FILL", 0)
    X = random_array((150, 3000), density=0.002, rng=0)
    model = MultiRidgeCV().fit(X, X @ np.ones(3000), groups=np.arange(150) % 5)
    with pytest.raises(AttributeError, match="would make the sparse X dense"):
        _ = model.inclusion_probabilities_


def test_intervals_on_six_rows_cover():
    fits = claims.fits(Kind(6, 3), range(100), "none", store_covariance=True)
    assert 0.92 < claims.coverage(fits) < 0.98


def test_no_error_is_claimed_where_the_free_columns_fit_every_row():
    X, y, _ = regression(5, 4)
    model = MultiRidgeCV(unpenalized=range(4), store_covariance=True).fit(X, y)
    assert np.isnan(model.cv_error_)
    with pytest.raises(ValueError, match="too few rows to measure the noise"):
        model.predict(X, return_std=True)


def test_the_units_of_a_column_that_is_zero_in_training_change_no_error_bar():
    X, y, _ = regression(60, 8)
    X[:40, 7] = 0
    model = MultiRidgeCV(fit_intercept=False, store_covariance=True)
    small, large = (model.fit(Z[:40], y[:40]).predict(Z[40:], True) for Z in (X, 1000 * X))
    assert_allclose(large, small, rtol=1e-6)
