import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import torch
from himalaya.ridge import solve_group_ridge_random_search
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression, relative_error
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from multiridge import CVObjective, MultiRidge, MultiRidgeClassifierCV, MultiRidgeCV
from multiridge._input import local

OPTIMIZERS = {
    "gd": torch.optim.SGD,
    "adam": torch.optim.Adam,
    "adagrad": torch.optim.Adagrad,
    "rmsprop": torch.optim.RMSprop,
}


def standardised(X, Y):
    return (X - X.mean(0)) / X.std(0), Y / Y.std(0)


@parametrize_with_checks(
    [
        MultiRidge(),
        MultiRidgeCV(),
        MultiRidgeCV(optimizer="adam", init=0.3, max_iter=10),
        MultiRidgeClassifierCV(),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [MultiRidge(0.1), MultiRidgeCV(random_state=0)])
def test_works_inside_meta_estimators(estimator):
    X, y, _ = regression(80, 6)
    pipeline = make_pipeline(StandardScaler(), estimator)
    model = TransformedTargetRegressor(pipeline, transformer=StandardScaler())
    grid = {f"regressor__{pipeline.steps[-1][0]}__standardize": [True, False]}
    assert GridSearchCV(model, grid, cv=3, error_score="raise").fit(X, y).best_score_ > 0.8


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_one_penalty_is_ridge(shape, weighted, intercept, backend):
    X, Y, _ = regression(*shape, 2)
    weights = np.random.default_rng(0).uniform(0, 3, len(X)) if weighted else np.ones(len(X))
    got = MultiRidge(0.4, fit_intercept=intercept, standardize=False).fit(X + 2, Y, weights)
    want = Ridge(weights.sum() * 0.4**2, fit_intercept=intercept).fit(X + 2, Y, weights)
    assert_allclose(got.coef_, want.coef_, rtol=0, atol=1e-9)
    assert_allclose(got.intercept_, want.intercept_, rtol=0, atol=1e-9)


def test_group_penalties_are_himalayas(shape):
    X, Y, _ = regression(*shape, 2)
    shares = np.array([[0.9, 0.1]])
    deltas, want, _ = solve_group_ridge_random_search(
        [X[:, :3], X[:, 3:]],
        Y,
        n_iter=shares,
        alphas=np.array([2.0]),
        return_weights=True,
        progress_bar=False,
    )
    lambdas = np.repeat(np.sqrt(np.exp(-deltas[:, 0]) / len(X)), [3, shape[1] - 3])
    got = MultiRidge(lambdas, fit_intercept=False, standardize=False).fit(X, Y)
    assert_allclose(got.coef_, want.T, rtol=0, atol=1e-9)


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_named_optimizers_step_as_pytorchs_do(shape, optimizer, backend):
    X, Y, _ = regression(*shape, 2)
    shared = {"cv": KFold(3), "gammas": (0.5, 1), "mu": 0.01, "fit_intercept": True}
    objective = CVObjective(*standardised(X, Y), **shared)
    lambdas = torch.ones(shape[1], dtype=torch.float64, requires_grad=True)
    stepper, history = OPTIMIZERS[optimizer]([lambdas], lr=0.05), []
    for _ in range(6):
        stepper.zero_grad()
        history.append(objective(lambdas))
        history[-1].backward()
        stepper.step()
        stepper.param_groups[0]["lr"] *= 0.9
    model = MultiRidgeCV(
        optimizer=optimizer, init=1, learning_rate=0.05, lr_decay=0.9, max_iter=6, **shared
    ).fit(X, Y)
    assert_allclose(model.lambdas_, lambdas.detach().abs(), rtol=1e-7)
    assert_allclose(model.history_, [loss.item() for loss in history], rtol=1e-8)
    assert_allclose(model.coef_, MultiRidge(model.lambdas_).fit(X, Y).coef_, rtol=1e-9)


@pytest.mark.parametrize("n_rows", [60, 12_000], ids=["rows", "blocks"])
def test_a_count_draws_new_folds_at_every_step(n_rows):
    X, y, _ = regression(n_rows, 5)
    still = MultiRidgeCV(optimizer="gd", init=1, learning_rate=1e-300, max_iter=8, random_state=0)
    assert len(set(still.fit(X, y).history_)) == 8
    assert len(set(still.set_params(cv=KFold(5)).fit(X, y).history_)) == 1


@pytest.mark.parametrize("init", [1.0, "ridge", "lasso"])
def test_blocks_tune_as_rows_do(init, monkeypatch):
    X, y, _ = regression(12_000, 60)
    y = y + np.random.default_rng(0).normal(0, 6 * y.std(), len(y))  # so that penalties matter
    model = MultiRidgeCV(
        optimizer="adam", init=init, learning_rate=1e-3, max_iter=20, random_state=0
    )
    blocks = model.fit(X, y).coef_
    assert_allclose(blocks, MultiRidge(model.lambdas_).fit(X, y).coef_, atol=1e-10)
    monkeypatch.setattr(local, "_FEWEST_ROWS_FOR_BLOCKS", 10**9)
    rows, unpenalised = model.fit(X, y).coef_, MultiRidge(0).fit(X, y).coef_
    assert relative_error(blocks, rows) < relative_error(unpenalised, rows) / 10


def start_of(X, y, **options):
    model = MultiRidgeCV(KFold(5), "gd", learning_rate=1e-300, max_iter=1, **options)
    return model.fit(X, y).lambdas_


def test_lasso_start_is_1_where_the_lasso_keeps_a_feature():
    X, y, _ = regression(60, 30)
    kept = LassoCV(cv=KFold(5)).fit(*standardised(X, y)).coef_ != 0
    assert 0 < kept.sum() < 30
    assert_array_equal(start_of(X, y, init="lasso"), np.where(kept, 1, 10))


def test_ridge_start_is_the_best_shared_penalty():
    X, y, _ = regression(60, 30)
    (start,) = set(start_of(X, y, init="ridge"))
    objective = CVObjective(*standardised(X, y), fit_intercept=True)
    assert objective(start) < 1.01 * min(map(objective, np.logspace(-3, 2, 100)))


@pytest.mark.parametrize("optimizer", ["auto", "adam"])
@pytest.mark.parametrize("cv", [5, LeaveOneOut()])
def test_groups_share_a_penalty_and_unpenalized_have_none(optimizer, cv, backend):
    X, y, _ = regression(60, 12)
    frame = pd.DataFrame(X).add_prefix("x")
    roles = {"feature_groups": ["a"] * 4 + ["b"] * 8, "unpenalized": ["x0", -1]}
    model = MultiRidgeCV(cv, optimizer, max_iter=40, random_state=0, **roles).fit(frame, y)
    (signal,), (noise,) = set(model.lambdas_[1:4]), set(model.lambdas_[4:-1])
    assert model.lambdas_[0] == model.lambdas_[-1] == 0
    assert signal < noise


def test_a_group_steps_along_its_summed_gradient():
    X, y, _ = regression(40, 4)
    grad = CVObjective(*standardised(X, y), fit_intercept=True).value_and_grad(1.0)[1]
    model = MultiRidgeCV(KFold(5), "gd", 1.0, 0.5, max_iter=1, feature_groups=[7, 3, 7, 3])
    assert_allclose(model.fit(X, y).lambdas_, np.tile(1 - 0.5 * (grad[:2] + grad[2:]), 2))


def test_drawn_folds_keep_groups_whole():
    # With five groups in five folds, every draw is the same set of splits.
    X, y, _ = regression(40, 4)
    model = MultiRidgeCV(5, "gd", 1.0, 1e-300, max_iter=3).fit(X, y, groups=np.arange(40) // 8)
    assert_allclose(model.history_, CVObjective(*standardised(X, y), fit_intercept=True)(1.0))


@pytest.mark.parametrize("kind", [pl.DataFrame, torch.tensor, sp.csr_array, sp.coo_matrix])
def test_other_containers_give_the_same_fit(kind):
    X, y, _ = regression(40, 6)
    model = MultiRidgeCV(random_state=0, max_iter=5)
    want = model.fit(X, y).predict(X)
    assert_allclose(model.fit(kind(X), y).predict(kind(X)), want, atol=1e-8)


def test_importances_select_features_whatever_their_units():
    X, _, _ = regression(200, 6)
    y, units = X[:, 1] - X[:, 4], [1e-6, 1e6, 1, 1, 1e3, 1]
    selector = SelectFromModel(MultiRidge(0.5), importance_getter="feature_importances_")
    assert_array_equal(selector.fit(X * units, y).get_support(indices=True), [1, 4])


@pytest.mark.parametrize("optimizer", ["auto", "gd"])
def test_verbose_shows_progress(optimizer, capsys):
    X, y, _ = regression(30, 3)
    MultiRidgeCV(optimizer=optimizer, max_iter=3).fit(X, y)
    assert not capsys.readouterr().err
    MultiRidgeCV(optimizer=optimizer, max_iter=3, verbose=1).fit(X, y)
    assert "%|" in capsys.readouterr().err


@pytest.mark.parametrize("hold", [np.asarray, da.from_array], ids=["rows", "Dask"])
@pytest.mark.parametrize(
    "options",
    [{}, {"optimizer": "adam", "init": 1.0}, {"optimizer": "gd", "init": "ridge", "mu": "auto"}],
    ids=["default", "adam", "mu"],
)
def test_no_targets_units_change_a_fit(hold, options):
    X, Y, _ = regression(60, 6, 2)
    model = MultiRidgeCV(3, max_iter=3, random_state=0, **options)
    fits = [clone(model).fit(hold(X), Y * units) for units in ([1, 1], [1000, 1], [1, 1000])]
    assert_allclose(fits[1].lambdas_, fits[0].lambdas_, rtol=1e-6)
    assert_allclose(fits[1].predict(X), fits[0].predict(X) * [1000, 1], rtol=1e-6)
    # Each target's error counts once in its own units, and once a million times over.
    plain, first, second = (fit.cv_error_ for fit in fits)
    assert_allclose(first + second, (1 + 1e6) * plain, rtol=1e-6)


@pytest.mark.parametrize("hold", [np.asarray, da.from_array], ids=["rows", "Dask"])
def test_the_error_estimate_is_in_each_targets_units(hold):
    X, y, _ = regression(2000, 6)
    noisy = X[::-1, 5]
    model = MultiRidgeCV(random_state=0).fit(hold(X), np.c_[1000 * y, noisy])
    assert model.cv_error_ == pytest.approx((1000 * 0.5) ** 2 / 2, rel=0.1)
