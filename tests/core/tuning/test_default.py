import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneGroupOut,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
)

from multiridge import MultiRidge, MultiRidgeCV
from multiridge._input import local
from multiridge._tuning.spectral import default
from multiridge._tuning.spectral.learned import prior, propagation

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


def fit(X, y, groups=None, weights=None, **options):
    return MultiRidgeCV(random_state=0, **options).fit(X, y, weights, groups)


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


@pytest.mark.parametrize("cv", [5, KFold(5)], ids=str)
def test_targets_of_pure_noise_do_not_spoil_one_that_can_be_predicted(cv):
    X, y, error = draw(200, 30, 30, 0.2)
    model = fit(X, np.c_[y, np.random.default_rng(1).normal(size=(200, 10))], cv=cv)
    model.coef_, model.intercept_ = model.coef_[0], model.intercept_[0]
    assert error(model) < 1.3 * error(ridge(X, y))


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


@pytest.mark.parametrize("cv", [5, LeaveOneOut(), KFold(3), TimeSeriesSplit(3)], ids=str)
def test_the_error_estimate_of_least_squares_is_its_weighted_cross_validation_error(cv):
    X, Y, _ = draw(40, 3, 3, n_targets=2)
    weights, errors, scored = np.linspace(0.1, 3, 40), [], []
    for train, valid in (LeaveOneOut() if cv == 5 else cv).split(X):
        model = MultiRidge(0).fit(X[train], 7 * Y[train], weights[train])
        errors += list(((model.predict(X[valid]) - 7 * Y[valid]) ** 2).mean(1))
        scored += list(weights[valid])
    model = fit(X, 7 * Y, weights=weights, cv=cv, unpenalized=[0, 1, 2])
    assert model.cv_error_ == pytest.approx(np.average(errors, weights=scored))


def test_the_error_estimate_holds_with_barely_enough_rows():
    draws = [draw(150, 180, 90, 0.1, seed=seed) for seed in range(5)]
    estimates = [(model := fit(X, y)).cv_error_ / error(model) for X, y, error in draws]
    assert 1 / 1.5 < np.median(estimates) < 1.5


@pytest.mark.parametrize("options", [{}, {"optimizer": "adam", "mu": "auto", "max_iter": 3}])
def test_a_faint_fold_hardly_enters_the_error_estimate(options):
    X, y, _ = draw(100, 5, 5, 0.3)
    groups = np.arange(100) // 20
    y[groups == 4] += 30
    faint, absent = (
        fit(X, y, groups, np.where(groups == 4, weight, 1), cv=GroupKFold(5), **options)
        for weight in (1e-8, 0)
    )
    assert faint.cv_error_ == pytest.approx(absent.cv_error_, rel=0.02)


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
    seen = []
    blend = default.blend
    monkeypatch.setattr(default, "blend", lambda *args: seen.append(args[2]) or blend(*args))
    X, y, _ = draw(40, 6, 2)
    train, _ = next(cv.split(X))
    outside = np.setdiff1d(np.arange(40), train)
    shuffled = y.copy()
    shuffled[outside] = y[outside[::-1]]
    for target in (y, shuffled):
        fit(X, target, cv=cv, **options)
    first, second = (trials[0].residuals_at([np.ones(1)] * 2) for trials in seen)
    # The same predictions, the descent's too, leave residuals that differ as the targets do.
    moved = first - second
    assert abs(moved).max() > 0.01
    assert_allclose(moved, np.broadcast_to(moved[0], moved.shape), atol=1e-6)


def test_a_searchs_groups_reach_the_inner_folds_unless_they_are_declined():
    X, y, _ = draw(40, 6, 2)
    groups = np.arange(40) // 4
    with config_context(enable_metadata_routing=True):
        for requested in (True, False):
            model = MultiRidgeCV(random_state=0)
            model = model if requested else model.set_fit_request(groups=False)
            search = GridSearchCV(model, {}, cv=GroupKFold(2)).fit(X, y, groups=groups)
            direct = fit(X, y, groups if requested else None)
            assert_allclose(search.best_estimator_.lambdas_, direct.lambdas_)


def test_many_folds_are_merged():
    X, y, _ = draw(90, 4, 2)
    groups = np.arange(90) // 2
    many, twenty = (fit(X, y, labels, cv=LeaveOneGroupOut()) for labels in (groups, groups % 20))
    assert_allclose(many.lambdas_, twenty.lambdas_)


def test_many_groups_take_little_memory():
    X, y, _ = draw(20_000, 5, 2)
    tracemalloc.start()
    try:
        fit(X, y, np.arange(20_000) % 500, cv=LeaveOneGroupOut())
        assert tracemalloc.get_traced_memory()[1] < 25e6
    finally:
        tracemalloc.stop()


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


@pytest.mark.parametrize(("size", "repeats"), [(10, 30), (2, 4), (4, 5)])
def test_a_lookup_table_is_learned(size, repeats):
    table, prices = np.eye(size), np.arange(size) ** 2.0
    model = fit(table.repeat(repeats, 0), prices.repeat(repeats))
    assert_allclose(model.predict(table), prices, atol=0.1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("settings", [np.eye(2)[:, :1], np.eye(6)], ids=["switch", "one-hot"])
def test_precise_replicates_of_a_design_are_evidence(settings, dtype):
    means = settings @ np.arange(1.0, settings.shape[1] + 1)
    y = means.repeat(5) + 0.003 * np.random.default_rng(0).standard_normal(5 * len(means))
    model = fit(settings.repeat(5, 0).astype(dtype), y)
    assert_allclose(model.predict(settings), means, atol=0.01)


@pytest.mark.parametrize("weight", [1e3, 1e4, 1e6])
@pytest.mark.parametrize("n_heavy", [1, 3])
def test_a_few_heavy_rows_do_not_make_the_rest_faint(n_heavy, weight):
    X, y, error = draw(60, 8, 8, 0.2)
    weights = np.where(np.arange(60) < n_heavy, weight, 1)
    theirs = RidgeCV(np.logspace(-4, 6, 41)).fit(X, y, weights)
    assert error(fit(X, y, weights=weights)) < 1.2 * error(theirs)


def test_the_result_owes_nothing_to_the_seed_or_the_order_of_the_rows(shape):
    X, y, _ = draw(*shape, 3)
    other = MultiRidgeCV(random_state=1).fit(X[::-1], y[::-1])
    assert_allclose(other.lambdas_, fit(X, y).lambdas_, rtol=1e-6)


@pytest.mark.parametrize("n_features", [30, 100, 300])
def test_faint_rows_fade_out(n_features):
    X, y, error = draw(100, n_features, 4, 0.5)
    absent, *faint = (
        fit(X, y, weights=np.r_[np.ones(80), np.full(20, weight)])
        for weight in (0, 1e-300, 1e-6, 1e-4, 1e-2, 0.1)
    )
    assert_allclose(faint[1].coef_, absent.coef_, atol=2e-3)
    assert_allclose([error(model) for model in faint], error(absent), rtol=0.1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_batches", [1, 4, 30])
def test_wide_data_that_was_centred_is_not_interpolated(n_batches, dtype):
    errors = []
    for seed in range(4):
        X, y, error = draw(60, 150, 150, seed=seed)
        X, y = (np.concatenate([b - b.mean(0) for b in np.split(A, n_batches)]) for A in (X, y))
        model = fit(X.astype(dtype), y, fit_intercept=n_batches > 1)
        errors.append([error(model), error(ridge(X, y) if n_batches > 1 else fit(X, y))])
        assert model.cv_error_ > 0.3 * y.var()
    ours, theirs = np.mean(errors, 0)
    assert ours < 1.01 * theirs


@pytest.mark.parametrize("n_features", [10, 80])
def test_copies_stay_copies_under_round_off_or_one_slip(n_features):
    X, y, _ = draw(60, n_features, n_features, 0.5)
    once, X, y = fit(X, y), X.repeat(3, 0), y.repeat(3)
    rounded = X * (1 + 1e-12 * np.random.default_rng(1).standard_normal(X.shape))
    for model in (fit(rounded, y), fit(X, y + 0.01 * (np.arange(180) == 0))):
        assert_allclose(model.coef_, once.coef_, atol=2e-3)
        assert model.cv_error_ == pytest.approx(once.cv_error_, rel=0.01)


def test_equal_rows_whose_targets_differ_are_ties():
    X, y, _ = draw(30, 40, 40, 0.5)
    y = y.repeat(3) + 0.1 * np.random.default_rng(1).standard_normal(90)
    # A row is then predicted by the mean of its two ties.
    expected = 1.5 * y.reshape(30, 3).var(1, ddof=1).mean()
    assert fit(X.repeat(3, 0), y).cv_error_ == pytest.approx(expected, rel=0.1)


def test_integer_weights_are_copies():
    X, y, _ = draw(40, 60, 5, 0.5)
    weights = np.random.default_rng(1).integers(0, 9, 40)
    weighted, repeated = fit(X, y, weights=weights), fit(X.repeat(weights, 0), y.repeat(weights))
    assert_allclose(weighted.coef_, repeated.coef_, atol=1e-7)
    assert weighted.cv_error_ == pytest.approx(repeated.cv_error_)


@pytest.mark.parametrize("cv", [5, KFold(5)], ids=str)
@pytest.mark.parametrize("n_rows", [100, 1000, 12_000])
def test_collinear_float32_is_tuned_as_well_as_float64(n_rows, cv):
    rng = np.random.default_rng(0)
    x = rng.random(n_rows + 2000)
    X = (x[:, None] ** np.arange(1, 13)).astype(np.float32)
    y = np.sin(9 * x) + 0.05 * rng.standard_normal(len(x))
    models = (fit(X[:n_rows].astype(dtype), y[:n_rows], cv=cv) for dtype in ("f4", "f8"))
    single, double = (np.mean((m.predict(X[n_rows:]) - y[n_rows:]) ** 2) for m in models)
    assert single < 1.05 * double < 1.5 * 0.05**2


def test_square_data_is_not_interpolated_on_a_lucky_leave_one_out_error():
    draws = [draw(100, D, D, 0.3, seed=seed) for D in (95, 99) for seed in range(30)]
    assert max(error(fit(X, y)) for X, y, error in draws) < 1  # as predicting zero is 1.09


def test_a_column_with_heavy_tails_gets_a_larger_penalty():
    X, y, _ = draw(60, 8, 8)
    X[:, :4] **= 3
    groups = np.arange(8) // 4
    lambdas = fit(X, np.zeros(60), feature_groups=groups).lambdas_
    assert lambdas[0] > 1.2 * lambdas[4]


def test_the_rounds_stop_when_they_settle():
    X, y, _ = draw(200, 10, 5)
    assert fit(X, y).n_iter_ < propagation.DAMPED_ROUNDS


def test_the_mixture_on_nodes_is_the_mixture_on_every_column(monkeypatch):
    X, y, _ = draw(80, 600, 6, 0.3)
    interpolated = fit(X, y)
    monkeypatch.setattr(prior, "_NODES", 10**6)
    assert_allclose(interpolated.coef_, fit(X, y).coef_, atol=2e-3)


def test_no_cv_is_the_default_and_no_init_is_named():
    X, y, _ = draw(30, 4, 2)
    for options in ({}, {"optimizer": "adam", "max_iter": 3}):
        assert_allclose(fit(X, y, cv=None, **options).coef_, fit(X, y, **options).coef_, rtol=0)
    with pytest.raises(TypeError, match="init is None"):
        fit(X, y, init=None)


@pytest.mark.parametrize("optimizer", ["auto", "adam"])
def test_numpy_scalars_in_options_are_numbers(optimizer):
    X, y, _ = draw(30, 4, 2)
    options = {"cv": 3, "max_iter": 5, "lr_decay": 0.9, "mu": 0.01, "init": 0.5, "verbose": 0}
    scalars = {name: np.array(value)[()] for name, value in options.items()}
    got, want = (fit(X.astype("f4"), y, optimizer=optimizer, **o) for o in (scalars, options))
    assert_allclose(got.lambdas_, want.lambdas_, rtol=0)
    assert got.lambdas_.dtype == want.lambdas_.dtype
