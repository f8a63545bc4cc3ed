import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit

from multiridge import MultiRidge, MultiRidgeCV
from multiridge._input import local
from multiridge._tuning.default import auto
from multiridge._tuning.default.guard import stack

pytestmark = pytest.mark.filterwarnings("error")


def draw(n_rows, n_features, n_used, noise=1.0, n_targets=1, seed=0):
    """X, y, and the exact test error of a model, for a signal of variance 1 per target."""
    rng = np.random.default_rng(seed)
    coef = np.zeros((n_targets, n_features))
    coef[:, :n_used] = rng.standard_normal((n_targets, n_used))
    coef /= np.linalg.norm(coef, axis=1, keepdims=True) if n_used else 1
    X = rng.standard_normal((n_rows, n_features))
    Y = X @ coef.T + noise * rng.standard_normal((n_rows, n_targets))

    def error(model):
        return np.mean(((model.coef_ - coef) ** 2).sum(1) + model.intercept_**2) + noise**2

    return X, Y[:, 0] if n_targets == 1 else Y, error


def fit(X, y, groups=None, **options):
    return MultiRidgeCV(random_state=0, **options).fit(X, y, groups=groups)


def ridge(X, y):
    return RidgeCV(np.logspace(-4, 6, 41)).fit(X, y)


def ratio(ours, theirs, *problem, **options):
    draws = [draw(*problem, **options, seed=seed) for seed in range(5)]
    return np.median([error(ours(X, y)) / error(theirs(X, y)) for X, y, error in draws])


def test_beats_the_lasso_on_a_sparse_signal():
    assert ratio(fit, lambda X, y: LassoCV(alphas=20, eps=0.02).fit(X, y), 100, 400, 10, 0.3) < 0.85


@pytest.mark.parametrize("n_used", [0, 100], ids=["noise", "dense"])
def test_keeps_up_with_ridge_where_features_are_alike(n_used):
    assert ratio(fit, ridge, 100, 100, n_used, 0.6) < 1.02


def test_targets_pool_their_evidence():
    X, Y, error = draw(50, 150, 15, 0.3, n_targets=6)
    together, apart = fit(X, Y), fit(X, Y)
    apart.coef_ = np.array([fit(X, y).coef_ for y in Y.T])
    assert error(together) < 0.7 * error(apart)


def test_noise_that_targets_share_does_not_hide_their_features():
    X, Y, _ = draw(50, 150, 8, 0.1, n_targets=4)
    model = fit(X, Y + 2 * np.random.default_rng(1).standard_normal((50, 1)))
    found = np.argsort(model.lambdas_)[:8]
    assert set(found) == set(range(8))


def test_groups_pool_their_evidence():
    X, y, error = draw(50, 150, 20, 0.3)
    assert error(fit(X, y, feature_groups=np.arange(150) // 10)) < 0.5 * error(fit(X, y))


@pytest.mark.parametrize("other", [np.copy, np.ones_like], ids=["copy", "constant"])
def test_an_idle_target_is_no_evidence(shape, other):
    X, y, _ = draw(*shape, 3)
    assert_allclose(fit(X, np.c_[y, other(y)]).lambdas_, fit(X, y).lambdas_, rtol=1e-5)


def test_the_result_is_a_multi_ridge_model(shape, backend):
    X, Y, _ = draw(*shape, 3, n_targets=2)
    model = fit(X, Y, unpenalized=[1])
    assert_allclose(MultiRidge(model.lambdas_).fit(X, Y).predict(X), model.predict(X), atol=1e-10)


def test_an_unpenalized_columns_effect_does_not_touch_the_tuning(shape):
    X, y, _ = draw(*shape, 3)
    first, second = (fit(X, y + slope * X[:, 5], unpenalized=[5]) for slope in (0, 100))
    assert_allclose(first.lambdas_, second.lambdas_, rtol=1e-5)
    assert_allclose(first.cv_error_, second.cv_error_, rtol=1e-5)


def test_many_copies_of_a_column_do_not_unsettle_the_rounds():
    X, y, _ = draw(60, 30, 3, 0.3)
    model = fit(np.c_[X, np.repeat(X[:, :6], 30, axis=1)], y)
    assert model.cv_error_ < 2 * 0.3**2


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [(60, 10), (40, 80)])
def test_an_exact_signal_is_recovered(size, dtype):
    X, y, error = draw(*size, 3, noise=0)
    assert error(fit(X.astype(dtype), y)) < 1e-4


@pytest.mark.parametrize("options", [{}, {"mu": "auto"}, {"fit_intercept": False}], ids=str)
@pytest.mark.parametrize("size", [(2, 1), (2, 5), (3, 2), (5, 40)])
def test_tiny_data(size, options):
    X, y, _ = draw(*size, 1)
    model = fit(X, y, cv=2, max_iter=5, **options)
    assert np.isfinite([*model.coef_, *model.history_, model.cv_error_]).all()


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("n_rows", [6, 40])
def test_nothing_to_tune(n_rows, intercept):
    X, y, _ = draw(n_rows, 2, 2)
    free = fit(X, y, unpenalized=[0, 1], fit_intercept=intercept)
    assert_allclose(free.coef_, MultiRidge(0, fit_intercept=intercept).fit(X, y).coef_)
    assert not fit(0 * X, y, fit_intercept=intercept).coef_.any()
    assert not fit(X, 0 * y, fit_intercept=intercept).coef_.any()


def test_blocks_give_what_rows_give(monkeypatch):
    X, Y, error = draw(1000, 20, 3, 2.0, n_targets=2)
    from_rows = fit(X, Y)
    monkeypatch.setattr(local, "_FEWEST_ROWS_FOR_BLOCKS", 0)
    for options in ({}, {"mu": "auto", "max_iter": 10}):
        from_blocks = fit(X, Y, **options)
        assert error(from_blocks) - 4 < 0.6 * (error(ridge(X, Y)) - 4)
        assert from_blocks.cv_error_ == pytest.approx(from_rows.cv_error_, rel=0.02)


def test_the_error_estimate_is_not_optimistic_as_a_descents_loss_is():
    estimates, losses = [], []
    for seed in range(5):
        X, y, error = draw(100, 100, 0, noise=30, seed=seed)
        default, descent = fit(X, y), fit(X, y, optimizer="adam", init=1.0, max_iter=100)
        estimates.append(default.cv_error_ / error(default))
        losses.append(2 * descent.history_[-1] * y.var() / error(descent))
    assert np.mean(estimates) == pytest.approx(1, abs=0.12)
    assert np.mean(losses) < 0.7
    assert np.isnan(descent.cv_error_)


def test_the_error_estimate_of_least_squares_is_its_cross_validation_error():
    X, Y, _ = draw(40, 3, 3, n_targets=2)
    errors = [
        np.mean((MultiRidge(0).fit(X[train], 7 * Y[train]).predict(X[valid]) - 7 * Y[valid]) ** 2)
        for train, valid in KFold(3).split(X)
    ]
    model = fit(X, 7 * Y, cv=KFold(3), unpenalized=[0, 1, 2])
    assert model.cv_error_ == pytest.approx(np.mean(errors))


@pytest.mark.parametrize("cv", [5, GroupKFold(5)], ids=["count", "splitter"])
def test_grouped_folds_overrule_a_likelihood_that_near_copies_mislead(cv):
    X, y, error = draw(40, 60, 0)
    rng, groups = np.random.default_rng(1), np.repeat(np.arange(40), 4)
    X, y = X[groups] + 0.01 * rng.standard_normal((160, 60)), y[groups]
    assert error(fit(X, y, groups, cv=cv)) < 1.3
    assert error(fit(X, y)) > 2


@pytest.mark.parametrize(
    "cv", [TimeSeriesSplit(3), ShuffleSplit(1, test_size=0.3, random_state=0), KFold(2)], ids=str
)
@pytest.mark.parametrize("options", [{}, {"init": "ridge", "max_iter": 5}], ids=str)
def test_a_folds_candidates_never_see_its_held_out_rows(cv, options, monkeypatch):
    seen, propose = [], auto.Candidates._propose

    def spy(*args):
        seen.append(propose(*args))
        return seen[-1]

    monkeypatch.setattr(auto.Candidates, "_propose", spy)
    X, y, _ = draw(40, 6, 2)
    train, _ = next(cv.split(X))
    outside = np.setdiff1d(np.arange(40), train)
    shuffled = y.copy()
    shuffled[outside] = y[outside[::-1]]
    for target in (y, shuffled):
        fit(X, target, cv=cv, **options)
    first, second = seen[: len(seen) // 2], seen[len(seen) // 2 :]
    assert_allclose(first[0].others, second[0].others, atol=1e-6)
    assert not np.allclose(first[-1].others, second[-1].others, atol=1e-2)


@pytest.mark.parametrize("cv", [LeaveOneOut(), 30, KFold(45)], ids=str)
def test_many_folds_are_merged(cv, monkeypatch):
    folds, guard_folds = [], auto.guard_folds
    monkeypatch.setattr(auto, "guard_folds", lambda task: folds.extend(guard_folds(task)) or folds)
    fit(*draw(90, 4, 2)[:2], cv=cv, max_iter=2)
    assert len(folds) == 20
    assert (sum(fold.valid for fold in folds) == 1).all()
    assert all((fold.train + fold.valid == 1).all() for fold in folds)


def test_a_bad_start_is_outvoted():
    X, y, error = draw(60, 40, 3, 0.3)
    assert error(fit(X, y, init=100.0)) < 1.05 * error(fit(X, y))


def test_a_good_start_is_used():
    X, y, error = draw(40, 120, 20, 0.1)
    informed = np.where(np.arange(120) < 20, 0.05, 100)
    assert error(fit(X, y, init=informed)) < 0.3 * error(fit(X, y))


@pytest.mark.parametrize("optimizer", ["gd", "adam", "adagrad", "rmsprop"])
def test_the_automatic_learning_rate_makes_progress(optimizer):
    X, y, error = draw(80, 60, 5, 0.3)
    assert error(fit(X, y, optimizer=optimizer, init="ridge")) < 0.8 * error(ridge(X, y))


def test_mu_auto_restrains_a_descent_that_overfits():
    X, y, error = draw(60, 60, 60, 0.6)
    options = {"optimizer": "adam", "init": "ridge", "learning_rate": 0.05, "max_iter": 30}
    chosen = fit(X, y, cv=KFold(3), mu="auto", **options)
    assert chosen.mu_ > 0
    assert error(chosen) < error(fit(X, y, cv=KFold(3), **options))
    assert_allclose(chosen.lambdas_, fit(X, y, cv=KFold(3), mu=chosen.mu_, **options).lambdas_)
    assert chosen.cv_error_ == pytest.approx(error(chosen), rel=0.5)


def test_stacking_weighs_independent_errors_by_their_precision():
    assert_allclose(stack(np.diag([1.0, 2.0, 4.0]), 0), np.array([4, 2, 1]) / 7)
    assert_allclose(stack(np.ones((3, 3)), 0.01), [1, 0, 0], atol=1e-8)


def test_ties_in_discrete_data_are_evidence():
    rng = np.random.default_rng(0)
    kinds, chances = rng.integers(0, 10, 5000), np.linspace(0.2, 0.6, 10)
    X, y = np.eye(10)[kinds], rng.random(5000) < chances[kinds]
    assert_allclose(fit(X, y).predict(np.eye(10)), chances, atol=0.06)


@pytest.mark.parametrize("n_rows", [100, 12_000], ids=["rows", "blocks"])
@pytest.mark.parametrize("options", [{"standardize": False}, {"fit_intercept": False}])
def test_one_huge_column_does_not_drown_the_rest(n_rows, options):
    X, y, _ = draw(n_rows, 8, 3, noise=0.5)
    X[:, -1] = 1e7 * X[:, -1] if "standardize" in options else 1.7e9 + X[:, -1]
    assert fit(X, y, **options).score(X, y) > 0.7
    start = {"optimizer": "gd", "init": "ridge", "learning_rate": 1e-9, "max_iter": 1}
    assert fit(X, y, **start, **options).score(X, y) > 0.7


def test_unscaled_values_that_overflow_are_named():
    X, y, _ = draw(30, 3, 1)
    with pytest.raises(ValueError, match="too large to square in float32"):
        fit(X.astype(np.float32), 1e20 * y, standardize=False)


def test_copies_of_a_row_are_held_out_together():
    X, y, _ = draw(60, 80, 80)
    once, thrice = fit(X, y), fit(X.repeat(3, 0), y.repeat(3))
    assert_allclose(thrice.coef_, once.coef_, atol=1e-7)
    assert thrice.cv_error_ == pytest.approx(once.cv_error_)


def test_a_lookup_table_is_learned():
    kinds, prices = np.arange(300) % 10, np.arange(10.0) ** 2
    assert_allclose(fit(np.eye(10)[kinds], prices[kinds]).predict(np.eye(10)), prices, atol=0.1)
